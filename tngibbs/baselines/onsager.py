"""Onsager's solution of the classical Ising model on the infinite square lattice."""

import numpy as np
from scipy.special import ellipe, ellipkm1

from tngibbs.baselines.answer import Answer, Effort
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import Z

_HIGH_TEMPERATURE = 1e-3  # below this K the closed forms cancel badly, and the series is exact


def obstacle(hamiltonian: Hamiltonian) -> str | None:
    lattice = hamiltonian.lattice
    ising = {tuple(letter for _, letter in string) for string in hamiltonian.terms} == {(Z, Z)}
    if lattice.kind == "square" and lattice.cell and ising:
        return None
    return "it needs the infinite square lattice with zz terms alone"


def solve(observables: Observables, effort: Effort) -> Answer:
    """The energy and the specific heat, which do not depend on the sign of the coupling."""
    coupling = abs(next(iter(observables.hamiltonian.terms.values())))
    k = min(observables.beta * coupling, 20.0)
    if k < _HIGH_TEMPERATURE:
        energy, heat = -2 * k - 10 * k**3 / 3, 2 * k**2 + 10 * k**4
    else:
        tanh = np.tanh(2 * k)
        complement = 2 * tanh**2 - 1
        first, second = ellipkm1(max(complement**2, 1e-300)), ellipe(1 - complement**2)
        energy = -(1 + 2 / np.pi * complement * first) / tanh
        bracket = 2 * (first - second) - (1 - complement) * (np.pi / 2 + complement * first)
        heat = 2 / np.pi * (k / tanh) ** 2 * bracket
    final = {"energy_density": float(coupling * energy), "specific_heat": max(0.0, float(heat))}
    return Answer(final, dict.fromkeys(final, 0.0))
