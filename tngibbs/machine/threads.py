"""BLAS thread limits: small matrices run best on one thread each."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int:
    """The user's own limit, as set by OMP_NUM_THREADS or threadpoolctl."""
    return max((library["num_threads"] for library in _blas().info()), default=1)


def one_blas_thread() -> AbstractContextManager[Any]:
    return _blas().limit(limits=1)
