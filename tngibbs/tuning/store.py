"""Tuned gadgets with their validation, and their file: versioned JSON, named by the task's hash."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import filelock

from tngibbs.circuits.store import claim_store
from tngibbs.errors import InputError
from tngibbs.machine.files import read_versioned, write_json
from tngibbs.tuning.gadgets import FittedGadgets, TrainedGadgets
from tngibbs.tuning.task import Task
from tngibbs.tuning.validation import validation_warnings

T = TypeVar("T")
FORMAT = 1
_KEYS = ("task", "gadgets", "trained_on", "validation", "fingerprint")


@dataclass(frozen=True, eq=False)
class Tuning:
    """`validation` has a row for each system on which the gadgets were tried."""

    task: Task
    gadgets: TrainedGadgets | FittedGadgets
    trained_on: Sequence[str]
    validation: Sequence[Mapping[str, Any]]

    @property
    def key(self) -> str:
        return self.task.key

    @property
    def fingerprint(self) -> str:
        """Of what was found. The same task may end differently on another machine."""
        found = [asdict(self.task), self.gadgets.to_dict(), self.trained_on, self.validation]
        return hashlib.sha256(json.dumps(found, sort_keys=True).encode()).hexdigest()[:24]

    @property
    def warnings(self) -> list[str]:
        return validation_warnings(self.task, self.validation)

    def report(self) -> dict[str, Any]:
        """A result's `diagnostics["tuning"]`."""
        worst = max(self.validation, key=lambda row: row["error"])
        return {
            "key": self.key,
            "fingerprint": self.fingerprint,
            "detailed_balance": False,
            "trained_on": list(self.trained_on),
            "validated_on": worst["system"],
            "error": worst["error"],
            "untrained_error": worst["untrained_error"],
            "validation": [dict(row) for row in self.validation],
        } | (self.gadgets.to_dict() if isinstance(self.gadgets, FittedGadgets) else {})

    def save(self, folder: Path) -> None:
        write_json(path_of(folder, self.task), self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "fingerprint": self.fingerprint,
            "task": asdict(self.task),
            "trained_on": self.trained_on,
            "validation": self.validation,
            "gadgets": self.gadgets.to_dict(),
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], task: Task) -> Self:
        """Raises ValueError, TypeError or KeyError unless it is whole, and is that task's."""
        kind = TrainedGadgets if task.lattice == "chain" else FittedGadgets
        gadgets = kind.from_dict(content["gadgets"])
        tuning = cls(task, gadgets, content["trained_on"], content["validation"])
        if tuning.fingerprint != content["fingerprint"]:
            raise ValueError("its gadgets were changed, or were trained for something else")
        return tuning


def path_of(folder: Path, task: Task) -> Path:
    return folder / f"tuned-{task.key}.json"


def load_tuning(folder: Path, task: Task) -> Tuning | None:
    return read_trained(path_of(folder, task), FORMAT, _KEYS, lambda c: Tuning.from_dict(c, task))


def read_trained(
    path: Path, file_format: int, keys: tuple[str, ...], parse: Callable[[Any], T]
) -> T | None:
    """None if there is no such file yet."""
    if not path.exists():
        return None
    remedy = "Delete the file, and the gadgets will be trained again."
    try:
        return parse(read_versioned(path, file_format, keys))
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged: {error}. {remedy}") from None


class _Storable(Protocol):
    def save(self, folder: Path) -> None: ...


Stored = TypeVar("Stored", bound=_Storable)


def load_or_train(
    folder: Path,
    key: str,
    load: Callable[[], Stored | None],
    train: Callable[[], Stored],
    setting: str,
) -> Stored:
    """What the store holds under `key`, after training and saving it if it holds nothing.

    `setting` names what chooses the folder, for the error if that cannot be written.
    """
    if stored := load():
        return stored
    claim_store(folder, key, setting)
    with _sole_trainer(folder, key):
        if stored := load():
            return stored
        trained = train()
        if stored := load():  # without locks, the first to finish counts
            return stored
        trained.save(folder)
        return trained


@contextmanager
def _sole_trainer(folder: Path, key: str) -> Iterator[None]:
    """Wait for any process that is at work on this key. Where there are no locks, both train."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(folder / f".tuned-{key}.lock"))
        yield
