"""Environments on an open grid, from boundary matrix product states.

The trace of ρ is a single layer: every site with its identity slice. One boundary is carried down
from the top and one up from the bottom, and all the terms of a row share them.

    ○──○──○──○──○     above
    │  │  │  │  │
    ●──●──A──A──●     the row; A keeps its Pauli axis open
    │  │  │  │  │
    ○──○──○──○──○     below
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tngibbs.engines.linalg import GRAM_CUTOFF, split

Grid = Sequence[Sequence[np.ndarray]]
"""Rows of tensors with the axes (Pauli, up, left, down, right)."""


def absorb_column(
    left: np.ndarray, above: np.ndarray, tensor: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """Carry (..., above, row, below) across one site, which adds its Pauli axis at the front."""
    carried = np.tensordot(left, above, (-3, 0))  # row, below, up, above'
    carried = np.tensordot(carried, tensor, ((-4, -2), (2, 1)))  # below, above', p, down, row'
    carried = np.tensordot(carried, below, ((-5, -2), (0, 1)))  # above', p, row', below'
    return carried.swapaxes(-4, -3)


def mirrored(above: np.ndarray, tensor: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, ...]:
    return above.T, tensor.swapaxes(2, 4), below.T


class _Rows:
    def __init__(self, grid: Grid, bond: int) -> None:
        self._grid = grid
        self._above, self.log_trace = _boundaries(grid, bond)
        self._below = _boundaries([[t.swapaxes(1, 3) for t in row] for row in grid[::-1]], bond)[0]
        self._ends: dict[int, tuple[list[np.ndarray], list[np.ndarray]]] = {}

    def marginal(self, row: int, columns: Sequence[int]) -> np.ndarray:
        """For one site, or for two with the left one first."""
        if row not in self._ends:
            slices = list(
                zip(self._above[row], self._grid[row], self._below[-row - 2], strict=True)
            )
            self._ends = {row: (_sweep(slices), _sweep([mirrored(*s) for s in slices[::-1]])[::-1])}
        lefts, rights = self._ends[row]
        following = columns[0] + 1
        right = rights[following] if following < len(rights) else np.ones((1, 1, 1, 1))
        right = right if len(columns) == 2 else right[0]
        return np.tensordot(lefts[columns[0]], right, ((-3, -2, -1), (-3, -2, -1)))


def _sweep(slices: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """Each site, with its Pauli axis open and everything before it traced out."""
    carried, found = np.ones((1, 1, 1)), []
    for parts in slices:
        found.append(absorb_column(carried, *parts))
        carried = found[-1][0] / (np.linalg.norm(found[-1][0]) or 1)
    return found


def _boundaries(grid: Grid, bond: int) -> tuple[list[list[np.ndarray]], float]:
    """The boundary above each row and below the last, and the logarithm of the whole."""
    boundaries, log_scale = [[np.ones((1, 1, 1))] * len(grid[0])], 0.0
    for index, row in enumerate(grid):
        # Each pass leaves isometries behind it, which the next, going the other way, relies on.
        pairs = list(zip(boundaries[-1], (tensor[0] for tensor in row), strict=True))
        if index % 2:
            pairs = [(above.T, tensor.swapaxes(1, 3)) for above, tensor in pairs[::-1]]
        carried, boundary = np.ones((1, 1, 1)), []
        for above, tensor in pairs:
            block = np.tensordot(np.tensordot(carried, above, (1, 0)), tensor, ((2, 1), (0, 1)))
            new, after, down, right = block.shape
            part = split(block.swapaxes(1, 2).reshape(new * down, -1), bond, GRAM_CUTOFF)
            boundary.append(part.isometry.reshape(new, down, -1))
            carried = part.rest.reshape(-1, after, right)
            log_scale += math.log(part.norm)
        boundary[-1] = boundary[-1] * carried.item()  # only a sign is left
        boundaries.append([tensor.T for tensor in boundary[::-1]] if index % 2 else boundary)
    return boundaries, log_scale


class BoundaryEnvironment:
    """Sites are numbered row by row, leaving out a frame of `border` tensors round the grid."""

    converged = True

    def __init__(self, grid: Grid, bond: int, border: int = 0) -> None:
        self._grid, self._bond, self._border = grid, bond, border
        self._across = _Rows(grid, bond)
        self.log_trace = self._across.log_trace

    @cached_property
    def _down(self) -> _Rows:
        columns = zip(*self._grid, strict=True)
        return _Rows([[t.transpose(0, 2, 1, 4, 3) for t in line] for line in columns], self._bond)

    def marginals(self, supports: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        """For the sites and the bonds among `supports`, each sorted. They are not normalized."""
        width, jobs = len(self._grid[0]) - 2 * self._border, []
        for sites in supports:
            rows, columns = np.add(np.divmod(sites, width), self._border).tolist()
            if len(sites) > 2 or rows[-1] - rows[0] + abs(columns[-1] - columns[0]) > 1:
                continue
            across = rows[0] == rows[-1]
            jobs.append(
                (across, rows[0], columns, sites) if across else (across, columns[0], rows, sites)
            )
        return {
            sites: (self._across if across else self._down).marginal(line, places)
            for across, line, places, sites in sorted(jobs)
        }
