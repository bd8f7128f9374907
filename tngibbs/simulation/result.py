"""The result of a run, and its stored form."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tngibbs.machine.files import (
    claim_folder,
    library_versions,
    read_versioned,
    write_json,
    write_text,
)
from tngibbs.models.state import State
from tngibbs.reports.summary import run_summary

FORMAT = 1
RESULT_FILE = "result.json"
_REQUIRED = ("spec", "engine", "history", "final", "diagnostics")
_OPTIONAL = ("stderr", "gibbs", "versions")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What a run found. The fields are those of result.json, described in docs/results.md.

    `gibbs` holds the exact values of a small system, laid out like `final`. `state` is the final
    state, which can be asked for more. `print(result)` gives a summary.
    """

    spec: dict[str, Any]
    engine: str
    history: dict[str, list[Any]]
    final: dict[str, Any]
    diagnostics: dict[str, Any]
    stderr: dict[str, Any] | None = None
    gibbs: dict[str, Any] | None = None
    versions: dict[str, str] = field(default_factory=library_versions)
    state: State | None = None

    def to_dict(self) -> dict[str, Any]:
        present = [key for key in _REQUIRED + _OPTIONAL if getattr(self, key) is not None]
        return {"format": FORMAT} | {key: getattr(self, key) for key in present}

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json and history.csv into `folder`."""
        claim_folder(Path(folder), RESULT_FILE, overwrite)
        rows = [self.history.keys(), *zip(*self.history.values(), strict=True)]
        write_json(Path(folder, RESULT_FILE), self.to_dict())
        lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
        write_text(Path(folder, "history.csv"), "\n".join(lines) + "\n")

    def __repr__(self) -> str:
        return run_summary(self.to_dict())


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a stored result, given its folder or its result.json."""
    file = Path(path, RESULT_FILE) if Path(path).is_dir() else Path(path)
    content = read_versioned(file, FORMAT, _REQUIRED)
    return Result(**{key: content[key] for key in _REQUIRED + _OPTIONAL if key in content})
