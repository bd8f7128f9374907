"""A run's folder: one writer at a time, checkpoints on a timer and on a signal, and resuming."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from tngibbs.errors import InputError, Interrupted
from tngibbs.machine.files import claim_folder
from tngibbs.simulation.checkpoint import (
    CHECKPOINT_FILE,
    Checkpoint,
    read_checkpoint,
    write_checkpoint,
)
from tngibbs.simulation.gibbs_sampler import Plan
from tngibbs.simulation.result import RESULT_FILE

_MAY_CHANGE = {
    "protocol.steps",
    "protocol.max_steps",
    "protocol.tolerance",
    "engine.batch",
    "compile.store",
    "compile.circuits",
    "compile.diamond",
}
_MAY_GROW = {"engine.max_bond", "engine.samples"}


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The lock dies with its process, so a killed job leaves none behind."""
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another tngibbs process is writing to {folder}. Wait for it, or use another folder."
        ) from None
    try:
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()
        yield
    finally:
        lock.release()


class Keeper:
    """`resumed` is the checkpoint to continue from, if there is one."""

    def __init__(self, plan: Plan, folder: Path, interval: float, resume: bool) -> None:
        self._path, self._interval = folder / CHECKPOINT_FILE, interval
        self._spec, self._engine = plan.spec.to_dict(), plan.engine()[0]
        # A user's envelope is stored by name only, so the jumps themselves are compared too.
        self._rates = np.array([jump.rate for patch in plan.patch_jumps for jump in patch.jumps])
        self._saved_at, self._signal = time.monotonic(), 0
        self.warnings: list[str] = []
        self.resumed = read_checkpoint(self._path) if resume and self._path.exists() else None
        if self.resumed:
            self._check(self.resumed)

    def _check(self, stored: Checkpoint) -> None:
        old, new = _flat(stored.spec), _flat(self._spec)
        for key in sorted((old.keys() | new.keys()) - _MAY_CHANGE):
            before, now = old.get(key), new.get(key)
            grown = key in _MAY_GROW and before and now and now > before
            if before != now and not grown and not key.startswith(("measure.", "baseline.")):
                raise InputError(
                    f"{self._path} belongs to a different spec: {key} was {before!r:.60}, and is "
                    f"now {now!r:.60}. Resuming can change the steps and [measure], and raise "
                    "max_bond or samples. Use another folder for this spec."
                )
        rates = stored.tree["rates"]
        if (
            stored.engine != self._engine
            or rates.shape != self._rates.shape
            or not np.allclose(rates, self._rates, rtol=1e-9)
        ):
            raise InputError(
                f"{self._path} belongs to a different spec: its engine or its envelope function "
                "differs. Use another folder."
            )

    def offer(self, snapshot: Callable[[], dict[str, Any]], last: bool = False) -> None:
        """Call between units of work. Saves if it is time, and stops if a signal has come."""
        if not (last or self._signal or time.monotonic() - self._saved_at >= self._interval):
            return
        tree = snapshot() | {"rates": self._rates}
        try:
            write_checkpoint(self._path, Checkpoint(self._spec, self._engine, tree))
        except OSError as error:  # the run itself can still finish
            if self._signal:
                raise
            self.warnings = [
                f"A checkpoint could not be written to {self._path}: {error.strerror}. "
                "The one before it is intact."
            ]
        self._saved_at = time.monotonic()
        if self._signal:
            raise Interrupted(
                self._signal, f"The work so far is in {self._path}. Continue with --resume."
            )

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """The first SIGINT or SIGTERM waits for the step to end. A second acts at once."""
        main = threading.current_thread() is threading.main_thread()
        previous = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM) if main}

        def restore() -> None:
            for number, handler in previous.items():
                signal.signal(number, handler)

        def note(number: int, frame: Any) -> None:
            self._signal = number
            restore()

        for number in previous:
            signal.signal(number, note)
        try:
            yield
        finally:
            restore()


@contextmanager
def keeping(
    plan: Plan, folder: Path, interval: float, resume: bool, overwrite: bool
) -> Iterator[Keeper]:
    if resume and overwrite:
        raise InputError("--resume continues a run and --overwrite replaces it. Choose one.")
    claim_folder(folder, RESULT_FILE, overwrite=True)
    with sole_writer(folder):
        started = (folder / CHECKPOINT_FILE).exists()
        if started and not (resume or overwrite):
            raise InputError(
                f"{folder / CHECKPOINT_FILE} already exists. Continue that run with --resume, "
                "replace it with --overwrite, or choose another folder."
            )
        claim_folder(folder, RESULT_FILE, overwrite or started)
        yield Keeper(plan, folder, interval, resume)


def _flat(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{table}.{key}": value for table, keys in spec.items() for key, value in keys.items()}
