"""Whether the energy has stopped changing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SHORTEST_STRETCH = 3  # steps
_STRETCHES = 8  # in a long history; the last two are compared
_ROUNDING = 1e-13  # of the energy
_LEAST_DRIFT = 0.1  # of the last stretch's range: a fast mode that dies must not hide a slow one
_NOISY_TURNS = 0.3  # of the steps; noise turns round at two thirds of them, and a decay at none
_AGREEMENT = 0.5  # standard deviations between two means; a steady drift puts 3.5 between them


class Settling(NamedTuple):
    """`drift` estimates the change still to come; it is infinite while that cannot be told."""

    settled: bool
    drift: float


def check_settled(energies: Sequence[float], tolerance: float, noisy: bool = False) -> Settling:
    """Extrapolate the last two stretches of the history as a geometric decay.

    The range within a stretch is used, not its net change, so a turning point does not pass for
    rest. Where the energy is `noisy`, from random jumps or from truncation, it also counts as
    settled once the last two quarters agree within their scatter. A step with no value is NaN,
    and only the steps after the last such one count.
    """
    if len(gaps := np.flatnonzero(np.isnan(energies))):
        energies = energies[gaps[-1] + 1 :]
    stretch = max(_SHORTEST_STRETCH, len(energies) // _STRETCHES)
    if len(energies) <= 2 * stretch:
        return Settling(False, math.inf)
    earlier_range = float(np.ptp(energies[-2 * stretch - 1 : -stretch]))
    later_range = float(np.ptp(energies[-stretch - 1 :]))
    if later_range <= _ROUNDING * abs(energies[-1]):
        return Settling(True, later_range)
    drift = math.inf
    if later_range < earlier_range:
        drift = later_range**2 / (earlier_range - later_range)
    if max(drift, _LEAST_DRIFT * later_range) <= tolerance:
        return Settling(True, drift)
    if noisy and len(energies) > _STRETCHES * _SHORTEST_STRETCH:
        half = np.array(energies[len(energies) // 2 :])
        changes = np.diff(half)
        turns = np.mean(changes[1:] * changes[:-1] < 0)
        first, second = np.array_split(half, 2)
        if turns > _NOISY_TURNS and abs(first.mean() - second.mean()) < _AGREEMENT * second.std():
            return Settling(True, float(second.std()))
    return Settling(False, drift)
