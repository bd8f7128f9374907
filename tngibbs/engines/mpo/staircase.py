"""A gate on merged sites, without the pairs of outer directions that carry no weight.

    α──[ window ]──A──β                 α──▷──[ window ]──β
        │  │  │    │           →           │   │  │  │
       [     gate    ]

The merged block has a column of Pauli coefficients for each pair (α, β), with a weight of about
the product of theirs. At bond 32, three columns in four weigh less together than the truncation
is about to discard. The others form a staircase, and only they are ever computed.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tngibbs.engines.gates import Gate
from tngibbs.engines.linalg import Split, dominant_vectors, normalized
from tngibbs.engines.mpo.tiers import Tier, halves, in_tiers
from tngibbs.machine.threads import side_by_side

_TIER_NUMBERS = 2500  # that a further tier must save, to repay its calls to NumPy
_PADDING = 8  # numbers; rows that lie a power of two apart evict each other from the cache
_UNRANKED = 0.2  # of the amplitude that may be left out: a weaker direction is not looked for
_SHARED_NUMBERS = 120_000  # a millisecond's work, which repays waking a second core


class _Image(NamedTuple):
    """Some tiers after the gate, as matrices with the rows (α, first letter), and their Gram."""

    matrices: list[np.ndarray]
    gram: np.ndarray
    weight_before: float


def slide(
    window: np.ndarray,
    tensor: np.ndarray,
    gate: Gate,
    negligible: float,
    max_bond: int,
    cutoff: float,
    least_bond: int = 1,
) -> tuple[Split, float]:
    """Absorb the right isometry `tensor`, apply the gate, and split off the window's first site.

    The split's `rest` has the axes (new bond, β and strings). About the share `negligible` of the
    weight is left out before the gate, and the true share is returned as well.
    """
    columns = window.swapaxes(1, 2)
    weights = np.vecdot(columns, columns)
    strings = window.shape[1]
    tiers = _staircase(weights @ np.square(tensor).sum(axis=1), negligible, 4 * strings)

    image_of = partial(_image, window, tensor, gate)
    if 4 * strings * sum(tier.pairs for tier in tiers) < _SHARED_NUMBERS or tensor.shape[2] < 2:
        images = [image_of(tiers)]
    else:  # on one core too, so that the number of cores changes no digit
        strong, weak = halves(tiers)
        tiers = strong + weak
        images = [*side_by_side(partial(image_of, strong), partial(image_of, weak))]

    gram = reduce(np.add, [image.gram for image in images])
    width = tensor.shape[2] * strings
    weakest = max(cutoff, _UNRANKED * negligible**0.5)
    isometry = dominant_vectors(gram, min(max_bond, width), weakest, least_bond)
    rest = np.empty((isometry.shape[1], width))
    matrices = [matrix for image in images for matrix in image.matrices]
    for tier, matrix in zip(tiers, matrices, strict=True):
        part = rest[:, tier.start * strings : tier.stop * strings]
        np.matmul(isometry[: len(matrix)].T, matrix, out=part)
    omitted = 1 - sum(image.weight_before for image in images) / weights.sum()
    kept = normalized(isometry, rest, float(gram.trace()), cutoff, least_bond)
    return kept, max(0.0, float(omitted))


def _staircase(weights: np.ndarray, negligible: float, height: int) -> list[Tier]:
    """For each tier of β, how many of α it needs, from the `weights` of columns of this height."""
    ascending = np.sort(weights, axis=None)
    running = ascending.cumsum()
    is_kept = weights >= ascending[running.searchsorted(negligible * running[-1])]
    is_kept[0] = True
    return in_tiers(len(weights) - is_kept[::-1].argmax(axis=0), _TIER_NUMBERS / height)


def _image(window: np.ndarray, tensor: np.ndarray, gate: Gate, tiers: list[Tier]) -> _Image:
    left, strings, _ = window.shape
    block = np.empty((sum(tier.pairs for tier in tiers), 4 * strings, 1))
    absorbed = np.ascontiguousarray(tensor.transpose(2, 0, 1))  # a matrix for each β
    for tier, part in _by_tier(block, tiers):
        merged = part.reshape(tier.need, -1, strings, 4)
        np.matmul(window[: tier.need, None], absorbed[tier.directions], out=merged)

    matrices = [
        part.reshape(tier.need, -1, 4, strings).swapaxes(1, 2).reshape(4 * tier.need, -1)
        for tier, part in _by_tier(gate(block), tiers)
    ]
    gram = np.zeros((4 * left, 4 * left + _PADDING))[:, : 4 * left]
    tallest, *others = matrices
    np.matmul(tallest, tallest.T, out=gram[: len(tallest), : len(tallest)])
    for matrix in others:
        gram[: len(matrix), : len(matrix)] += matrix @ matrix.T
    return _Image(matrices, gram, float(np.vdot(block, block)))


def _by_tier(block: np.ndarray, tiers: list[Tier]) -> list[tuple[Tier, np.ndarray]]:
    parts, start = [], 0
    for tier in tiers:
        parts.append((tier, block[start : start + tier.pairs]))
        start += tier.pairs
    return parts
