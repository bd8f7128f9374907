"""The crystals by name, each as its unit cell. A new one is one more entry of `CRYSTALS`.

Cells are numbered row by row, and a cell's sites follow one another. The digits are those sites:

    triangular      honeycomb           kagome
    0───0───0       0   0   0           0───1───0───1
     ╲ ╱ ╲ ╱ ╲       ╲ ╱ ╲ ╱ ╲           ╲ ╱     ╲ ╱
      0───0───0       1   1   1           2       2
                      │   │   │            ╲     ╱ ╲
                      0   0   0             0───1───0───1
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tngibbs.models.lattice import Bond, Lattice, grid

Point = tuple[float, float]
Offset = tuple[int, int, int]
"""A site as seen from a cell: so many rows down, so many columns right, and which site there."""

_ROOT3 = math.sqrt(3)


@dataclass(frozen=True)
class UnitCell:
    """`primitive` leads to the next row and the next column, and `basis` to each site of the cell.

    Each bond has its direction's name. A plaquette runs clockwise from its top (left) site.
    """

    primitive: tuple[Point, Point]
    basis: tuple[Point, ...]
    bonds: tuple[tuple[str, Offset, Offset], ...]
    plaquettes: tuple[tuple[Offset, ...], ...] = ()
    dimensions: int = 2

    def vectors(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The translations by so many cells, with x and y on the last axis."""
        return np.stack([rows, columns], axis=-1) @ np.array(self.primitive)


CRYSTALS = {
    "chain": UnitCell(
        primitive=((0, -1), (1, 0)),
        basis=((0, 0),),
        bonds=(("x", (0, 0, 0), (0, 1, 0)),),
        dimensions=1,
    ),
    "square": UnitCell(
        primitive=((0, -1), (1, 0)),
        basis=((0, 0),),
        bonds=(("x", (0, 0, 0), (0, 1, 0)), ("y", (0, 0, 0), (1, 0, 0))),
        plaquettes=(((0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 0)),),
    ),
    "triangular": UnitCell(
        primitive=((0.5, -_ROOT3 / 2), (1, 0)),
        basis=((0, 0),),
        bonds=(
            ("x", (0, 0, 0), (0, 1, 0)),
            ("y", (0, 0, 0), (1, 0, 0)),
            ("z", (0, 0, 0), (1, -1, 0)),
        ),
        plaquettes=(((0, 0, 0), (0, 1, 0), (1, 0, 0)), ((0, 0, 0), (1, 0, 0), (1, -1, 0))),
    ),
    "honeycomb": UnitCell(
        primitive=((_ROOT3 / 2, -1.5), (_ROOT3, 0)),
        basis=((0, 0), (_ROOT3 / 2, -0.5)),
        bonds=(
            ("x", (0, 0, 0), (0, 0, 1)),
            ("y", (0, 0, 0), (0, -1, 1)),
            ("z", (0, 0, 0), (-1, 0, 1)),
        ),
        plaquettes=(((0, 0, 0), (0, 0, 1), (1, 0, 0), (1, -1, 1), (1, -1, 0), (0, -1, 1)),),
    ),
    "kagome": UnitCell(
        primitive=((1, -_ROOT3), (2, 0)),
        basis=((0, 0), (1, 0), (0.5, -_ROOT3 / 2)),
        bonds=(
            ("x", (0, 0, 0), (0, 0, 1)),
            ("y", (0, 0, 0), (0, 0, 2)),
            ("x", (0, 0, 1), (0, 1, 0)),
            ("z", (0, 0, 1), (0, 0, 2)),
            ("y", (0, 0, 2), (1, 0, 0)),
            ("z", (0, 0, 2), (1, -1, 1)),
        ),
        plaquettes=(
            ((0, 0, 0), (0, 0, 1), (0, 0, 2)),
            ((0, 0, 2), (1, 0, 0), (1, -1, 1)),
            ((0, 0, 1), (0, 1, 0), (0, 1, 2), (1, 0, 1), (1, 0, 0), (0, 0, 2)),
        ),
    ),
}


def crystal(kind: str, repeats: Sequence[int], periodic: Sequence[bool]) -> Lattice:
    """A side of one cell does not wrap, and a bond that wrapping would double is there once."""
    if kind in ("chain", "square"):
        return grid(repeats, periodic)
    cell = CRYSTALS[kind]
    corners = cell.vectors(*np.indices(repeats)).reshape(-1, 1, 2)
    points = (corners + np.array(cell.basis)).reshape(-1, 2)
    frame = Lattice(
        kind,
        len(points),
        bonds=(),
        periodic=tuple(wraps and side > 1 for wraps, side in zip(periodic, repeats, strict=True)),
        points=tuple(map(tuple, points.tolist())),
        primitive=tuple((float(x), float(y)) for x, y in cell.primitive),
        repeats=tuple(repeats),
    )
    bonds = directed_bonds(frame)
    return replace(frame, bonds=tuple(bonds), directions=tuple(bonds.values()))


def directed_bonds(lattice: Lattice) -> dict[Bond, str]:
    """A crystal's bonds in order, each with the name of its direction."""
    table = CRYSTALS[lattice.kind].bonds
    found: dict[Bond, str] = {}
    for index, (first, second) in translates(lattice, [ends for _, *ends in table]):
        if (second, first) not in found:
            found[first, second] = table[index][0]
    return found


def frame_of(lattice: Lattice) -> tuple[tuple[int, ...], tuple[bool, ...]]:
    """The rows and columns of cells, and whether each wraps. A chain is one row."""
    return (1, *lattice.repeats)[-2:], (False, *(lattice.closed or lattice.periodic))[-2:]


def translates(
    lattice: Lattice, motifs: Sequence[Sequence[Offset]]
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Cell by cell, each motif's index and its sites, unless it crosses an open edge."""
    (rows, columns), (wraps_down, wraps_right) = frame_of(lattice)
    per_cell = len(CRYSTALS[lattice.kind].basis)

    def site_at(row: int, column: int, within: int) -> int | None:
        if (wraps_down or 0 <= row < rows) and (wraps_right or 0 <= column < columns):
            return (row % rows * columns + column % columns) * per_cell + within
        return None

    for row, column in np.ndindex(rows, columns):
        for index, motif in enumerate(motifs):
            found = (site_at(row + down, column + right, within) for down, right, within in motif)
            sites = tuple(site for site in found if site is not None)
            if len(sites) == len(motif):
                yield index, sites
