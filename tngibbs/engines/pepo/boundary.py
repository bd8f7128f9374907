"""Environments on an open grid, from quimb's boundary matrix product states.

The trace of ρ is a single layer: every site with its identity slice. One boundary is carried down
from the top and one up from the bottom, and all the terms of a row share them. Columns are alike.

    ○──○──○──○──○     above
    │  │  │  │  │
    ●──●──A──A──●     the row; A keeps its Pauli index open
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

_CUTOFF = 1e-8  # of a boundary's singular values, relative to the largest
_PAULI = "p"


class _Rows:
    """The marginals of the sites and the bonds along each row of a grid."""

    def __init__(self, grid: Grid, bond: int) -> None:
        height, width = len(grid), len(grid[0])
        self._open = [[_labelled(grid, y, x) for x in range(width)] for y in range(height)]
        self._layer = qtn.TensorNetwork([t.isel({_PAULI: 0}) for row in self._open for t in row])
        self._layer.view_as_(
            qtn.TensorNetwork2D,
            Lx=height,
            Ly=width,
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
        sign, exponent = self._layer.contract_boundary(
            strip_exponent=True, final_contract_opts={"optimize": "greedy"}, **self._options
        )
        return float(np.sign(sign)), math.log(abs(sign)) + exponent * math.log(10)

    def marginals(self, row: int, groups: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """For groups of one column, or of two with the left one first."""
        above, below = self._boundaries["xmin", row], self._boundaries["xmax", row]
        slices = [
            [*_in_column(above, column), tensor, *_in_column(below, column)]
            for column, tensor in enumerate(self._open[row])
        ]
        from_left = _sweep(slices)
        from_right = _sweep(slices[::-1])[::-1]

        found = []
        for columns in groups:
            left, following = from_left[columns[0]], columns[0] + 1
            if following == len(slices):
                found.append(left.data)
                continue
            right = from_right[following].reindex({_PAULI: "next"})
            pair = qtn.tensor_contract(left, right, output_inds=[_PAULI, "next"]).data
            found.append(pair if len(columns) == 2 else pair[:, 0])
        return found


def _labelled(grid: Grid, y: int, x: int) -> Any:
    """One site's quimb tensor, without the legs that point off the grid."""
    legs = [f"down{y - 1},{x}", f"right{y},{x - 1}", f"down{y},{x}", f"right{y},{x}"]
    outside = [y == 0, x == 0, y == len(grid) - 1, x == len(grid[0]) - 1]
    array = grid[y][x].squeeze(tuple(1 + side for side in range(4) if outside[side]))
    inside = [leg for side, leg in enumerate(legs) if not outside[side]]
    return qtn.Tensor(array, [_PAULI, *inside], tags=[f"I{y},{x}", f"X{y}", f"Y{x}"])


def _in_column(boundary: Any, column: int) -> Sequence[Any]:
    return boundary.select_tensors(f"Y{column}") if boundary.num_tensors else ()


def _sweep(slices: Sequence[Sequence[Any]]) -> list[Any]:
    """Each site, with its Pauli index open and everything before it traced out."""
    carried: list[Any] = []
    found = []
    for tensors in slices:
        found.append(qtn.tensor_contract(*carried, *tensors, optimize="optimal", drop_tags=True))
        traced = found[-1].isel({_PAULI: 0})
        traced.modify(data=traced.data / (np.linalg.norm(traced.data) or 1))
        carried = [traced]
    return found


class BoundaryEnvironment:
    """Sites are numbered row by row, leaving out a frame of `border` tensors round the grid."""

    converged = True
    exact = False

    def __init__(self, grid: Grid, bond: int, border: int = 0) -> None:
        self._grid, self._bond, self._border = grid, bond, border
        self._rows = _Rows(grid, bond)

    @cached_property
    def _columns(self) -> _Rows:
        columns = zip(*self._grid, strict=True)
        return _Rows([[t.transpose(0, 2, 1, 4, 3) for t in line] for line in columns], self._bond)

    def trace(self) -> tuple[float, float]:
        """The sign and the logarithm of the whole network."""
        return self._rows.trace()

    def marginals(self, supports: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        """For the sites and the bonds among `supports`, each sorted. They are not normalized."""
        width = len(self._grid[0]) - 2 * self._border
        lines = defaultdict[tuple[_Rows, int], dict](dict)
        for sites in supports:
            rows, columns = np.add(np.divmod(sites, width), self._border).tolist()
            distance = rows[-1] - rows[0] + abs(columns[-1] - columns[0])
            if len(sites) > 2 or distance > 1:
                continue
            if rows[0] == rows[-1]:
                lines[self._rows, rows[0]][sites] = columns
            else:
                lines[self._columns, columns[0]][sites] = rows

        found: dict[tuple[int, ...], np.ndarray] = {}
        for (direction, line), groups in lines.items():
            found.update(zip(groups, direction.marginals(line, [*groups.values()]), strict=True))
        return found
