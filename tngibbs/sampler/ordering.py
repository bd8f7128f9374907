"""The order in which a step visits the sites."""

import itertools
from collections.abc import Sequence

from tngibbs.sampler.patches import Covering

Layers = tuple[tuple[int, ...], ...]
"""Groups of sites, run one group after another. The patches within a group are disjoint."""


def site_order(covering: Covering, order: str) -> Layers:
    if cell := covering.hamiltonian.lattice.cell:  # each of these sites stands for its whole layer
        return tuple((site,) for site in range(max(cell) + 1))
    if order == "sweep":
        return tuple((site,) for site in range(len(covering.balls)))
    colours = colour_patches(covering)
    ranked = sorted(range(len(colours)), key=colours.__getitem__)
    return tuple(tuple(group) for _, group in itertools.groupby(ranked, key=colours.__getitem__))


def colour_patches(covering: Covering) -> list[int]:
    """A colour for each site, such that overlapping patches differ.

    Balls on chains and squares get the perfect tiling, with 2r + 1 and 2r² + 2r + 1 colours. Where
    a periodic side does not fit it, and on other graphs, a site takes the first colour left free.
    Patches of another shape take whichever needs the fewest colours: that tiling, one by squares
    as for a site with its diagonals, or none.
    """
    shape, sites = covering.hamiltonian.lattice.shape, range(len(covering.balls))
    untiled = [0] * len(sites)
    if len(shape) != 2:
        return _first_free(covering, untiled)
    points = [divmod(site, shape[1]) for site in sites]
    r = covering.reach if covering.follows_terms else covering.radius
    diamonds = [(column + (2 * r + 1) * row) % (2 * r**2 + 2 * r + 1) for row, column in points]
    if covering.are_lattice_balls:
        return _first_free(covering, diamonds)
    side = r + 1  # of a square whose corners are r bonds from its centre
    squares = [row % side * side + column % side for row, column in points]
    colourings = (_first_free(covering, tiling) for tiling in (diamonds, squares, untiled))
    return min(colourings, key=lambda colours: len(set(colours)))


def _first_free(covering: Covering, wanted: Sequence[int]) -> list[int]:
    """Each site takes the colour that it wants, unless an overlapping patch has it."""
    taken: list[set[int]] = [set() for _ in covering.balls]
    colours = []
    for tiled, ball in zip(wanted, covering.balls, strict=True):
        blocked = set().union(*(taken[other] for other in ball))
        colour = next(c for c in itertools.chain([tiled], itertools.count()) if c not in blocked)
        for other in ball:
            taken[other].add(colour)
        colours.append(colour)
    return colours
