"""BLAS thread limits: small matrices run best on one thread each."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def allowed_threads() -> int:
    """The user's own limit, as set by OMP_NUM_THREADS or threadpoolctl.

    Some packages bring a BLAS that never has more than one thread, so the largest count tells.
    """
    return max((library["num_threads"] for library in _blas().info()), default=1)


class _SharedLimit:
    """The limit belongs to the whole process, so the last thread to leave must lift it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit = _blas().limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


one_blas_thread = _SharedLimit().held
