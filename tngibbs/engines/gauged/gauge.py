"""A network kept in the simple-update gauge.

      │
──√λ──A──√λ──      Each tensor holds the square root of the weights λ of its bonds. With one
     ╱│            more root on its other legs, it is an isometry onto the remaining leg (up to
    p              λ): the rest of the network then looks like the identity, loops aside.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import quimb.tensor as qtn

from tngibbs.engines.gauged.network import Legs, Network, bond_index
from tngibbs.engines.linalg import scale_axis
from tngibbs.errors import ComputationError

SMALLEST_CUTOFF = 1e-8
"""Updates divide by the weights, and find them from Gram matrices."""

_VANISHED = 0.01 * SMALLEST_CUTOFF  # gauging drops these weights, which no update would keep


class GaugedNetwork(Network):
    """`roots[a, b]` holds √λ, and `environment[a, b]` what stands for all beyond that bond.

    The environment is the roots, with the weak directions raised by up to √`loop_gain`.
    """

    def __init__(self, legs: Legs, arrays: Iterable[np.ndarray], loop_gain: float = 1.0) -> None:
        super().__init__(legs, arrays)
        self._loop_gain = loop_gain
        self.roots: dict[tuple[int, int], np.ndarray] = {}
        self.environment: dict[tuple[int, int], np.ndarray] = {}
        for a, b in self.bonds:
            self.set_roots(a, b, np.ones(self.array(a).shape[self.axis(a, b)]))

    def gain(self, weights: np.ndarray) -> np.ndarray:
        return np.sqrt(self._loop_gain / (1 + (self._loop_gain - 1) * weights**2))

    @property
    def largest_bond(self) -> int:
        return max(map(len, self.roots.values()), default=1)

    def dress(
        self, site: int, array: np.ndarray, skip: Sequence[int], power: int = 1
    ) -> np.ndarray:
        """Multiply in the environment (or with power −1 take it out) on all legs but `skip`."""
        for axis, other in enumerate(self.legs[site], 1):
            if other not in skip:
                array = scale_axis(array, axis, self.environment[site, other] ** power)
        return array

    def store(self, site: int, array: np.ndarray) -> None:
        """Scales are dropped: every value is a ratio to the trace."""
        largest = np.abs(array).max()
        if not 0 < largest < np.inf:
            raise ComputationError("The state vanished or overflowed. Raise engine.max_bond.")
        self.tensors[site].modify(data=np.ascontiguousarray(array) / largest)

    def set_weights(self, a: int, b: int, values: np.ndarray) -> np.ndarray:
        return self.set_roots(a, b, np.sqrt(values / values[0]))

    def set_roots(self, a: int, b: int, roots: np.ndarray) -> np.ndarray:
        self.roots[a, b] = self.roots[b, a] = roots
        self.environment[a, b] = self.environment[b, a] = roots * self.gain(roots**2)
        return roots

    def shorten(self, a: int, b: int, kept: int) -> float:
        """Keep a bond's strongest directions. Returns the share of the squared norm dropped."""
        weights = self.roots[a, b] ** 2
        for site, other in ((a, b), (b, a)):
            self.store(site, self.array(site).take(range(kept), self.axis(site, other)))
        self.set_weights(a, b, weights[:kept])
        return float(weights[kept:] @ weights[kept:] / (weights @ weights))

    def regauge(self, tolerance: float, sweeps: int) -> float:
        """Sweep to and fro over the bonds until their weights rest. Returns the last change."""
        change, bonds = 0.0, self.bonds
        for _ in range(sweeps):
            change = max((self._regauge_bond(*bond) for bond in bonds), default=0.0)
            if change < tolerance:
                break
            bonds = bonds[::-1]
        return change

    def _regauge_bond(self, a: int, b: int) -> float:
        """quimb's `gauge_all_simple` repeats this same step, but has no place for the loop gain."""
        bond = bond_index(a, b)
        gauges = {
            bond_index(site, other): self.environment[site, other]
            for site in (a, b)
            for other in self.legs[site]
        }
        del gauges[bond]  # the two tensors hold its weights already
        qtn.tensor_gauge_simple_bond(
            self.tensors[a],
            self.tensors[b],
            gauges,
            smudge=0.0,
            fuse_multibonds=False,
            bond_ind=bond,
        )
        values = gauges[bond]
        values = values[values > _VANISHED * values[0]]
        old_weights = self.roots[a, b][: len(values)] ** 2
        roots = self.set_weights(a, b, values)
        for site, other in ((a, b), (b, a)):
            axis = self.axis(site, other)
            kept = self.array(site).take(range(len(roots)), axis)
            self.store(site, scale_axis(kept, axis, roots))
        return float(np.abs(roots**2 - old_weights).max())
