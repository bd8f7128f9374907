"""Measurements on an infinite lattice, whose network has one tensor for each site of the cell."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tngibbs.engines.pepo.boundary import BoundaryEnvironment, Grid
from tngibbs.engines.pepo.corners import CornerEnvironment
from tngibbs.engines.pepo.response import Term, joining_tree
from tngibbs.engines.pepo.state import Contraction, PEPOState, Sites, biased, operator_network
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PauliString, support


class InfiniteState(PEPOState):
    """Site numbers are those of the lattice's window, which tiles the plane."""

    @cached_property
    def _environment(self) -> CornerEnvironment:
        lattice, size = self.lattice, len(self.network.tensors)
        down = lattice.cell[lattice.shape[1]] if len(lattice.shape) == 2 else 0
        tensors = [self._on_grid(site) for site in range(size)]
        corners = CornerEnvironment(tensors, (-down, -1, down, 1), self.contraction.boundary_bond)
        if not corners.converged:
            self.contraction.doubts.add("The corner transfer matrices")
        return corners

    def _direct(self, supports: Sequence[Sites]) -> dict[Sites, np.ndarray]:
        lattice, found = self.lattice, {}
        computed: dict[tuple[int, int], np.ndarray] = {}
        for sites in supports:
            for axis, side in zip(range(-1, -len(lattice.shape) - 1, -1), (3, 2), strict=False):
                for first, *rest in (sites, sites[::-1]):
                    if sites in found or rest not in ([], [lattice.shift(first, axis, 1)]):
                        continue
                    key = lattice.cell[first], side
                    if key not in computed:
                        computed[key] = self._environment.bond_marginal(*key)
                    pair = computed[key] if first == sites[0] else computed[key].T
                    found[sites] = pair if rest else pair[:, 0]
        return found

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
        shape = np.array(lattice.shape)[:, None, None]
        moves = np.unravel_index(np.flatnonzero(np.array(lattice.cell) == 0), lattice.shape)
        copies = (
            np.add(
                np.array(moves)[:, :, None],
                np.array(np.unravel_index(sites, lattice.shape))[:, None],
            )
            % shape
        )
        numbers = np.ravel_multi_index(tuple(copies), lattice.shape)
        best = np.lexsort((numbers.min(axis=1), np.ptp(copies, axis=2).sum(axis=0)))[0]
        return tuple(sorted(zip(numbers[best].tolist(), (p for _, p in string), strict=True)))

    def _biased(self, site: int, letter: int) -> PEPOState:
        cells = np.reshape(self.lattice.cell, (-1, self.lattice.shape[-1]))
        window = _Window(self.lattice, self._environment.framed(cells), self.contraction)
        return window._biased(site, letter)

    def _tilting_terms(self, hamiltonian: Hamiltonian) -> list[Term]:
        lattice, terms = self.lattice, dict[Any, Term]()
        for string, coefficient in hamiltonian.terms.items():
            if string:
                tree = joining_tree(lattice.neighbours, support(string)) or []
                bonds = [(lattice.cell[a], lattice.cell[b]) for a, b in tree]
                letters = {lattice.cell[site]: letter for site, letter in string}
                key = frozenset(letters.items()), frozenset(map(frozenset, bonds))
                terms[key] = letters, bonds, coefficient
        return list(terms.values())

    def to_quimb(self) -> Any:
        """The unit cell, not normalized, with each bond joined to the copy that it leads to."""
        return operator_network(self.network)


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
