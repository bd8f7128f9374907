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
    """What an engine needs to know before the first step.

    `patch` counts the sites of the largest patch, `distinct` the different patches, `longest` the
    letters of the longest string to be measured, and `held` the trajectories in memory at once.
    The fields from `max_bond` on are the spec's.
    """

    lattice: Lattice
    patch: int
    radius: int = 1
    distinct: int = 1
    longest: int = 0
    held: int = 1
    has_kraus: bool = True
    tau: float = 0.5
    max_bond: int = 32
    cutoff: float = 1e-8
    boundary_bond: int = 16
    gate_cutoff: float = 1e-4
    bond_check: bool = True


class Engine(ABC):
    """Holds a density operator, and applies a protocol's steps to it."""

    default_bond: int | None = None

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

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """Everything that later steps depend on, as nested numbers, arrays and lists of arrays."""

    @abstractmethod
    def restore(self, snapshot: dict[str, Any]) -> None:
        """Continue from a snapshot exactly as the engine that took it would have."""

    def cross_checks(self) -> dict[str, State]:
        """Less accurate versions of the state, by the diagnostic that their difference gives."""
        return {}

    def diagnostics(self) -> dict[str, Any]:
        """The size of the approximations made so far."""
        return {"max_bond": None, "discarded_weight": 0.0}

    def warnings(self, longest: int) -> list[str]:
        """What may be wrong, given that Pauli strings of up to `longest` letters are measured."""
        return []

    def failures(self) -> list[str]:
        """Signs that the state or its measurement has broken down, whatever the protocol."""
        return []
