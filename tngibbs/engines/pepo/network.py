"""One tensor for each site, joined along the lattice's bonds and kept in the simple-update gauge.

      │
──√λ──A──√λ──      Each tensor holds the square root of the weights λ of its bonds. With one
     ╱│            more root on its other legs, it is an isometry onto the remaining leg (up to
    p              λ): the rest of the network then looks like the identity, loops aside.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tngibbs.engines.linalg import svd, triangular_factor
from tngibbs.errors import ComputationError

SMALLEST_CUTOFF = 1e-8
"""Updates divide by the weights, and find them from Gram matrices."""


@dataclass
class Network:
    """`tensors[a]` has the Pauli axis first, then one axis for each of `legs[a]`, in order."""

    legs: Sequence[Sequence[int]]
    tensors: list[np.ndarray]

    def axis(self, site: int, other: int) -> int:
        return 1 + self.legs[site].index(other)

    @property
    def bonds(self) -> list[tuple[int, int]]:
        return [(a, b) for a, row in enumerate(self.legs) for b in row if a < b]


def scale_axis(tensor: np.ndarray, axis: int, factors: np.ndarray) -> np.ndarray:
    return tensor * factors.reshape(-1, *(1,) * (tensor.ndim - axis - 1))


def transform_axis(tensor: np.ndarray, axis: int, matrix: np.ndarray) -> np.ndarray:
    """Contract one axis with the rows of `matrix`."""
    return (tensor.swapaxes(axis, -1) @ matrix).swapaxes(axis, -1)


def unfold(tensor: np.ndarray, axis: int) -> np.ndarray:
    """A matrix with `axis` as its rows."""
    return tensor.swapaxes(0, axis).reshape(tensor.shape[axis], -1)


LOOP_GAIN = 1.3
"""On a lattice, many paths lead to the same site and their errors add up, which a tree does not
know. So weak directions count this much more, in the squared norm, for each bond they cross."""


class GaugedNetwork(Network):
    def __init__(
        self, legs: Sequence[Sequence[int]], vectors: np.ndarray, loop_gain: float
    ) -> None:
        tensors = [v.reshape(4, *(1,) * len(row)) for v, row in zip(vectors, legs, strict=True)]
        super().__init__(legs, tensors)
        self.roots = {(a, b): np.ones(1) for a, row in enumerate(legs) for b in row}
        self.outside = dict(self.roots)  # the environment: the roots, times their gain
        self._loop_gain = loop_gain

    def gain(self, weights: np.ndarray) -> np.ndarray:
        return np.sqrt(self._loop_gain / (1 + (self._loop_gain - 1) * weights**2))

    @property
    def largest_bond(self) -> int:
        return max(map(len, self.roots.values()), default=1)

    def dress(
        self, site: int, tensor: np.ndarray, skip: Sequence[int], power: int = 1
    ) -> np.ndarray:
        """Multiply in the environment (or with power −1 take it out) on all legs but `skip`."""
        for axis, other in enumerate(self.legs[site], 1):
            if other not in skip:
                tensor = scale_axis(tensor, axis, self.outside[site, other] ** power)
        return tensor

    def store(self, site: int, tensor: np.ndarray) -> None:
        """Scales are dropped: every value is a ratio to the trace."""
        largest = np.abs(tensor).max()
        if not 0 < largest < np.inf:
            raise ComputationError("The state vanished or overflowed. Raise engine.max_bond.")
        self.tensors[site] = np.ascontiguousarray(tensor) / largest

    def set_weights(self, a: int, b: int, values: np.ndarray) -> np.ndarray:
        return self.set_roots(a, b, np.sqrt(values / values[0]))

    def set_roots(self, a: int, b: int, roots: np.ndarray) -> np.ndarray:
        self.roots[a, b] = self.roots[b, a] = roots
        self.outside[a, b] = self.outside[b, a] = roots * self.gain(roots**2)
        return roots

    def shorten(self, a: int, b: int, kept: int) -> float:
        """Keep a bond's strongest directions. Returns the weight dropped."""
        weights = self.roots[a, b] ** 2
        for site, other in ((a, b), (b, a)):
            self.store(site, self.tensors[site].take(range(kept), self.axis(site, other)))
        self.set_weights(a, b, weights[:kept])
        return float(weights[kept:] @ weights[kept:] / (weights @ weights))

    def regauge(self, tolerance: float, sweeps: int) -> float:
        """Belief propagation on the norm, bond by bond. Returns the last change of a weight."""
        change = 0.0
        for sweep in range(sweeps):
            change = max((self._regauge(*bond) for bond in self.bonds[:: (-1) ** sweep]), default=0)
            if change < tolerance:
                break
        return change

    def _regauge(self, a: int, b: int) -> float:
        axes = self.axis(a, b), self.axis(b, a)
        first, second = (
            triangular_factor(unfold(self.dress(site, self.tensors[site], [other]), axis).T)
            for site, other, axis in ((a, b, axes[0]), (b, a, axes[1]))
        )
        left, values, right = svd(first @ second.T)
        kept = int(np.sum(values > 0.01 * SMALLEST_CUTOFF * values[0]))
        old, scale = self.roots[a, b][:kept] ** 2, values[:kept] ** -0.5
        self.store(a, transform_axis(self.tensors[a], axes[0], second.T @ right[:kept].T * scale))
        self.store(b, transform_axis(self.tensors[b], axes[1], first.T @ left[:, :kept] * scale))
        return float(np.abs(self.set_weights(a, b, values[:kept]) ** 2 - old).max())
