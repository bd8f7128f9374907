"""The middle cell of a chain: whether the ends still show in it, and how well it repeats."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tngibbs.engines.gates import LETTER_WEIGHTS
from tngibbs.engines.mpo.seam import closed_cell
from tngibbs.engines.mpo.strings import mirrored, strings_on, tracing_vectors
from tngibbs.engines.mpo.tiers import never_rising

_REPEATS = 12  # places that are put in, to test the repeats far from the original

# Truncation makes local values jitter along the chain by up to ten cutoffs. So an end's influence
# is followed down to where it still stands out, and extrapolated from there.
_VISIBLE, _NEGLIGIBLE = 30.0, 0.5  # cutoffs


class Local(NamedTuple):
    """The Pauli strings that matter lie within so many `places`, and have so many `letters`."""

    places: int
    letters: int


class Middle:
    """Of arrays (left, 4, right), all but the last of which are left isometries."""

    def __init__(self, tensors: Sequence[np.ndarray], cell: int, local: Local) -> None:
        self._tensors, self._local = list(tensors), local
        self._start = (len(tensors) - cell) // 2
        self._cell, self._is_stable = closed_cell(tensors, self._start, self._start + cell)
        self._values = _local_values(tensors, local.places)

    def repeated(self, length: int) -> list[np.ndarray]:
        """The chain with cells put into its middle, up to `length` places. The trace stays."""
        cells, left_over = divmod(length - len(self._tensors), len(self._cell))
        assert cells >= 0 and not left_over
        return self._tensors[: self._start] + self._cell * cells + self._tensors[self._start :]

    def needed_length(self, cutoff: float) -> float:
        """At which the ends would change the cell by less than truncation at `cutoff` does.

        An end shows in the local values near it, and the cell may be correlated with it. The answer
        is infinite if the cell does not repeat well.
        """
        if not (self._is_stable and self.error < _VISIBLE * cutoff):
            return math.inf
        cell = len(self._cell)
        changes = np.abs(self._values[cell:] - self._values[:-cell]).max(axis=1)
        half = len(changes) // 2
        tails = changes[:half], changes[: half - 1 : -1], _correlations(self._tensors, self._start)
        reach = max(_reach(tail / cutoff) for tail in tails)
        return 2 * reach + cell + self._local.places + 1

    @cached_property
    def error(self) -> float:
        """How far a local string's value in the repeats may be from that in the cell itself."""
        cell, first = len(self._cell), self._start - self._local.places // 2
        cells = math.ceil(_REPEATS / cell)
        longer = self.repeated(len(self._tensors) + cells * cell)
        repeats = _local_values(longer, self._local.places)[first + cells // 2 * cell :][:cell]
        largest = np.abs(repeats - self._values[first : first + cell]).max()
        return float(largest / LETTER_WEIGHTS[1] ** self._local.letters)


def _reach(sizes: np.ndarray) -> float:
    """The places over which an influence dies out, from its `sizes` in cutoffs along them.

    Below what is visible it is taken to decay at its mean rate above that.
    """
    below_visible = np.log(_VISIBLE / never_rising(np.maximum(sizes, _NEGLIGIBLE)))
    visible = float(np.interp(0.0, below_visible, np.arange(len(sizes))))
    decay = visible / max(-below_visible[0], math.log(_VISIBLE))
    return visible + decay * math.log(_VISIBLE / _NEGLIGIBLE)


def _correlations(tensors: Sequence[np.ndarray], bond: int) -> np.ndarray:
    """By distance, the largest weighted ⟨P Q⟩ − ⟨P⟩⟨Q⟩ of the pair before `bond` and another."""
    left, right = tracing_vectors(tensors), tracing_vectors(mirrored(tensors))[::-1]
    rows, sizes = strings_on(tensors[bond - 2 : bond], left[bond - 2][None]), []
    for place in range(bond, len(tensors) - 1):
        both = strings_on(tensors[place : place + 2], rows) @ right[place + 2]
        both = both.reshape(len(rows), -1) / both[0]
        sizes.append(np.abs(both - np.outer(both[:, 0], both[0])).max())
        rows = rows @ tensors[place][:, 0]
    return np.array(sizes)


def _local_values(tensors: Sequence[np.ndarray], places: int) -> np.ndarray:
    """A row for each stretch of so many places, with its weighted strings."""
    left, right = tracing_vectors(tensors), tracing_vectors(mirrored(tensors))[::-1]
    rows = []
    for first in range(len(tensors) - places + 1):
        middle, last = first + places // 2, first + places
        before = strings_on(tensors[first:middle], left[first][None])
        after = strings_on(mirrored(tensors[middle:last]), right[last][None])
        values = (before @ after.T).ravel()
        rows.append(values / values[0])
    return np.array(rows)
