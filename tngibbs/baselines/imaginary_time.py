"""The Gibbs state as a tensor network, cooled from infinite temperature by Trotter steps.

Each block h of H acts as ρ → e^(−δh) ρ e^(−δh), in a sweep forward and a sweep back. The error is
then a series in δ², so results at halved steps are extrapolated to δ = 0 (Romberg).
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.linalg

from tngibbs.baselines.answer import Answer, Effort
from tngibbs.engines.base import Engine, EngineSettings
from tngibbs.engines.choice import engine_class
from tngibbs.engines.mpo.layout import chain_order
from tngibbs.errors import ComputationError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables, combine, differences
from tngibbs.models.paulis import sparse_matrix, support
from tngibbs.sampler.channels import MAX_TRANSFER_QUBITS, KrausChannel
from tngibbs.sampler.protocol import Operation

_FIRST_STEP = 1.0  # δβ times the energy scale
_MOST_STEPS = 2000
_HALVINGS = 4
_WIDEST_CUT = 4
_MPO_BOND, _PEPO_BOND = 128, 6
_CUTOFF, _GATE_CUTOFF = 1e-10, 1e-7  # well below the Trotter error that extrapolation leaves
_BOUNDARY_BONDS = 16, 24  # the least and the most; between them, three times the PEPO's own


def mpo_obstacle(hamiltonian: Hamiltonian) -> str | None:
    lattice = hamiltonian.lattice
    if max(map(len, hamiltonian.terms), default=0) > MAX_TRANSFER_QUBITS:
        return f"it takes terms on up to {MAX_TRANSFER_QUBITS} sites"
    if lattice.kind == "chain":
        return None
    ends = np.sort(np.argsort(chain_order(lattice))[np.reshape(lattice.bonds, (-1, 2)).astype(int)])
    crossing = np.cumsum(
        np.bincount(ends[:, 0], minlength=lattice.sites)
        - np.bincount(ends[:, 1], minlength=lattice.sites)
    )
    return "the lattice is too wide" if lattice.cell or crossing.max() > _WIDEST_CUT else None


def pepo_obstacle(hamiltonian: Hamiltonian) -> str | None:
    neighbours = hamiltonian.lattice.neighbours
    if max(map(len, neighbours)) > MAX_TRANSFER_QUBITS:
        return f"it takes sites with up to {MAX_TRANSFER_QUBITS} neighbours"
    if any(
        len(s) > 2 or (len(s) == 2 and s[1][0] not in neighbours[s[0][0]])
        for s in hamiltonian.terms
    ):
        return "it needs every term to lie on one site or one bond"
    return None


def solve_mpo(observables: Observables, effort: Effort) -> Answer:
    """The bond dimension is doubled, on the coarsest steps, until that changes nothing."""
    cooler, largest = _Cooler(observables, "mpo"), effort.max_bond or _MPO_BOND
    bond = min(16, max(1, largest // 2))
    lower = cooler.measure(0, bond)
    while True:
        bond = min(2 * bond, largest)
        first = cooler.measure(0, bond)
        drift = differences(first, lower)
        if bond == largest or drift["energy_density"] < 10 * effort.tolerance * cooler.scale:
            break
        lower = first
    return cooler.extrapolate(
        first, bond, max(effort.tolerance, drift["energy_density"] / cooler.scale / 10), [drift]
    )


def solve_pepo(observables: Observables, effort: Effort) -> Answer:
    cooler, bond = _Cooler(observables, "pepo"), effort.max_bond or _PEPO_BOND
    engine = cooler.cool(0, bond, bond_check=True)
    first = observables.measure(engine.state())
    checks = [differences(first, observables.measure(s)) for s in engine.cross_checks().values()]
    # The gauge's blindness to loops hardly changes with D, so the drift misses it. Empirically it
    # is of the size of the discarded amplitude.
    loops = (engine.diagnostics()["total_discarded_weight"] / observables.hamiltonian.sites) ** 0.5
    scales = {
        "energy_density": cooler.scale,
        "specific_heat": (observables.beta * cooler.scale) ** 2,
    }
    checks.append({key: 4 * loops * scales.get(key, 1.0) for key in first})
    return cooler.extrapolate(first, bond, max(effort.tolerance, 1e-3), checks)


class _Cooler:
    def __init__(self, observables: Observables, name: str) -> None:
        self._observables, self._name = observables, name
        self._blocks = _blocks(observables.hamiltonian)
        self.scale = observables.energy_scale or 1.0
        self._steps = max(2, math.ceil(observables.beta * self.scale / _FIRST_STEP))
        self._warnings: list[str] = []
        if self._steps > _MOST_STEPS:
            raise ComputationError("Imaginary time would take too many steps. Lower sampler.beta.")

    def cool(self, halvings: int, bond: int, bond_check: bool = False) -> Engine:
        lattice, steps = self._observables.hamiltonian.lattice, self._steps << halvings
        delta, gates = self._observables.beta / (4 * steps), dict[bytes, KrausChannel]()
        sweep = []
        for sites, matrix in self._blocks:
            if (key := matrix.tobytes()) not in gates:
                gates[key] = KrausChannel([scipy.linalg.expm(-delta * matrix)])
            sweep.append([Operation(sites, gates[key])])
        settings = EngineSettings(
            lattice,
            largest_patch=2,
            max_bond=bond,
            cutoff=_CUTOFF,
            gate_cutoff=_GATE_CUTOFF,
            bond_check=bond_check,
            boundary_bond=int(np.clip(3 * bond, *_BOUNDARY_BONDS)),
        )
        engine: Engine = engine_class(self._name, lattice)(settings, np.zeros((lattice.sites, 3)))
        for _ in range(steps):
            engine.advance(sweep + sweep[::-1])
        return engine

    def measure(self, halvings: int, bond: int) -> dict[str, Any]:
        engine = self.cool(halvings, bond)
        final = self._observables.measure(engine.state())
        self._warnings = engine.failures() + self._observables.unphysical(final)
        return final

    def extrapolate(
        self, first: dict[str, Any], bond: int, tolerance: float, checks: list[dict[str, float]]
    ) -> Answer:
        row = [first]
        for halvings in range(1, _HALVINGS + 1):
            previous, row = row, [self.measure(halvings, bond)]
            for order, coarse in enumerate(previous, 1):
                row.append(
                    combine([row[-1], coarse], lambda v, k=4**order: v[0] + (v[0] - v[1]) / (k - 1))
                )
            step_error = differences(row[-1], row[-2])
            if step_error["energy_density"] < tolerance * self.scale:
                break
        if self._warnings:
            raise ComputationError(f"The imaginary-time baseline failed. {self._warnings[0]}")
        error = {key: sum(check[key] for check in (step_error, *checks)) for key in first}
        return Answer(row[-1], error, {"max_bond": bond, "steps": self._steps << halvings})


def _blocks(hamiltonian: Hamiltonian) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """H as matrices on a few sites each, in sweep order. A site's field is shared among them."""
    lattice, groups = hamiltonian.lattice, defaultdict[tuple[int, ...], dict](dict)
    for string, value in hamiltonian.terms.items():
        if len(string) > 1:
            groups[support(string)][string] = value
    members = defaultdict[int, list[tuple[int, ...]]](list)
    for sites in groups:
        for site in sites:
            members[site].append(sites)
    for string, value in hamiltonian.terms.items():
        if len(string) == 1:
            sharing = members[string[0][0]] or [support(string)]
            for sites in sharing:
                groups[sites][string] = value / len(sharing)

    place, blocks = np.argsort(chain_order(lattice)), {}
    for sites, terms in sorted(groups.items(), key=lambda item: sorted(place[list(item[0])])):
        key = sites
        if lattice.cell:  # one copy of each block stands for them all
            if (
                np.ptp(np.unravel_index(sites, lattice.shape), axis=1).max()
                > min(lattice.shape) // 2
            ):
                continue
            key = tuple(lattice.cell[site] for site in sites)
            sites = tuple(range(sites[0], sites[-1] + 1)) if lattice.kind == "chain" else sites
        local = {tuple((sites.index(site), p) for site, p in s): v for s, v in terms.items()}
        blocks[key] = sites, sparse_matrix(local, len(sites)).toarray()
    return list(blocks.values())
