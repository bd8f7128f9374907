"""Transverse-field Ising chains, by the Jordan–Wigner transformation. Couplings may vary."""

import numpy as np
import scipy.linalg

from tngibbs.baselines.answer import Answer, Effort
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import X, Z

_LONGEST_CHAIN, _LONGEST_RING = 50_000, 4000
_MOMENTA = 2**16


def _couplings(hamiltonian: Hamiltonian) -> tuple[np.ndarray, np.ndarray, int]:
    """The fields, the bonds, and how many terms are neither."""
    terms = {string: value for string, value in hamiltonian.terms.items() if string}
    fields = [terms.pop(((site, X),), 0.0) for site in range(hamiltonian.sites)]
    bonds = [terms.pop(((min(b), Z), (max(b), Z)), 0.0) for b in hamiltonian.lattice.bonds]
    return np.array(fields), np.array(bonds), len(terms)


def obstacle(hamiltonian: Hamiltonian) -> str | None:
    lattice = hamiltonian.lattice
    if lattice.kind != "chain" or _couplings(hamiltonian)[2]:
        return "it needs a chain with zz and x terms alone"
    longest = _LONGEST_RING if lattice.periodic[0] else _LONGEST_CHAIN
    return f"it takes up to {longest} sites" if lattice.sites > longest else None


def solve(observables: Observables, effort: Effort) -> Answer:
    """The energy and the specific heat. Each mode s has the two energies ±s."""
    hamiltonian, beta = observables.hamiltonian, observables.beta
    fields, bonds, _ = _couplings(hamiltonian)
    if hamiltonian.lattice.cell:
        momenta = np.pi * (np.arange(_MOMENTA) + 0.5) / _MOMENTA
        mean, variance = _moments(
            [(1.0, False, np.abs(fields[0] + bonds[0] * np.exp(1j * momenta)))], beta
        )
    elif hamiltonian.lattice.periodic[0]:
        mean, variance = _moments(_ring_sectors(fields, bonds), beta)
    else:
        hops = np.insert(fields, range(1, len(fields)), bonds)
        modes = scipy.linalg.eigvalsh_tridiagonal(np.zeros(len(hops) + 1), hops)[len(fields) :]
        mean, variance = _moments([(1.0, False, np.abs(modes))], beta)
    constant = hamiltonian.constant / hamiltonian.sites
    final = {"energy_density": mean + constant, "specific_heat": beta**2 * variance}
    return Answer(final, dict.fromkeys(final, 0.0))


Sector = tuple[float, bool, np.ndarray]
"""A term of the partition function: its sign, whether it is ∏ sinh βs or ∏ cosh βs, and its s."""


def _ring_sectors(fields: np.ndarray, bonds: np.ndarray) -> list[Sector]:
    """The fermions' boundary condition depends on their parity, which is projected on."""
    sectors, frustration = [], np.prod(np.sign(-bonds))
    for parity in (1.0, -1.0):
        matrix = np.diag(np.abs(fields)) - np.diag(np.abs(bonds[:-1]), 1)
        matrix[-1, 0] = parity * frustration * abs(bonds[-1])
        with np.errstate(divide="ignore"):
            ordered = np.log(np.abs(bonds)).sum() > np.log(np.abs(fields)).sum()
        modes, sign = scipy.linalg.svdvals(matrix), parity * frustration if ordered else 1.0
        sectors += [(1.0, False, modes), (parity * sign, True, modes)]
    return sectors


def _moments(sectors: list[Sector], beta: float) -> tuple[float, float]:
    """The energy's mean and variance, per mode."""
    logs, moments = [], []
    for sign, twisted, modes in sectors:
        tanh = np.tanh(beta * modes)
        logs.append(np.logaddexp(beta * modes, -beta * modes).sum())
        # A mode that is nearly free would divide by zero in the twisted product, so it waits.
        soft = twisted & (tanh < 1e-3)
        slope = 1 / tanh[~soft] if twisted else tanh
        weight = sign * (np.prod(tanh[~soft]) if twisted else 1.0)
        mean, variance = -modes[~soft] @ slope, modes[~soft] ** 2 @ (1 - slope**2)
        series = np.array([1.0, 0.0, variance / 2])  # of ⟨exp(x (H − mean))⟩ in x
        for mode, value in zip(modes[soft], tanh[soft], strict=True):
            series = np.convolve(series, [value, -mode, value * mode**2 / 2])[:3]
        moments.append((weight * series, mean))
    origin, total = moments[int(np.argmax(logs))][1], np.zeros(3)
    for log, (series, mean) in zip(logs, moments, strict=True):
        shift = np.array([1, mean - origin, (mean - origin) ** 2 / 2])
        total += np.exp(log - max(logs)) * np.convolve(series, shift)[:3]
    count, first = len(sectors[0][2]), total[1] / total[0]
    return float(origin + first) / count, float(2 * total[2] / total[0] - first**2) / count
