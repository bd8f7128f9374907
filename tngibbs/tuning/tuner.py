"""Get a task's gadgets: from the store, or else by training and validating them."""

from functools import partial
from importlib import import_module
from pathlib import Path

from tngibbs.machine.threads import one_blas_thread
from tngibbs.tuning.store import Tuning, load_or_train, load_tuning
from tngibbs.tuning.task import Task

_METHODS = {"chain": "tngibbs.tuning.chains", "square": "tngibbs.tuning.square"}
"""Modules with a `tune` and a `validate`. They are imported late, as the first brings in JAX."""


def obtain(task: Task, folder: Path) -> Tuning:
    load = partial(load_tuning, folder, task)
    return load_or_train(folder, task.key, load, lambda: _tune(task), "TNGIBBS_STORE")


def _tune(task: Task) -> Tuning:
    method = import_module(_METHODS[task.lattice])
    with one_blas_thread():
        gadgets, lattices = method.tune(task)
        validation = method.validate(task, gadgets)
    trained_on = dict.fromkeys(lattice.describe() for lattice in lattices)
    return Tuning(task, gadgets, list(trained_on), validation)
