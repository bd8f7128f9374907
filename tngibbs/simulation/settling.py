"""Whether the energy has stopped changing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SHORTEST_WINDOW = 3
_ROUNDING = 1e-13


class Settling(NamedTuple):
    """`drift` estimates the change still to come; it is infinite while that cannot be told."""

    settled: bool
    drift: float


def judge(energies: Sequence[float], tolerance: float, noisy: bool = False) -> Settling:
    """Extrapolate the last two stretches of the history as a geometric decay.

    The range within a stretch is used, not its net change, so a turning point does not pass for
    rest. Where the energy is `noisy`, from random jumps or from truncation, it also counts as
    settled once the two stretches agree within their scatter.
    """
    window = max(_SHORTEST_WINDOW, len(energies) // 8)
    if len(energies) <= 2 * window:
        return Settling(False, math.inf)
    earlier = np.array(energies[-2 * window - 1 : -window])
    later = np.array(energies[-window - 1 :])
    before, now = float(np.ptp(earlier)), float(np.ptp(later))
    if now <= _ROUNDING * abs(later[-1]):
        return Settling(True, now)
    drift = now**2 / (before - now) if now < before else math.inf
    if max(drift, now / 10) <= tolerance:
        return Settling(True, drift)
    if noisy and len(energies) > 8 * _SHORTEST_WINDOW:
        half = np.array(energies[len(energies) // 2 :])
        changes = np.diff(half)
        turns = np.mean(changes[1:] * changes[:-1] < 0)
        first, second = np.array_split(half, 2)
        if turns > 0.3 and abs(first.mean() - second.mean()) < 0.5 * second.std():
            return Settling(True, float(second.std()))
    return Settling(False, drift)
