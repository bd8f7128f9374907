"""Get a task's gadgets: from the store, or else by training and validating them."""

from functools import partial
from pathlib import Path

from tngibbs.errors import InputError
from tngibbs.machine.files import claim_folder
from tngibbs.machine.threads import one_blas_thread
from tngibbs.tuning.progress import report_progress
from tngibbs.tuning.store import Tuning, load_tuning, save_tuning, sole_trainer
from tngibbs.tuning.task import Task
from tngibbs.tuning.validation import validate


def obtain(task: Task, folder: Path) -> Tuning:
    if stored := load_tuning(folder, task):
        return stored
    try:
        claim_folder(folder, task.key, overwrite=True)
    except InputError as error:
        raise InputError(f"{error} TNGIBBS_STORE sets where gadgets are kept.") from None
    with sole_trainer(folder, task):
        if stored := load_tuning(folder, task):
            return stored
        with one_blas_thread():
            tuning = _tune(task)
        if stored := load_tuning(folder, task):  # without locks, the first to finish counts
            return stored
        save_tuning(folder, tuning)
        return tuning


def _tune(task: Task) -> Tuning:
    from tngibbs.tuning import chains as method

    gadgets = method.tune(task)
    lattices, validation = method.validation_lattices(task), []
    for done, lattice in enumerate(lattices):
        report_progress("validating", done, len(lattices))
        validation.append(validate(task, lattice, partial(gadgets.kraus, task)))
    trained_on = dict.fromkeys(lattice.describe() for lattice, _ in method.training_lattices(task))
    return Tuning(task, gadgets, list(trained_on), validation)
