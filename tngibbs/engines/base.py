"""The interface that every engine offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from tngibbs.models.lattice import Lattice
from tngibbs.models.state import State
from tngibbs.sampler.protocol import Step


@dataclass(frozen=True)
class Setup:
    """What an engine needs to know before the first step. `patch` counts the largest's sites."""

    lattice: Lattice
    patch: int
    tau: float = 0.5
    max_bond: int = 32
    cutoff: float = 1e-8


class Engine(ABC):
    """Holds a density operator, and applies a protocol's steps to it."""

    @abstractmethod
    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        """Start from the product state with these Bloch vectors, one row for each site."""

    @staticmethod
    @abstractmethod
    def obstacle(setup: Setup) -> str | None:
        """Why this engine cannot take the problem, if it cannot."""

    @staticmethod
    @abstractmethod
    def memory(setup: Setup) -> float:
        """An estimate of the peak memory, in bytes."""

    @abstractmethod
    def advance(self, step: Step) -> None:
        """Apply one step."""

    @abstractmethod
    def state(self) -> State:
        """The present state, valid until the next `advance`."""

    def diagnostics(self) -> dict[str, Any]:
        """The size of the approximations made so far."""
        return {"max_bond": None, "discarded_weight": 0.0}

    def warnings(self, longest: int) -> list[str]:
        """What may be wrong, given that Pauli strings of up to `longest` letters are measured."""
        return []
