"""Measurements on a PEPO, by contracting the single layer that is its trace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tngibbs.engines.pepo.boundary import BoundaryEnvironment, Grid
from tngibbs.engines.pepo.clusters import ClusterEnvironment
from tngibbs.engines.pepo.network import Network
from tngibbs.engines.pepo.response import JORDAN, Term, joining_tree, missed_pairs, tilt
from tngibbs.errors import ComputationError, InputError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PAULI, PauliString, Z, density_matrix, support
from tngibbs.models.state import State, as_operator_network

MAX_LETTERS = 6
"""A string of k letters, other than a bond's, costs 2^(k−1) contractions of the whole network."""

_BIAS = 0.5
_TILT = 0.004

Sites = tuple[int, ...]


@dataclass(frozen=True)
class Contraction:
    """How hard to contract. `doubts` collects the environments that did not converge."""

    bond: int
    doubts: set[str]
    coarse: bool = False

    @property
    def boundary_bond(self) -> int:
        return max(1, self.bond // 2) if self.coarse else self.bond


class PEPOState(State):
    """`network` holds plain Pauli coefficients, with one tensor for each site of `lattice`."""

    def __init__(self, lattice: Lattice, network: Network, contraction: Contraction) -> None:
        self.sites, self.lattice, self.network = lattice.sites, lattice, network
        self.contraction = contraction
        self._known: dict[Sites, np.ndarray] = {}
        self._latest_bias: tuple[tuple[int, int], PEPOState] | None = None

    def coarser(self) -> Self:
        """The same network, contracted with less effort: the difference estimates the error."""
        return type(self)(self.lattice, self.network, replace(self.contraction, coarse=True))

    def _on_grid(self, site: int) -> np.ndarray:
        """The site's tensor with the axes (Pauli, up, left, down, right), some of length 1."""
        array, legs = self.network.tensors[site], self.lattice.neighbours[site]
        vertical = len(self.lattice.shape) == 2
        sides = [
            self.lattice.shift(site, axis, step) if vertical or axis else None
            for step in (-1, 1)
            for axis in (0, 1 if vertical else -1)
        ]
        places = [1 + sides.index(other) for other in legs]
        return np.moveaxis(array[(..., *[None] * (4 - len(legs)))], range(1, 1 + len(legs)), places)

    def _grid(self) -> Grid:
        tensors, width = [self._on_grid(a) for a in range(self.sites)], self.lattice.shape[-1]
        return [tensors[start : start + width] for start in range(0, self.sites, width)]

    @cached_property
    def _environment(self) -> Any:
        effort = self.contraction
        if len(self.lattice.shape) == 2 and not any(self.lattice.periodic):
            return BoundaryEnvironment(self._grid(), effort.boundary_bond)
        budget = (effort.bond / 16) ** 3 * max(1e7, 1e11 / self.sites**2)
        environment = ClusterEnvironment(self.network, budget, effort.coarse)
        if not environment.converged:
            effort.doubts.add("Belief propagation")
        return environment

    def _direct(self, supports: Sequence[Sites]) -> dict[Sites, np.ndarray]:
        return dict(self._environment.marginals(supports))

    def _learn(self, supports: Sequence[Sites]) -> None:
        """Store the marginals that the shared environments give. A site's comes from a bond's."""
        missing = [sites for sites in dict.fromkeys(supports) if sites and sites not in self._known]
        for batch in ([s for s in missing if len(s) > 1], missing):
            for sites, tensor in self._direct([s for s in batch if s not in self._known]).items():
                trace = tensor.flat[0]
                if not abs(trace) > 1e-6 * np.abs(tensor).max():
                    raise ComputationError(
                        f"The trace of the PEPO vanishes at sites {list(sites)}. Raise "
                        "engine.max_bond and engine.boundary_bond."
                    )
                self._known[sites] = tensor / trace
                for axis, site in enumerate(sites):
                    single = self._known[sites].swapaxes(0, axis).reshape(4, -1)[:, 0]
                    self._known.setdefault((site,), single)

    def _biased(self, site: int, letter: int) -> "PEPOState":
        """The state times 1 + σ/2 on one site. Its local values hold the correlations with σ."""
        tensors = list(self.network.tensors)
        tensors[site] = biased(tensors[site], letter)
        return PEPOState(self.lattice, Network(self.network.legs, tensors), self.contraction)

    def _with_letter(self, site: int, letter: int, strings: Sequence[PauliString]) -> np.ndarray:
        """⟨σ_site P⟩ for strings P that leave the site alone."""
        if self._latest_bias is None or self._latest_bias[0] != (site, letter):
            self._latest_bias = (site, letter), self._biased(site, letter)
        weight = 1 + _BIAS * self.pauli_values([((site, letter),)])[0]
        shifted = self._latest_bias[1].pauli_values(strings)
        return (weight * shifted - self.pauli_values(strings)) / _BIAS

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        self._learn([support(string) for string in strings])
        values, far = np.ones(len(strings)), dict[tuple[int, int], list[int]]()
        for index, string in enumerate(strings):
            if support(string) in self._known:
                values[index] = self._known[support(string)][tuple(p for _, p in string)]
            elif len(string) > MAX_LETTERS:
                raise InputError(
                    f"A PEPO measures up to {MAX_LETTERS} sites at once. Ask for fewer."
                )
            elif string:
                far.setdefault(string[0], []).append(index)
        for head, indices in far.items():
            values[indices] = self._with_letter(*head, [strings[index][1:] for index in indices])
        return values

    def zz_from(self, origin: int) -> np.ndarray:
        others = [((site, Z),) for site in range(self.sites) if site != origin]
        return np.insert(self._with_letter(origin, Z, others), origin, 1.0)

    def energy_variance(self, hamiltonian: Hamiltonian) -> float:
        terms = self._tilting_terms(hamiltonian)
        if terms is None:
            return super().energy_variance(hamiltonian)
        strength = _TILT / max((abs(term[2]) for term in terms), default=1.0)
        high, low = (
            type(self)(self.lattice, tilt(self.network, terms, s), self.contraction).energy(
                hamiltonian
            )
            for s in (strength, -strength)
        )
        return (high - low) / (2 * strength) + self.energy(missed_pairs(hamiltonian))

    def _tilting_terms(self, hamiltonian: Hamiltonian) -> list[Term] | None:
        """None where it is better, or necessary, to measure H² string by string."""
        if self.sites <= 12 and getattr(self._environment, "exact", False):
            return None
        terms: list[Term] = []
        for string, coefficient in hamiltonian.terms.items():
            if string:
                if (tree := joining_tree(self.network.legs, support(string))) is None:
                    return None
                terms.append((dict(string), tree, coefficient))
        return terms

    def negativity(self) -> float:
        """How far below 0 the least eigenvalue of any bond's reduced state lies."""
        self._learn(bonds := [tuple(sorted(bond)) for bond in self.lattice.bonds])
        lowest = (np.linalg.eigvalsh(density_matrix(self._known[bond]))[0] for bond in bonds)
        return max(0.0, -float(min(lowest, default=0.0)))

    def to_quimb(self) -> Any:
        """On a large graph with loops, the trace is 1 only in the Bethe approximation."""
        scale = np.exp(-self._environment.log_trace / self.sites)
        network = operator_network(self.network, scale)
        network["I0"].modify(apply=lambda data: data * self._trace_sign())
        return network

    def _trace_sign(self) -> float:
        return float(np.sign(self._direct([(0,)])[(0,)][0]))


def biased(tensor: np.ndarray, letter: int) -> np.ndarray:
    return np.tensordot(np.eye(4) + _BIAS * JORDAN[letter], tensor, 1)


def operator_network(network: Network, scale: float = 1.0) -> Any:
    from quimb.tensor import Tensor, TensorNetwork, rand_uuid

    names = {frozenset(bond): rand_uuid() for bond in network.bonds}
    tensors = [
        Tensor(
            np.tensordot(PAULI * scale / 2, tensor, (0, 0)),
            inds=[
                f"k{site}",
                f"b{site}",
                *(names[frozenset((site, b))] for b in network.legs[site]),
            ],
            tags=[f"I{site}"],
        )
        for site, tensor in enumerate(network.tensors)
    ]
    return as_operator_network(TensorNetwork(tensors), len(tensors))
