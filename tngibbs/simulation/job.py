"""What a simulation is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.circuits.noise import pauli_damping
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.state import State
from tngibbs.sampler.protocol import Operation, Protocol, Step
from tngibbs.simulation.settling import Settling

if TYPE_CHECKING:
    from tngibbs.simulation.checkpoint import Checkpoint
    from tngibbs.simulation.checkpointer import Keeper
    from tngibbs.simulation.compilation import Compilation
    from tngibbs.simulation.gibbs_sampler import Plan

Progress = Callable[[int, float], None]
"""Called with the number of steps (or trajectories) done and the energy density."""


@dataclass(frozen=True, eq=False)
class Job:
    """The ideal or the compiled protocol. `hamiltonian` is H as the readout sees it."""

    plan: "Plan"
    protocol: Protocol
    bloch: np.ndarray
    hamiltonian: Hamiltonian
    readout: Step = ()


def make_job(plan: "Plan", compiled: "Compilation | None") -> Job:
    if compiled is None:
        return Job(plan, plan.protocol(), plan.bloch, plan.hamiltonian)
    program = compiled.program
    protocol, visibility = program.protocol(), 1 - 2 * program.noise.readout
    flips = pauli_damping(np.array([1, visibility, visibility, visibility]))
    readout = [[Operation((site,), flips) for layer in protocol.layers for site in layer]]
    return Job(
        plan,
        protocol,
        program.initial(plan.bloch),
        plan.hamiltonian.damped(visibility),
        readout if program.noise.readout else (),
    )


@dataclass(frozen=True)
class Services:
    """What a simulation reports to, and where it may send work."""

    progress: Progress = lambda done, energy: None
    keeper: "Keeper | None" = None
    scheduler: str | None = None

    def offer(self, snapshot: Callable[[], dict[str, Any]], last: bool = False) -> None:
        if self.keeper:
            self.keeper.offer(snapshot, last)

    @property
    def resumed(self) -> "Checkpoint | None":
        return self.keeper.resumed if self.keeper else None


@dataclass(frozen=True, eq=False)
class Outcome:
    """`columns` go into the history beside the energies."""

    energies: list[float]
    final: dict[str, Any]
    diagnostics: dict[str, Any]
    warnings: list[str]
    settling: Settling | None
    columns: dict[str, list[Any]]
    stderr: dict[str, Any] | None = None
    state: State | None = None
