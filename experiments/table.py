"""A study's table, as its figure reads it."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

Row = dict[str, Any]


@dataclass(frozen=True)
class Table:
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> Self:
        with path.open(newline="", encoding="utf-8") as file:
            return cls([{k: _number(v) for k, v in row.items()} for row in csv.DictReader(file)])

    def __getitem__(self, column: str) -> np.ndarray:
        return np.array([row[column] for row in self.rows])

    def where(self, **values: Any) -> "Table":
        return Table([row for row in self.rows if all(row[k] == v for k, v in values.items())])

    def by(self, column: str) -> Iterator[tuple[Any, "Table"]]:
        """Each value of a column, in order of appearance, with its rows."""
        for value in dict.fromkeys(row[column] for row in self.rows):
            yield value, self.where(**{column: value})


def _number(text: str) -> Any:
    try:
        return float(text or "nan")
    except ValueError:
        return text
