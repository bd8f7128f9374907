"""What a baseline method is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tngibbs.models.observables import Observables
from tngibbs.models.samples import TableState


@dataclass(frozen=True)
class Effort:
    """The spec's [baseline] table. None leaves the choice to the method."""

    tolerance: float = 1e-8
    max_bond: int | None = None
    samples: int | None = None
    sweeps: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Answer:
    """`error` holds one estimate for each observable: the largest over its entries."""

    final: dict[str, Any]
    error: dict[str, float]
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def needs_energy_only(observables: Observables) -> bool:
    """Whether nothing is asked for but the energy and the specific heat."""
    return set(observables.names) <= {"energy_density", "specific_heat"} and not observables.paulis


def at_infinite_temperature(observables: Observables) -> Answer:
    """The exact answer at β = 0, where every Pauli string vanishes."""
    strings = observables.strings(square=False)
    columns = {string: column for column, string in enumerate(strings)}
    values = np.zeros(len(strings) + 1)  # the last is for ⟨H²⟩, which β² multiplies
    lattice, sums = observables.hamiltonian.lattice, observables.sums
    values = np.concatenate(
        [values, *(total.of_product(np.zeros(lattice.sites)) for total in sums)]
    )
    final = observables.measure(TableState(lattice, columns, values, sums))
    return Answer(final, dict.fromkeys(final, 0.0))
