"""The middle cell of a chain, closed so that it can be repeated.

    ▷──▷──▷──▷──▷──●        →        ▷──▷──(▷──S)──(▷──S)──▷──▷──▷──●
          └─┘
         the cell

Far from the ends the two bonds of a cell hold the same strings, each in a basis of its own. The
seam S turns the one into the other. It is fitted to the strings just before each bond, because
those further back already feel the end of the chain.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg

from tngibbs.engines.linalg import triangular_factor

_FADING = [1.0, *0.2 ** np.arange(13)]  # a letter's weight in the fit, by its distance from the bond
_RESOLVED = 1e-10  # of the strongest direction in the fit
_NEIGHBOURS = 3  # places, whose Pauli strings count as local
_NEAR = 2  # places; local values are compared at least so far on either side of the cell
_E_FOLDS = 1.3  # of the correlations over that reach: two ends' tails then vary by their own size
_MOST_FALL = 5.0  # that a tail is trusted to have over that reach


class Middle:
    """Of arrays (left, 4, right), all but the last of which are left isometries."""

    def __init__(self, tensors: Sequence[np.ndarray], cell: int) -> None:
        self._tensors = list(tensors)
        self._start = start = (len(tensors) - cell) // 2
        left, right = _tracing_vectors(tensors)
        self._cell = self._tensors[start : start + cell]
        self._cell[-1] = self._cell[-1] @ _seam(tensors, left, start, cell)
        trace_factor = left[start] @ self._traced() @ right[start] / (left[start] @ right[start])
        self._cell[-1] /= trace_factor

    def _traced(self) -> np.ndarray:
        return reduce(np.matmul, [tensor[:, 0] for tensor in self._cell])

    def repeated(self, length: int) -> list[np.ndarray]:
        """The chain with cells put into its middle, up to `length` places."""
        cells, left_over = divmod(length - len(self._tensors), len(self._cell))
        assert cells >= 0 and not left_over
        return self._tensors[: self._start] + self._cell * cells + self._tensors[self._start :]

    def error(self) -> float:
        """How far the repeats' weighted local strings may be from those of an endless chain.

        It is infinite if correlations reach from the cell to the ends.
        """
        start, cell = self._start, len(self._cell)
        length = self._correlation_length()
        reach = max(_NEAR, cell / 2, _E_FOLDS * length)
        if not reach + _NEIGHBOURS <= start:
            return math.inf
        side = math.ceil(reach)
        own = _local_values(self._tensors, range(start - side, start + cell + side))
        variation = max(np.ptp(own[offset::cell], axis=0).max() for offset in range(cell))
        fall = math.cosh(min(side / length, _MOST_FALL)) - 1 if length else _MOST_FALL
        from_the_ends = variation / min(fall, _MOST_FALL)

        cells = math.ceil((2 * side + _NEIGHBOURS) / cell)
        longer = self.repeated(len(self._tensors) + cells * cell)
        repeats = _local_values(longer, range(start, start + cells * cell))
        from_the_seam = np.abs(repeats.reshape(cells, cell, -1) - own[side : side + cell]).max()
        return float(from_the_ends + from_the_seam)

    def _correlation_length(self) -> float:
        """In places, from the second eigenvalue of the traced cell. The first is 1."""
        sizes = np.sort(np.abs(np.linalg.eigvals(self._traced())))
        if len(sizes) < 2 or not sizes[-2]:
            return 0.0
        return -len(self._cell) / math.log(sizes[-2]) if sizes[-2] < 1 else math.inf


def _seam(
    tensors: Sequence[np.ndarray], left: Sequence[np.ndarray], start: int, cell: int
) -> np.ndarray:
    """From the bond after the cell to the one before it, up to a factor.

    The two bonds' directions are expanded side by side in the strings before them.
    """
    first = max(0, start - len(_FADING))
    after, before = left[first + cell][None], left[first][None]
    for place in range(first, start):
        weights = np.array([1.0, *[_FADING[start - 1 - place]] * 3])[:, None]
        halves = [
            np.tensordot(after, tensors[place + cell] * weights, 1),
            np.tensordot(before, tensors[place] * weights, 1),
        ]
        both = np.concatenate(halves, axis=2).reshape(4 * len(after), -1)
        after, before = np.hsplit(triangular_factor(both), [halves[0].shape[2]])
    return scipy.linalg.lstsq(after, before, _RESOLVED, lapack_driver="gelsy")[0]


def _tracing_vectors(tensors: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each bond, what traces out the places on its left, and on its right, up to factors."""
    left, right = [np.ones(1)], [np.ones(1)]
    for forward, backward in zip(tensors, reversed(tensors), strict=True):
        left.append(_unit(left[-1] @ forward[:, 0]))
        right.append(_unit(backward[:, 0] @ right[-1]))
    return left, right[::-1]


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (math.sqrt(vector @ vector) or 1.0)


def _local_values(tensors: Sequence[np.ndarray], places: range) -> np.ndarray:
    """A row for each place: the weighted strings on it and its neighbours."""
    left, right = _tracing_vectors(tensors)
    rows = []
    for place in places:
        first = place - _NEIGHBOURS // 2
        strings = left[first][None]
        for tensor in tensors[first : first + _NEIGHBOURS]:
            strings = (strings @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        values = strings @ right[first + _NEIGHBOURS]
        rows.append(values / values[0])
    return np.array(rows)
