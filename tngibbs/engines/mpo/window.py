"""The fused kernel of a chain: a window of merged sites, which gates act on as it slides.

    ▷──▷──[ window ]──◁──◁        ▷ left isometry   ◁ right isometry
    │  │   │  │  │    │  │        each open leg runs over I, X, Y, Z

All the weight is in the window, so each truncation there is optimal for the whole chain. When
the window slides by one site it sheds a tensor on one side and absorbs one on the other: a single
decomposition for each gate of a sweep.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from tngibbs.engines.gates import Gate
from tngibbs.engines.linalg import GRAM_CUTOFF, split, thin_qr
from tngibbs.engines.mpo.fitting import fit
from tngibbs.engines.mpo.gate_mpo import GateMPO
from tngibbs.engines.mpo.layout import gathering
from tngibbs.engines.mpo.marginals import ExactGate, exact_marginals, matched
from tngibbs.engines.mpo.pairs import PairedStretch
from tngibbs.engines.mpo.staircase import slide
from tngibbs.engines.mpo.strings import mirrored

_RESCALE_EVERY = 32  # sites, or a long chain's trace would underflow
_LARGE_BLOCK = 25_000  # numbers; in a smaller one the staircase saves less than it costs


class SlidingWindow:
    """Takes the arrays (left, 4, right) of a chain of norm 1, with its centre at `centre`.

    The window covers the places `first` to `last`. The norm stays 1: `log_norm` gathers the
    factors that are taken out, and `discarded` the weights that truncating the bonds drops.
    `omitted` gathers the weights that the gates leave out beforehand. If the chain is cut out of
    a longer one, `ends` must be set to the two vectors that trace out the rest.
    """

    def __init__(
        self,
        tensors: Sequence[np.ndarray],
        centre: int,
        max_bond: int,
        cutoff: float,
        least_bond: int = 1,
    ) -> None:
        # One memory layout makes a resumed run round as the original did.
        self.tensors = [np.ascontiguousarray(tensor) for tensor in tensors]
        self.first = self.last = centre
        self._window = self.tensors[centre]
        self.max_bond, self.cutoff, self.least_bond = max_bond, cutoff, least_bond
        self.ends = np.ones(1), np.ones(1)
        self.log_norm = 0.0
        self.discarded = self.omitted = 0.0
        self.largest_bond = max(map(len, tensors))

    @contextmanager
    def gathered(self, places: Sequence[int]) -> Iterator[range]:
        """Swap the tensors at `places` together, into that order, and afterwards back again."""
        first, swaps = gathering(places, len(self.tensors))
        for place in swaps:
            self._swap(place)
        yield range(first, first + len(places))
        for place in reversed(swaps):
            self._swap(place)

    def columns(self, stretch: range) -> int:
        """About how many pairs of directions the two bonds round a stretch have."""
        left = len(self._window if stretch[0] == self.first else self.tensors[stretch[0]])
        return left * self.tensors[stretch[-1]].shape[2]

    def apply(self, gate: Gate, stretch: range, negligible: float) -> None:
        """Act on the merged sites. The share `negligible` of their weight may be left out."""
        first, last = stretch[0], stretch[-1]
        is_large = self.columns(stretch) * 4 ** len(stretch) >= _LARGE_BLOCK and len(stretch) > 2
        if is_large and self.cutoff >= GRAM_CUTOFF:
            self._focus(first, last - 1)
            self._slide(gate, negligible)
        else:
            self._focus(first, last)
            self._window = gate(self._window)

    def apply_mpo(self, mpo: GateMPO, exact: ExactGate, stretch: range, threshold: float) -> float:
        """Fit the stretch from its nearer end. Returns the weight that was trimmed from the MPO."""
        from_the_right = self.first + self.last > stretch[0] + stretch[-1]
        tensors = self.centred_at(stretch[-1] if from_the_right else stretch[0])
        old = tensors[stretch.start : stretch.stop]
        left = _traced(self.ends[0], tensors[: stretch.start])
        right = _traced(self.ends[1], [tensor.T for tensor in tensors[: stretch[-1] : -1]])
        marginals = exact_marginals(old, exact, left, right)
        if from_the_right:
            old, mpo, marginals = mirrored(old), mpo.mirrored, mirrored(marginals)
            left, right = right, left
        paired = PairedStretch(old, mpo, threshold)
        fitted, discarded = fit(paired, self.max_bond, self.cutoff)
        new = matched(fitted, marginals, left, right)

        norm = float(np.linalg.norm(new[0]))
        new[0] /= norm
        tensors[stretch.start : stretch.stop] = mirrored(new) if from_the_right else new
        self._window = tensors[self.first]
        self._enter(norm, discarded, max(map(len, new)))
        return sum(bond.trimmed for bond in paired.bonds)

    def centred_at(self, place: int) -> list[np.ndarray]:
        """Split the window into single sites, with the weight on `place`. Returns all tensors."""
        self._focus(place, place)
        self.tensors[place] = self._window
        return self.tensors

    def _slide(self, gate: Gate, negligible: float) -> None:
        """Absorb the next site, apply the gate, and shed the first site."""
        window, tensor = self._window, self.tensors[self.last + 1]
        limits = self.max_bond, self.cutoff, self.least_bond
        part, omitted = slide(window, tensor, gate, negligible, *limits)
        self.omitted += omitted
        self.tensors[self.first] = part.isometry.reshape(len(window), 4, -1)
        self._window = part.rest.reshape(len(part.rest), tensor.shape[2], -1).swapaxes(1, 2)
        self.first, self.last = self.first + 1, self.last + 1
        self._enter(part.norm, part.discarded, len(part.rest))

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
        isometry, rest = thin_qr(matrix)
        self.tensors[self.first] = isometry.reshape(len(self._window), -1, isometry.shape[1])
        self.first += 1
        self._absorb_right(rest)

    def _step_left(self) -> None:
        matrix = self._window.reshape(len(self._window), -1)
        isometry, rest = thin_qr(matrix.T)
        self.tensors[self.last] = isometry.T.reshape(isometry.shape[1], -1, self._window.shape[2])
        self.last -= 1
        self._absorb_left(rest.T)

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
        isometry, rest, norm, discarded = split(matrix, self.max_bond, self.cutoff, self.least_bond)
        self._enter(norm, discarded, len(rest))
        return isometry, rest

    def _enter(self, norm: float, discarded: float, bond: int) -> None:
        self.log_norm += math.log(norm)
        self.discarded += discarded
        self.largest_bond = max(self.largest_bond, bond)


def _traced(vector: np.ndarray, tensors: Sequence[np.ndarray]) -> np.ndarray:
    """The vector that traces out these sites, up to a factor."""
    for count, tensor in enumerate(tensors):
        vector = vector @ tensor[:, 0]
        if count % _RESCALE_EVERY == 0:
            vector /= np.linalg.norm(vector) or 1.0
    return vector
