"""The part of a chain where a step's gates and the initial state repeat, and the step without it.

    ┌───┐ ┌───┬───┬───┬───┬───┐ ┌───┐           ┌───┐ ┌───┬───┐ ┌───┐
    │end│ │ a │ a │ a │ a │ a │ │end│     →     │end│ │ a │ a │ │end│
    └───┘ └───┴───┴───┴───┴───┘ └───┘           └───┘ └───┴───┘ └───┘

Two places are alike if they start alike, and meet the same gates in the same order. That covers
any order of the gates, a staggered start, dimers, ladders and a folded ring.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from tngibbs.engines.mpo.layout import PlacedStep

_LONGEST_CELL = 16  # places; a staggered start under seven layers of gates repeats after 14


class Bulk(NamedTuple):
    """Places repeat after `cell` of them, but for at most `end` places at either end."""

    cell: int
    end: int


def find_bulk(step: PlacedStep, starts: Sequence[Hashable]) -> Bulk | None:
    """The one that leaves the shortest chain. `starts` tells the places' initial states apart."""
    numbers: dict[Hashable, int] = {}
    places = zip(starts, _timelines(step, len(starts)), strict=True)
    kinds = np.array([numbers.setdefault(place, len(numbers)) for place in places])
    found = []
    for cell in range(1, min(_LONGEST_CELL, len(kinds) // 4) + 1):
        unlike = np.flatnonzero(kinds[:-cell] != kinds[cell:])
        to_nearer_end = np.minimum(unlike + 1, len(kinds) - cell - unlike)
        found.append(Bulk(cell, int(to_nearer_end.max(initial=0))))
    fitting = [bulk for bulk in found if 4 * (bulk.end + bulk.cell) <= len(kinds)]
    return min(fitting, key=lambda bulk: bulk.end + bulk.cell, default=None)


def shortened(step: PlacedStep, places: int, length: int, cell: int) -> PlacedStep | None:
    """The step on `length` of its `places`, or None unless the middle ones repeat a cell."""
    cut, removed = length // 2, places - length
    whole = _timelines(step, places)
    if whole[cut - cell : cut + removed] != whole[cut : cut + removed + cell]:
        return None
    short = []
    for layer in step:
        before = [gate for gate in layer if min(gate.places) < cut]
        after = [gate.moved(-removed) for gate in layer if min(gate.places) >= cut + removed]
        if before or after:
            short.append(before + after)
    if any(max(gate.places) >= length for layer in short for gate in layer):
        return None
    return short if _timelines(short, length) == whole[:cut] + whole[cut + removed :] else None


def _timelines(step: PlacedStep, places: int) -> list[tuple[Hashable, ...]]:
    """For each place, the gates that it meets, as seen from there."""
    met: list[list[Hashable]] = [[] for _ in range(places)]
    for layer in step:
        for gate in layer:
            for place in gate.places:
                met[place].append((gate.channel, gate.moved(-place).places))
    return [tuple(gates) for gates in met]
