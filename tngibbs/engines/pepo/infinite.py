"""Measurements on an infinite lattice, whose network has one tensor for each site of the cell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tngibbs.engines.gauged.network import Network
from tngibbs.engines.gauged.response import Term, cell_terms
from tngibbs.engines.pepo.boundary import BoundaryEnvironment, Grid
from tngibbs.engines.pepo.clusters import Sites
from tngibbs.engines.pepo.corners import DOWN, RIGHT, CornerEnvironment
from tngibbs.engines.pepo.state import Contraction, PEPOState, biased
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PauliString, support


class InfiniteState(PEPOState):
    """Site numbers are those of the lattice's window, which tiles the plane."""

    @cached_property
    def _environment(self) -> Any:
        if self.method == "clusters":
            return self._clusters()
        lattice, size = self.lattice, len(self.network.tensors)
        down = lattice.cell[lattice.shape[1]] if len(lattice.shape) == 2 else 0
        tensors = [self._on_grid(site) for site in range(size)]
        corners = CornerEnvironment(tensors, (-down, -1, down, 1), self.contraction.boundary_bond)
        if not corners.converged:
            self.contraction.unconverged.add("The corner transfer matrices")
        return corners

    def _from_environment(self, supports: Sequence[Sites]) -> dict[Sites, np.ndarray]:
        found: dict[Sites, np.ndarray] = {}
        for sites in supports:
            if len(sites) == 1:
                found[sites] = self._bond_marginal(sites[0], RIGHT)[:, 0]
            elif len(sites) == 2:
                if side := self._side_towards(*sites):
                    found[sites] = self._bond_marginal(sites[0], side)
                elif side := self._side_towards(*sites[::-1]):  # it wraps round the window
                    found[sites] = self._bond_marginal(sites[1], side).T
        return found

    def _side_towards(self, site: int, other: int) -> int | None:
        """RIGHT or DOWN, if `other` is the neighbour on that side."""
        directions = len(self.lattice.shape)
        if other == self.lattice.shift(site, directions - 1, 1):
            return RIGHT
        if directions == 2 and other == self.lattice.shift(site, 0, 1):
            return DOWN
        return None

    def _bond_marginal(self, site: int, side: int) -> np.ndarray:
        key = self.lattice.cell[site], side
        if key not in self._cell_marginals:
            self._cell_marginals[key] = self._contract_bond(*key)
        return self._cell_marginals[key]

    def _contract_bond(self, site: int, side: int) -> np.ndarray:
        if self.method == "corners":
            return self._environment.bond_marginal(site, side)
        axis = len(self.lattice.shape) - 1 if side == RIGHT else 0
        bond = site, self.lattice.shift(site, axis, 1)
        return self._environment.marginals([bond])[bond]

    @cached_property
    def _cell_marginals(self) -> dict[tuple[int, int], np.ndarray]:
        return {}

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        moved = [self._unwrapped(string) for string in strings]
        distinct = list(dict.fromkeys(moved))
        values = dict(zip(distinct, super().pauli_values(distinct), strict=True))
        return np.array([values[string] for string in moved])

    def _unwrapped(self, string: PauliString) -> PauliString:
        """A string's most compact copy under the cell's translations, which crosses no edge."""
        sites, lattice = support(string), self.lattice
        if len(sites) < 2 or (len(sites) == 2 and sites[1] in lattice.neighbours[sites[0]]):
            return string
        # Coordinates, with the axes (direction, translation, site of the string).
        origins = np.flatnonzero(np.array(lattice.cell) == 0)
        translations = np.array(np.unravel_index(origins, lattice.shape))[:, :, None]
        positions = np.array(np.unravel_index(sites, lattice.shape))[:, None, :]
        copies = (translations + positions) % np.reshape(lattice.shape, (-1, 1, 1))
        numbers = np.ravel_multi_index(tuple(copies), lattice.shape)
        extents = np.ptp(copies, axis=2).sum(axis=0)
        best = np.lexsort((numbers.min(axis=1), extents))[0]  # the earliest of the most compact
        return tuple(sorted(zip(numbers[best].tolist(), (p for _, p in string), strict=True)))

    def _biased(self, site: int, letter: int) -> PEPOState:
        if self.method == "clusters":  # they are local, so a torus serves as well as the plane
            arrays = [self.network.array(place) for place in self.lattice.cell]
            network = Network(self.lattice.neighbours, arrays)
            torus = PEPOState(replace(self.lattice, cell=()), network, self.contraction)
            return torus._biased(site, letter)
        cells = np.reshape(self.lattice.cell, (-1, self.lattice.shape[-1]))
        window = _Window(self.lattice, self._environment.framed(cells), self.contraction)
        return window._biased(site, letter)

    def _tilting_terms(self, hamiltonian: Hamiltonian) -> list[Term]:
        return cell_terms(hamiltonian)

    def to_quimb(self) -> Any:
        """The unit cell, not normalized, with each bond joined to the copy that it leads to."""
        self._require_no_fault()
        return self.network.to_operator()


class _Window(PEPOState):
    """A finite piece of the infinite lattice, inside the frame that stands for the rest."""

    def __init__(self, lattice: Lattice, grid: Grid, contraction: Contraction) -> None:
        super().__init__(lattice, None, contraction)  # type: ignore[arg-type]
        self._framed = grid

    @cached_property
    def _environment(self) -> BoundaryEnvironment:
        return BoundaryEnvironment(self._framed, 2 * self.contraction.boundary_bond, border=1)

    def _biased(self, site: int, letter: int) -> PEPOState:
        grid = [list(row) for row in self._framed]
        row, column = divmod(site, self.lattice.shape[-1])
        grid[row + 1][column + 1] = biased(grid[row + 1][column + 1], letter)
        return _Window(self.lattice, grid, self.contraction)
