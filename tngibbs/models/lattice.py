"""Lattices: sites numbered from 0, and the oriented bonds between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tngibbs.errors import InputError

Bond = tuple[int, int]


@dataclass(frozen=True)
class Lattice:
    """Only chains and square lattices have a `shape`: their sites along each direction.

    An infinite lattice is a periodic window of itself, with each site's place in the unit `cell`.

    `points` are the sites' positions, with bonds of length 1. A crystal also has its `primitive`
    vectors, and the number of primitive cells that it `repeats` along each and whether each is
    `periodic`. Crystals without a `shape` name the `directions` of their bonds. A square
    lattice's side of 2 has the bonds of an open one, and is not `periodic`, but it may be `closed`.
    """

    kind: str
    sites: int
    bonds: tuple[Bond, ...]
    shape: tuple[int, ...] = ()
    periodic: tuple[bool, ...] = ()
    points: tuple[tuple[float, float], ...] = ()
    cell: tuple[int, ...] = ()
    primitive: tuple[tuple[float, float], ...] = ()
    repeats: tuple[int, ...] = ()
    directions: tuple[str, ...] = ()
    closed: tuple[bool, ...] = field(default=(), compare=False)

    @cached_property
    def neighbours(self) -> tuple[tuple[int, ...], ...]:
        """Listed by direction on crystals, so that all bulk patches look alike."""
        if self.shape:
            steps = [(axis, step) for axis in range(len(self.shape)) for step in (-1, 1)]
            moved = ([self.shift(site, *step) for step in steps] for site in range(self.sites))
            return tuple(
                tuple(dict.fromkeys(other for other in row if other is not None)) for row in moved
            )
        found: list[list[tuple[tuple[str, int], int]]] = [[] for _ in range(self.sites)]
        for index, bond in enumerate(self.bonds):
            for end in (0, 1):
                way = (self.directions[index], end) if self.directions else ("", 0)
                found[bond[end]].append((way, bond[1 - end]))
        return tuple(tuple(other for _, other in sorted(row)) for row in found)

    @cached_property
    def cell_neighbours(self) -> tuple[tuple[int, ...], ...]:
        """`neighbours`; on an infinite lattice, those of the unit cell, which closes on itself."""
        if not self.cell:
            return self.neighbours
        rows = self.neighbours[: max(self.cell) + 1]
        return tuple(tuple(self.cell[other] for other in row) for row in rows)

    def has_the_bonds_of(self, other: "Lattice") -> bool:
        """Whether both have the same sites, joined in the same way, whatever they are called."""
        ours, theirs = (list(map(sorted, each.neighbours)) for each in (self, other))
        return ours == theirs and bool(self.cell) == bool(other.cell)

    def describe(self) -> str:
        name = {"chain": "chain", "graph": "graph"}.get(self.kind, f"{self.kind} lattice")
        if self.cell:
            return f"an infinite {name}"
        if not self.repeats:
            return f"a {name} of {self.sites} sites and {len(self.bonds)} bonds"
        edges = " by ".join("periodic" if wraps else "open" for wraps in self.periodic)
        unit = "sites" if math.prod(self.repeats) == self.sites else f"cells and {self.sites} sites"
        return f"a {name} of {'x'.join(map(str, self.repeats))} {unit} ({edges})"

    def shift(self, site: int, axis: int, step: int) -> int | None:
        """The site `step` further along `axis`, or None past an open edge."""
        stride = math.prod(self.shape[axis:][1:])
        here = site // stride % self.shape[axis]
        there = here + step
        if not (self.periodic[axis] or 0 <= there < self.shape[axis]):
            return None
        return site + (there % self.shape[axis] - here) * stride

    def distances(self, centre: int, radius: int | None = None) -> dict[int, int]:
        """Graph distance of each site within `radius` of `centre`, nearest first."""
        found, shell, distance = {centre: 0}, [centre], 0
        while shell and (radius is None or distance < radius):
            distance += 1
            shell = list(
                dict.fromkeys(b for a in shell for b in self.neighbours[a] if b not in found)
            )
            found.update(dict.fromkeys(shell, distance))
        return found

    def centre_of(self, sites: Sequence[int]) -> int | None:
        """A site whose star holds all of `sites`, by preference the first of them."""
        for centre in (sites[0], *self.neighbours[sites[0]]):
            if all(site == centre or site in self.neighbours[centre] for site in sites):
                return centre
        return None

    def to_networkx(self) -> Any:
        import networkx

        network = networkx.empty_graph(self.sites)
        network.add_edges_from(self.bonds)
        return network

    @property
    def centre(self) -> int:
        """The middle site. In a cell of several sites, the first with the most neighbours."""
        if len(self.repeats) != 2:
            return self.sites // 2
        rows, columns = self.repeats
        per_cell = self.sites // (rows * columns)
        first = (rows // 2 * columns + columns // 2) * per_cell
        if per_cell == 1:
            return first
        return max(range(first, first + per_cell), key=lambda site: len(self.neighbours[site]))


def grid(shape: Sequence[int], periodic: Sequence[bool]) -> Lattice:
    """A chain or a square lattice. Bonds point right and down; a side of 2 has its bond once."""
    rows, columns = (1, *shape)[-2:]
    wraps = tuple(wrap and side > 2 for wrap, side in zip(periodic, shape, strict=True))
    kind = "chain" if len(shape) == 1 else "square"
    frame = Lattice(kind, rows * columns, (), tuple(shape), wraps)
    bonds = tuple(
        (site, other)
        for site in range(frame.sites)
        for axis in reversed(range(len(shape)))
        if (other := frame.shift(site, axis, 1)) is not None
    )
    points = tuple((site % columns, -(site // columns)) for site in range(frame.sites))
    primitive = ((0.0, -1.0), (1.0, 0.0))[-len(shape) :]
    closed = tuple(wrap and side > 1 for wrap, side in zip(periodic, shape, strict=True))
    return replace(
        frame, bonds=bonds, points=points, primitive=primitive, repeats=frame.shape, closed=closed
    )


def infinite(kind: str, radius: int) -> Lattice:
    """The cell has one site of each layer: 5 on the square lattice, and 2r + 1 on the chain."""
    if kind == "square":
        cell = tuple((column + 3 * row) % 5 for row in range(10) for column in range(10))
        return replace(grid([10, 10], [True, True]), cell=cell)
    size = 2 * min(max(radius, 1), 3) + 1
    return replace(grid([105], [True]), cell=tuple(site % size for site in range(105)))


def doubled(window: Lattice) -> tuple[Lattice, list[int], list[int]]:
    """A torus with twice the sides of an infinite lattice's window, in which it does not wrap.

    With it come each of its sites' place in the unit cell, and the site under each of the window's.
    """
    cells = np.tile(np.reshape(window.cell, window.shape), [2] * len(window.shape))
    numbers = np.arange(cells.size).reshape(cells.shape)
    corner = numbers[tuple(slice(side) for side in window.shape)]
    return grid(cells.shape, window.periodic), cells.ravel().tolist(), corner.ravel().tolist()


def heavy_hex(rows: int, columns: int) -> Lattice:
    """`rows` × `columns` hexagons with a site on every corner and edge, numbered row by row."""
    cells: set[tuple[int, int]] = set()
    for row in range(rows):
        for column in range(columns):
            left = 4 * column + 2 * (row % 2)
            cells |= {(2 * row + dy, left + dx) for dy in (0, 2) for dx in range(5)}
            cells |= {(2 * row + 1, left), (2 * row + 1, left + 4)}
    number = {cell: site for site, cell in enumerate(sorted(cells))}
    bonds = tuple(
        (site, number[other])
        for (y, x), site in number.items()
        for other in ((y, x + 1), (y + 1, x))
        if other in number
    )
    return Lattice("heavy_hex", len(number), bonds, points=tuple((x, -y) for y, x in number))


def graph(edges: Sequence[Bond], sites: int) -> Lattice:
    seen: set[frozenset[int]] = set()
    for edge in edges:
        if not all(0 <= site < sites for site in edge):
            remedy = f"Use 0 to {sites - 1}" + (", or raise model.size." if min(edge) >= 0 else ".")
            if min(map(min, edges)) == 1 and max(map(max, edges)) == sites:
                remedy = "Sites are numbered from 0, so subtract 1 from every number."
            raise InputError(f"model.edges: {list(edge)} names a site off the lattice. {remedy}")
        if edge[0] == edge[1]:
            raise InputError(f"model.edges: {list(edge)} joins a site to itself. Remove it.")
        if frozenset(edge) in seen:
            raise InputError(f"model.edges: {list(edge)} is there twice. List each bond once.")
        seen.add(frozenset(edge))
    return Lattice("graph", sites, tuple(edges))
