"""Get a task's gadgets: from the store, or else by training and validating them."""

from importlib import import_module
from pathlib import Path

from tngibbs.errors import InputError
from tngibbs.machine.files import claim_folder
from tngibbs.machine.threads import one_blas_thread
from tngibbs.tuning.store import Tuning, load_tuning, sole_trainer
from tngibbs.tuning.task import Task

_METHODS = {"chain": "tngibbs.tuning.chains", "square": "tngibbs.tuning.square"}
"""Modules with a `tune` and a `validate`. They are imported late, as the first brings in JAX."""


def obtain(task: Task, folder: Path) -> Tuning:
    if stored := load_tuning(folder, task):
        return stored
    try:
        claim_folder(folder, task.key, overwrite=True)
    except InputError as error:
        raise InputError(f"{error} TNGIBBS_STORE sets where gadgets are kept.") from None
    with sole_trainer(folder, task.key):
        if stored := load_tuning(folder, task):
            return stored
        with one_blas_thread():
            tuning = _tune(task)
        if stored := load_tuning(folder, task):  # without locks, the first to finish counts
            return stored
        tuning.save(folder)
        return tuning


def _tune(task: Task) -> Tuning:
    method = import_module(_METHODS[task.lattice])
    gadgets, lattices = method.tune(task)
    trained_on = dict.fromkeys(lattice.describe() for lattice in lattices)
    return Tuning(task, gadgets, list(trained_on), method.validate(task, gadgets))
