"""Pairs of sites by their distance: neighbour shells, and all pairs within a range.

On a torus a pair lies at the distance of its nearest image. Where several images are equally near,
the pair is listed once for each, so that every site keeps the neighbours that it has in the plane.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from tngibbs.errors import InputError
from tngibbs.models.crystals import CRYSTALS, UnitCell, frame_of, translates
from tngibbs.models.lattice import Bond, Lattice

_DECIMALS = 9  # of a squared distance, so that equal distances are equal numbers
_STRONGEST = 1e100  # of 1 / r^power, so that its products with coefficients stay finite
_MOST_PAIRS = 3_000_000  # the bonds of the largest triangular lattice


class Reach(NamedTuple):
    """The `pairs` within a range, each with its 1/r^power, and the sum of that over all others."""

    pairs: list[Bond]
    weights: list[float]
    beyond: float


class _Separations(NamedTuple):
    """From site `start` of a cell to site `end` of the cell `down` rows and `right` columns on."""

    start: np.ndarray
    down: np.ndarray
    right: np.ndarray
    end: np.ndarray
    distance: np.ndarray
    copies: np.ndarray  # on the whole lattice


def shell_pairs(lattice: Lattice, shell: int) -> list[Bond]:
    """The pairs at a crystal's `shell`-th distance, or else so many bonds apart."""
    if shell == 1:
        return list(lattice.bonds)
    if lattice.kind not in CRYSTALS:
        return [
            (site, other)
            for site in range(lattice.sites)
            for other, distance in sorted(lattice.distances(site, shell).items())
            if distance == shell and other > site
        ]
    table = _separations(lattice)
    wanted = _shell_distance(CRYSTALS[lattice.kind], shell)
    return [pair for pair, _ in _placed(lattice, table, table.distance == wanted)]


def pairs_within(lattice: Lattice, reach: float, power: float) -> Reach:
    """Distances are true ones on a crystal and on a graph with positions, and else count bonds."""
    if lattice.kind not in CRYSTALS:
        return _within_on_a_graph(lattice, reach, power)
    table = _separations(lattice)
    is_near, is_far = table.distance <= reach, table.distance > reach
    _check_count(table.copies[is_near].sum())
    found = [(bond, 1.0) for bond in lattice.bonds] if reach >= 1 else []
    found += _placed(lattice, table, is_near & (table.distance > 1))
    beyond = float(table.copies[is_far] @ table.distance[is_far] ** -power)
    if lattice.cell:  # a chain, whose tail does not end with the window
        per_site = scipy.special.zeta(power, math.floor(reach) + 1)
        beyond = lattice.sites * float(per_site)
    return Reach([pair for pair, _ in found], [r**-power for _, r in found], beyond)


def _check_count(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"The power law joins more than {_MOST_PAIRS:,} pairs of sites. Lower its range."
        )


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.round(np.sum(vectors**2, axis=-1), _DECIMALS))


def _shell_distance(cell: UnitCell, shell: int) -> float:
    steps = np.arange(-shell - 1, shell + 2)
    corners = cell.vectors(*np.meshgrid(steps if cell.dimensions == 2 else [0], steps))
    points = corners[:, :, None] + np.array(cell.basis)
    return float(np.unique([_lengths(points - origin) for origin in cell.basis])[shell])


