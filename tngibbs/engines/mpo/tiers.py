"""The directions of a bond, grouped by how much work each of them needs.

A bond's weights fall off quickly. So in a product of two bonds most pairs of directions are weak
on both counts, and can be left out. What remains is a staircase, whose steps are the tiers:

    ████████████
    █████
    █████              down: the directions of this bond, the strongest first
    ██                 across: how many directions of the other bond each one needs
    ██
"""

from typing import NamedTuple

import numpy as np


class Tier(NamedTuple):
    """The directions from `start` up to `stop`, each paired with the other bond's first `need`."""

    start: int
    stop: int
    need: int

    @property
    def directions(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def pairs(self) -> int:
        return (self.stop - self.start) * self.need


def in_tiers(needs: np.ndarray, least_saving: float) -> list[Tier]:
    """Cover every direction's need, with a new tier wherever that saves `least_saving` pairs.

    Each tier costs a few calls to NumPy, so a smaller saving would not repay them.
    """
    falling = never_rising(needs).tolist()
    tiers, start = [], 0
    for index, need in enumerate(falling):
        saving = (falling[start] - need) * (len(falling) - index)
        is_a_third_less = 3 * need <= 2 * falling[start] and need < falling[start]
        if saving >= least_saving and is_a_third_less:
            tiers.append(Tier(start, index, falling[start]))
            start = index
    return [*tiers, Tier(start, len(falling), falling[start])]


def halves(tiers: list[Tier]) -> tuple[list[Tier], list[Tier]]:
    """Two groups with about equally many pairs. There must be two directions or more."""
    needs = np.repeat([tier.need for tier in tiers], [tier.stop - tier.start for tier in tiers])
    running = needs.cumsum()
    cut = 1 + int(np.abs(2 * running[:-1] - running[-1]).argmin())
    strong = [tier._replace(stop=min(tier.stop, cut)) for tier in tiers if tier.start < cut]
    weak = [tier._replace(start=max(tier.start, cut)) for tier in tiers if tier.stop > cut]
    return strong, weak


def never_rising(values: np.ndarray) -> np.ndarray:
    """Each value raised to the largest that follows it. Bonds are only roughly sorted."""
    return np.maximum.accumulate(values[::-1])[::-1]
