"""The matrix that closes a cell of a chain, so that the cell can be repeated.

    ▷──▷──▷──▷──▷──●        →        ▷──▷──(▷──S)──(▷──S)──▷──▷──▷──●
          └─┘
        the cell

Far from the ends the two bonds of a cell hold the same strings, each in a basis of its own. The
seam S turns the one into the other.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg

from tngibbs.engines.linalg import triangular_factor
from tngibbs.engines.mpo.strings import mirrored, strings_on, tracing_vectors

_FADING = [1.0, *0.2 ** np.arange(13)]  # a letter's weight in the fit, by distance from the bond
_RESOLVED = 1e-10  # of the strongest direction in the fit
_MATCHED = 2  # places on either side of the seam
_RIDGE = 1e-2  # so a correction is at most ten times the mismatch
_LEFT_OUT = 0.06  # of the directions, at each further try
_FEWEST_E_FOLDS = 4.0  # of a correlation along the chain; middle.py asks twice that of a true one
_MOST_GROWTH = 1.01  # of the squared norm on each place, which an isometry leaves as it is
_TEST_PLACES = 24  # after which that growth is measured


def closed_cell(
    tensors: Sequence[np.ndarray], start: int, stop: int
) -> tuple[list[np.ndarray], bool]:
    """The places from `start` up to `stop` with a seam on the last, and whether they are stable.

    The chain's arrays before `stop` are left isometries. A repeat leaves the trace as it is. The
    weakest directions may be in one bond and not in the other, and their misfit may grow from
    repeat to repeat. They are then left out.
    """
    most = max(len(tensors[start]), len(tensors[stop]))
    slowest = math.exp(-_FEWEST_E_FOLDS * (stop - start) / len(tensors))
    for rank in range(most, most // 2, -math.ceil(_LEFT_OUT * most)):
        cell = list(tensors[start:stop])
        cell[-1] = cell[-1] @ _seam(tensors, start, stop, rank)
        traced = reduce(np.matmul, [tensor[:, 0] for tensor in cell])
        *others, trace = np.sort(np.abs(np.linalg.eigvals(traced)))
        is_stable = max(others, default=0) < slowest * trace and _growth(cell) < _MOST_GROWTH
        if is_stable:
            break
    cell[-1] /= trace or 1.0
    return cell, bool(is_stable)


def _growth(cell: Sequence[np.ndarray]) -> float:
    """Of the squared norm on each place, after many repeats."""
    gram, growth = np.eye(len(cell[0])), 1.0
    for _ in range(math.ceil(_TEST_PLACES / len(cell))):
        for tensor in cell:
            gram = tensor.reshape(-1, tensor.shape[2]).T @ strings_on([tensor], gram)
        growth = float(np.linalg.norm(gram))
        gram /= growth or 1.0
    return growth ** (1 / len(cell))


def _seam(tensors: Sequence[np.ndarray], start: int, stop: int, rank: int) -> np.ndarray:
    """From the first `rank` directions of the bond before `stop` to those before `start`.

    The fit spreads its misfit over all the strings, so the shortest ones are then matched exactly.
    """
    left, right = tracing_vectors(tensors), tracing_vectors(mirrored(tensors))[::-1]

    def short_strings(bond: int) -> tuple[np.ndarray, np.ndarray]:
        first, last = bond - _MATCHED, bond + _MATCHED
        before = strings_on(tensors[first:bond], left[first][None])
        after = strings_on(mirrored(tensors[bond:last]), right[last][None])
        before[:, rank:] = after[:, rank:] = 0
        before /= np.linalg.norm(before[0])
        return before, after / (before[0] @ after[0])

    before_start, after_start = short_strings(start)
    before_stop, after_stop = short_strings(stop)
    seam = _fitted_seam(tensors, left, start, stop - start, rank)
    seam /= before_stop[0] @ seam @ after_start[0]
    seam += _least_changes(before_stop) @ (before_start - before_stop @ seam)
    return seam + (after_stop.T - seam @ after_start.T) @ _least_changes(after_start).T


def _least_changes(strings: np.ndarray) -> np.ndarray:
    """For each row of `strings`, the least change of a bond's directions that raises it by 1."""
    values, vectors = np.linalg.eigh(strings @ strings.T)
    return strings.T @ vectors / np.maximum(values, _RIDGE * values[-1]) @ vectors.T


def _fitted_seam(
    tensors: Sequence[np.ndarray], left: Sequence[np.ndarray], start: int, cell: int, rank: int
) -> np.ndarray:
    """By least squares, and up to a factor.

    The two bonds' directions are expanded side by side in the strings before them. Letters further
    back count for less, because they feel the end of the chain.
    """
    first = max(0, start - len(_FADING))
    after, before = left[first + cell][None], left[first][None]
    for place in range(first, start):
        weights = np.array([1.0, *[_FADING[start - 1 - place]] * 3])[:, None]
        after = strings_on([tensors[place + cell] * weights], after)
        before = strings_on([tensors[place] * weights], before)
        after, before = np.hsplit(triangular_factor(np.hstack([after, before])), [after.shape[1]])
    after[:, rank:] = before[:, rank:] = 0
    return scipy.linalg.lstsq(after, before, _RESOLVED, lapack_driver="gelsy")[0]
