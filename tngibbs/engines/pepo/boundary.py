"""Environments on an open grid, from quimb's boundary matrix product states.

The trace of ρ is a single layer: every site with its identity slice. One boundary is carried down
from the top and one up from the bottom. All the terms in a strip of one or two rows share them.

    ○──○──○──○──○     above
    │  │  │  │  │
    ●──●──A──A──●     the strip; A keeps its Pauli index open
    │  │  │  │  │
    ○──○──○──○──○     below
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import quimb.tensor as qtn

Grid = Sequence[Sequence[np.ndarray]]
"""Rows of tensors with the axes (Pauli, up, left, down, right)."""

Place = tuple[int, int]

_CUTOFF = 1e-8  # of a boundary's singular values, relative to the largest


class BoundaryEnvironment:
    """Sites are numbered row by row, leaving out a frame of `border` tensors round the grid."""

    converged = True

    def __init__(self, grid: Grid, bond: int, border: int = 0) -> None:
        self._border, self._width = border, len(grid[0])
        places = list(np.ndindex(len(grid), self._width))
        self._open = {place: _labelled(grid, *place) for place in places}
        self._traced = {place: self._open[place].isel({_pauli(place): 0}) for place in places}
        self._layer = qtn.TensorNetwork(self._traced.values()).view_as_(
            qtn.TensorNetwork2D,
            Lx=len(grid),
            Ly=self._width,
            site_tag_id="I{},{}",
            x_tag_id="X{}",
            y_tag_id="Y{}",
        )
        self._options = {
            "max_bond": bond,
            "cutoff": _CUTOFF,
            "compress_opts": {"cutoff_mode": "rel"},
            "equalize_norms": 1.0,
        }

    @cached_property
    def _boundaries(self) -> Any:
        return self._layer.compute_x_environments(**self._options)

    def trace(self) -> tuple[float, float]:
        """The sign and the logarithm of the whole network."""
        mantissa, exponent = self._layer.contract_boundary(
            strip_exponent=True, final_contract_opts={"optimize": "greedy"}, **self._options
        )
        return float(np.sign(mantissa)), math.log(abs(mantissa)) + exponent * math.log(10)

    def marginals(self, supports: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        """For the sites and the bonds among `supports`, each sorted. They are not normalized."""
        strips = defaultdict[tuple[int, int], dict[tuple[int, ...], list[Place]]](dict)
        for sites in supports:
            places = [self._place(site) for site in sites]
            (top, left), (bottom, right) = places[0], places[-1]
            if len(sites) <= 2 and bottom - top + abs(right - left) <= 1:
                strips[top, bottom][sites] = places
        found: dict[tuple[int, ...], np.ndarray] = {}
        for (top, bottom), groups in strips.items():
            found.update(zip(groups, self._in_strip(top, bottom, [*groups.values()]), strict=True))
        return found

    def _place(self, site: int) -> Place:
        row, column = divmod(site, self._width - 2 * self._border)
        return row + self._border, column + self._border

    def _in_strip(self, top: int, bottom: int, groups: Sequence[list[Place]]) -> list[np.ndarray]:
        above, below = self._boundaries["xmin", top], self._boundaries["xmax", bottom]

        def column(x: int, opened: Sequence[Place] = ()) -> list[Any]:
            places = [(y, x) for y in range(top, bottom + 1)]
            sites = [(self._open if place in opened else self._traced)[place] for place in places]
            return [*_in_column(above, x), *sites, *_in_column(below, x)]

        columns = [column(x) for x in range(self._width)]
        to_the_left = _sweep(columns)
        to_the_right = _sweep(columns[::-1])[::-1]
        found = []
        for places in groups:
            first, last = places[0][1], places[-1][1]
            left = _in_turn([*to_the_left[first], *column(first, places)])
            rest = [*to_the_right[last], *(column(last, places) if last > first else ())]
            right = [_in_turn(rest)] if rest else []
            outputs = [_pauli(place) for place in places]
            found.append(qtn.tensor_contract(left, *right, output_inds=outputs).data)
        return found


def _pauli(place: Place) -> str:
    return "p{},{}".format(*place)


def _labelled(grid: Grid, y: int, x: int) -> Any:
    """One site's quimb tensor, without the legs that point off the grid."""
    legs = [f"down{y - 1},{x}", f"right{y},{x - 1}", f"down{y},{x}", f"right{y},{x}"]
    outside = [y == 0, x == 0, y == len(grid) - 1, x == len(grid[0]) - 1]
    array = grid[y][x].squeeze(tuple(1 + side for side in range(4) if outside[side]))
    inside = [leg for side, leg in enumerate(legs) if not outside[side]]
    return qtn.Tensor(array, [_pauli((y, x)), *inside], tags=[f"I{y},{x}", f"X{y}", f"Y{x}"])


def _in_column(boundary: Any, column: int) -> Sequence[Any]:
    return boundary.select_tensors(f"Y{column}") if boundary.num_tensors else ()


def _in_turn(tensors: Sequence[Any]) -> Any:
    """Contract from the first to the last, which is the cheapest order down a column."""
    if len(tensors) == 1:
        return tensors[0]
    # Each product goes to the end of the list, and there meets what has become the first tensor.
    steps = [(0, 1), *((0, last) for last in range(len(tensors) - 2, 0, -1))]
    return qtn.tensor_contract(*tensors, optimize=tuple(steps), drop_tags=True)


def _sweep(columns: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """For each column, all those before it as one tensor of norm 1. The first has none."""
    found: list[list[Any]] = [[]]
    for tensors in columns[:-1]:
        carried = _in_turn([*found[-1], *tensors])
        carried.modify(data=carried.data / (np.linalg.norm(carried.data) or 1))
        found.append([carried])
    return found
