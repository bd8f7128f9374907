"""The fused kernel of a chain: a window of merged sites, which gates act on as it slides.

    ▷──▷──[ window ]──◁──◁        ▷ left isometry   ◁ right isometry
    │  │   │  │  │    │  │        each open leg runs over I, X, Y, Z

All the weight is in the window, so each truncation there is optimal for the whole chain. When
the window slides by one site it sheds a tensor on one side and absorbs one on the other: a single
decomposition for each gate of a sweep.
"""

import math
from collections.abc import Sequence

import numpy as np

from tngibbs.engines.gates import Gate
from tngibbs.engines.linalg import GRAM_CUTOFF, orthonormalize, split
from tngibbs.engines.mpo.layout import gathering


class SlidingWindow:
    """Takes the arrays (left, 4, right) of a chain of norm 1, with its centre at `centre`.

    The window covers the places `first` to `last`. The norm stays 1: `log_norm` gathers the
    factors that are taken out, and `discarded` the weights that truncation drops.
    """

    def __init__(
        self, tensors: Sequence[np.ndarray], centre: int, max_bond: int, cutoff: float
    ) -> None:
        # One memory layout makes a resumed run round as the original did.
        self.tensors = [np.ascontiguousarray(tensor) for tensor in tensors]
        self.first = self.last = centre
        self._window = self.tensors[centre]
        self.max_bond, self.cutoff = max_bond, cutoff
        self.log_norm = 0.0
        self.discarded = 0.0
        self.largest_bond = max(map(len, tensors))

    def apply(self, gate: Gate | Sequence[np.ndarray], places: Sequence[int]) -> None:
        """Act on the tensors at `places`, which are first swapped together, into that order.

        The gate acts on the merged window, or is itself an MPO of tensors (left, out, in, right).
        """
        first, swaps = gathering(places, len(self.tensors))
        for place in swaps:
            self._swap(place)
        if callable(gate):
            self._focus(first, first + len(places) - 1)
            self._window = gate(self._window)
        else:
            self._zip(gate, first)
        for place in reversed(swaps):
            self._swap(place)

    def split_up(self) -> list[np.ndarray]:
        """Split the window into single sites, and return all the tensors."""
        self._focus(self.last, self.last)
        self.tensors[self.last] = self._window
        return list(self.tensors)

    def _zip(self, gate: Sequence[np.ndarray], first: int) -> None:
        """Merge the gate's MPO in from the left, with room to spare, then truncate going back.

        ▷──carried──A──◁
              ╰─────W──
        """
        # On the way in, the far side is not yet orthonormal, so a cut cannot be trusted to rank
        # the directions. Half as many again keeps the radius-3 tests at the window's accuracy.
        room = self.max_bond + self.max_bond // 2 + 4
        self._focus(first, first)
        self.tensors[first] = self._window
        carried = np.eye(len(self._window))[:, :, None]
        for place, operator in enumerate(gate, first):
            block = np.tensordot(carried, self.tensors[place], (1, 0))  # new, gate, in, old
            block = np.tensordot(block, operator, ((1, 2), (0, 2))).swapaxes(1, 2)
            new, _, old, _ = block.shape
            if place == first + len(gate) - 1:
                self._window, self.first, self.last = block.reshape(new, 4, old), place, place
            else:
                part = split(block.reshape(4 * new, -1), room, max(self.cutoff, GRAM_CUTOFF))
                self.tensors[place] = part.isometry.reshape(new, 4, -1)
                carried = part.rest.reshape(len(part.rest), old, -1)
                self.log_norm += math.log(part.norm)
                self.discarded += part.discarded
        while self.first > first:
            self._shed_right()
            self._absorb_left(self._window)
            self.last = self.first

    def _swap(self, place: int) -> None:
        self._focus(place, place + 1)
        left, _, right = self._window.shape
        self._window = (
            self._window.reshape(left, 4, 4, right).swapaxes(1, 2).reshape(left, 16, right)
        )

    def _focus(self, first: int, last: int) -> None:
        """Move the window, shedding before absorbing so that it never outgrows the gate."""
        while self.first < first:
            if self.first == self.last:
                self._step_right()
            else:
                self._shed_left()
        while self.last > last:
            if self.first == self.last:
                self._step_left()
            else:
                self._shed_right()
        while self.last < last:
            self._absorb_right(self._window)
        while self.first > first:
            self._absorb_left(self._window)

    def _absorb_right(self, window: np.ndarray) -> None:
        self.last += 1
        tensor = self.tensors[self.last]
        merged = window.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        self._window = merged.reshape(len(window), -1, tensor.shape[2])

    def _absorb_left(self, window: np.ndarray) -> None:
        self.first -= 1
        tensor = self.tensors[self.first]
        merged = tensor.reshape(-1, len(window)) @ window.reshape(len(window), -1)
        self._window = merged.reshape(len(tensor), -1, window.shape[-1])

    def _step_right(self) -> None:
        matrix = self._window.reshape(-1, self._window.shape[2])
        isometry = orthonormalize(matrix)
        self.tensors[self.first] = isometry.reshape(len(self._window), -1, isometry.shape[1])
        self.first += 1
        self._absorb_right(isometry.T @ matrix)

    def _step_left(self) -> None:
        matrix = self._window.reshape(len(self._window), -1)
        isometry = orthonormalize(matrix.T)
        self.tensors[self.last] = isometry.T.reshape(isometry.shape[1], -1, self._window.shape[2])
        self.last -= 1
        self._absorb_left(matrix @ isometry)

    def _shed_left(self) -> None:
        left, _, right = self._window.shape
        isometry, rest = self._truncate(self._window.reshape(4 * left, -1))
        self.tensors[self.first] = isometry.reshape(left, 4, -1)
        self._window = rest.reshape(len(rest), -1, right)
        self.first += 1

    def _shed_right(self) -> None:
        left, _, right = self._window.shape
        isometry, rest = self._truncate(self._window.reshape(-1, 4 * right).T)
        self.tensors[self.last] = isometry.T.reshape(-1, 4, right)
        self._window = rest.T.reshape(left, -1, len(rest))
        self.last -= 1

    def _truncate(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        isometry, rest, norm, discarded = split(matrix, self.max_bond, self.cutoff)
        self.log_norm += math.log(norm)
        self.discarded += discarded
        self.largest_bond = max(self.largest_bond, len(rest))
        return isometry, rest
