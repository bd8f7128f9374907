"""The base of the answers that are printed as a summary, or as one JSON object."""

from dataclasses import dataclass, fields
from typing import Any, Self

from tngibbs.errors import announce


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    spec: dict[str, Any]
    diagnostics: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        present = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"format": 1} | {key: value for key, value in present.items() if value is not None}

    def _announced(self) -> Self:
        announce(self.diagnostics["warnings"], depth=1)
        return self
