"""What a baseline method is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Effort:
    """The spec's [baseline] table. None leaves the choice to the method."""

    tolerance: float = 1e-8
    max_bond: int | None = None
    samples: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Answer:
    """`error` holds one estimate for each observable: the largest over its entries."""

    final: dict[str, Any]
    error: dict[str, float]
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
