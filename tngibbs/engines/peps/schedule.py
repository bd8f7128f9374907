"""A step's operations, gathered into levels of separate stars that are updated together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tngibbs.engines.peps.graph import LEGS, Graph
from tngibbs.engines.peps.network import Networks
from tngibbs.engines.peps.star import Outcomes, Rules, update_stars
from tngibbs.engines.peps.star_state import star_lanes
from tngibbs.engines.peps.unravelling import StarGate
from tngibbs.machine.memory import keep_freed_memory

Messages = tuple[np.ndarray, np.ndarray]
"""The sites that send them, and the legs that they leave by."""


class Level(NamedTuple):
    """`operations` are positions in the step. The messages are renewed before and after them."""

    operations: np.ndarray
    centres: np.ndarray
    before: Messages
    after: list[Messages]


def levels_of(graph: Graph, centres: Sequence[int]) -> list[Level]:
    """Each star comes after all earlier ones that it overlaps, in a level where it touches none.

    Stars that touch share a bond, so their outcomes are correlated and cannot be drawn at once.
    """
    busy_until, members, covered = [0] * graph.sites, list[list[int]](), list[set[int]]()
    for position, centre in enumerate(centres):
        star = (centre, *graph.lattice.neighbours[centre])
        near = {other for site in star for other in graph.lattice.neighbours[site]}
        level = max(busy_until[site] for site in star)
        while level < len(members) and not near.isdisjoint(covered[level]):
            level += 1
        if level == len(members):
            members.append([])
            covered.append(set())
        members[level].append(position)
        covered[level].update(star)
        for site in star:
            busy_until[site] = level + 1
    every_centre = np.array(centres, dtype=int)
    return [_level(graph, np.array(positions), every_centre[positions]) for positions in members]


def _level(graph: Graph, operations: np.ndarray, centres: np.ndarray) -> Level:
    """A gate changes the messages that leave its star, and less and less those further on."""
    outward = graph.onward(np.repeat(centres, LEGS), np.tile(np.arange(LEGS), len(centres)))
    inward = graph.neighbour[outward], graph.back[outward]
    return Level(operations, centres, inward, [outward, graph.onward(*outward)])


def run_levels(
    networks: Networks,
    levels: Sequence[Level],
    gates: Sequence[StarGate],
    uniform: np.ndarray,
    rules: Rules,
) -> Outcomes:
    """`gates` and `uniform[operation, sample]` are in the step's order, and so are the outcomes."""
    keep_freed_memory()
    found = Outcomes(np.zeros(uniform.shape, int), np.ones(uniform.shape), np.zeros(uniform.shape))
    lanes = star_lanes(networks.bond)
    for level in levels:
        networks.send(*level.before)
        for chunk in networks.chunks(len(level.centres), lanes):
            chosen = level.operations[chunk]
            acting = [gates[position] for position in chosen]
            outcomes = update_stars(networks, level.centres[chunk], acting, uniform[chosen], rules)
            for whole, part in zip(found, outcomes, strict=True):
                whole[chosen] = part
        for messages in level.after:
            networks.send(*messages)
    return found
