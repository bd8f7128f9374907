"""The order in which a step visits the sites."""

import itertools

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

    On chains and squares this is the perfect tiling, with 2r + 1 and 2r² + 2r + 1 colours. Where
    a periodic side does not fit it, and on other graphs, a site takes the first colour left free.
    """
    shape, radius = covering.hamiltonian.lattice.shape, covering.radius
    taken: list[set[int]] = [set() for _ in covering.balls]
    colours = []
    for site, ball in enumerate(covering.balls):
        tiled = 0
        if len(shape) == 2:
            row, column = divmod(site, shape[1])
            tiled = (column + (2 * radius + 1) * row) % (2 * radius**2 + 2 * radius + 1)
        blocked = set().union(*(taken[other] for other in ball))
        colour = next(c for c in itertools.chain([tiled], itertools.count()) if c not in blocked)
        for other in ball:
            taken[other].add(colour)
        colours.append(colour)
    return colours