def _separations(lattice: Lattice) -> _Separations:
    """Every way from a site to the nearest images of another, that points right or down."""
    cell, (sides, wraps) = CRYSTALS[lattice.kind], frame_of(lattice)
    within = range(len(cell.basis))
    steps = [range(0 if wraps[axis] else 1 - sides[axis], sides[axis]) for axis in (0, 1)]
    start, down, right, end = (axis.ravel() for axis in np.meshgrid(within, *steps, within))
    inside = np.array(cell.basis)[end] - np.array(cell.basis)[start]
    copies = np.ones_like(start)
    for step, side, is_closed in zip((down, right), sides, wraps, strict=True):
        copies *= side if is_closed else side - np.abs(step)

    def images() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for cells in _images(lattice, np.array([down, right]), inside):
            yield cells, cell.vectors(*cells) + inside

    nearest = np.full(len(start), np.inf)
    for _, vectors in images():
        nearest = np.minimum(nearest, _lengths(vectors))
    found = []
    for cells, vectors in images():
        x, y = np.round(vectors, _DECIMALS).T
        is_kept = (_lengths(vectors) == nearest) & ((y < 0) | ((y == 0) & (x > 0)))
        found.append([column[is_kept] for column in (start, *cells, end, nearest, copies)])
    return _Separations(*map(np.concatenate, zip(*found, strict=True)))


def _images(lattice: Lattice, cells: np.ndarray, inside: np.ndarray) -> Iterator[np.ndarray]:
    """Steps in cells that lead to the same sites as `cells`, the shortest ones among them.

    The longer side is wound a few times either way. The shorter one, which a skew cell may wind
    many times, is then wound to the two images on either side of the perpendicular.
    """
    cell, (sides, wraps) = CRYSTALS[lattice.kind], frame_of(lattice)
    short, long = np.argsort(sides, kind="stable")
    period = sides[short] * np.array(cell.primitive[short])
    for turns in range(-2, 2) if wraps[long] else [0]:
        moved = cells.copy()
        moved[long] += turns * sides[long]
        if not wraps[short]:
            yield moved
            continue
        along = (cell.vectors(*moved) + inside) @ period / (period @ period)
        for extra in (0, 1):
            wound = moved.copy()
            wound[short] -= (np.floor(along).astype(int) + extra) * sides[short]
            yield wound


def _placed(lattice: Lattice, table: _Separations, chosen: np.ndarray) -> list[tuple[Bond, float]]:
    """The pairs of the `chosen` separations with their distances, site by site."""
    rows = sorted(zip(*(column[chosen].tolist() for column in table), strict=True))
    motifs = [((0, 0, start), (down, right, end)) for start, down, right, end, *_ in rows]
    distances = [distance for *_, distance, _ in rows]
    return [((a, b), distances[index]) for index, (a, b) in translates(lattice, motifs)]


def _within_on_a_graph(lattice: Lattice, reach: float, power: float) -> Reach:
    pairs: list[Bond] = []
    weights: list[float] = []
    beyond = 0.0
    for site, distances in enumerate(_distances_onward(lattice)):
        if (distances <= _STRONGEST ** (-1 / power) if power else distances == 0).any():
            raise InputError(
                f"model.positions puts site {site} on top of another, where a power law is "
                "infinite. Move one of them."
            )
        is_near = distances <= reach
        pairs += [(site, site + 1 + int(index)) for index in np.flatnonzero(is_near)]
        weights += (distances[is_near] ** -power).tolist()
        beyond += float(np.sum(distances[~is_near & np.isfinite(distances)] ** -power))
        _check_count(len(pairs))
    joined = set(pairs)
    for bond in lattice.bonds:
        if pairs and tuple(sorted(bond)) not in joined:
            raise InputError(
                f"By model.positions, the bond {list(bond)} is longer than the power law's range, "
                "as it is where a drawing cuts a torus open. Raise the range, remove the bond, or "
                "remove the positions so that distances count bonds."
            )
    oriented = set(lattice.bonds)
    return Reach([(b, a) if (b, a) in oriented else (a, b) for a, b in pairs], weights, beyond)


def _distances_onward(lattice: Lattice) -> Iterator[np.ndarray]:
    """For each site, its distance from every later one."""
    points = np.array(lattice.points)
    for site in range(lattice.sites):
        if lattice.kind == "graph" and lattice.points:
            yield np.linalg.norm(points[site + 1 :] - points[site], axis=1)
        else:
            found = lattice.distances(site)
            later = range(site + 1, lattice.sites)
            yield np.array([found.get(other, math.inf) for other in later], dtype=float)
