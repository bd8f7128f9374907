"""A term's coefficient at each of its places: one number, a list, or seeded disorder."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from tngibbs.errors import InputError

Disorder = Mapping[str, Any]
"""The name of a distribution under "disorder", with its "mean" and "width"."""

Coefficient = complex | Sequence[complex] | Disorder

DISTRIBUTIONS: dict[str, Callable[[float, Disorder], float]] = {
    "uniform": lambda draw, table: 2 * draw - 1,
    "normal": lambda draw, table: NormalDist().inv_cdf(draw),
    "binary": lambda draw, table: 1.0 if draw < table.get("probability", 0.5) else -1.0,
}
"""Each turns a draw from (0, 1) into a deviation from the mean, in units of the width."""

_BITS = 52  # so that the middle of each of the 2^52 intervals is a float


def spread(name: str, coefficient: Coefficient, count: int, seed: int) -> Sequence[complex]:
    """The values at `count` places. Disorder depends on the seed, the name and the place alone."""
    if isinstance(coefficient, Mapping):
        deviation = DISTRIBUTIONS[coefficient["disorder"]]
        mean, width = coefficient["mean"], coefficient["width"]
        return [mean + width * deviation(u, coefficient) for u in _draws(seed, name, count)]
    if not isinstance(coefficient, Sequence):
        return [coefficient] * count
    if len(coefficient) != count:
        raise InputError(
            f"model: '{name}' has {len(coefficient)} coefficients for {count} places on the "
            f"lattice. Give one number, or a list of {count}."
        )
    return coefficient


def _draws(seed: int, name: str, count: int) -> list[float]:
    """Uniform in (0, 1), from SHAKE-256: a standard fixes its bytes, where NumPy's may change."""
    stream = hashlib.shake_256(f"{seed}:{name}".encode()).digest(8 * count)
    integers = np.frombuffer(stream, dtype=">u8") >> np.uint64(64 - _BITS)
    return list(((integers + 0.5) / 2**_BITS).tolist())
