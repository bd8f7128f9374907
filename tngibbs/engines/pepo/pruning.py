"""Removal of the fading bond directions that would otherwise take over the trace.

The gauge sees the network as a tree. There, a correlation left over from the transient spreads
along ever longer paths as it fades, and truncation mimics that with a direction of little weight
that passes easily from bond to bond. On a tree that is harmless. On a lattice it closes loops,
whose weight does not fade, and in the end they outweigh the state itself.

So a weak direction is dropped if it is able to spread, and is either fading or so faint that the
loss is negligible. If the state needs it, the gates grow it back.
"""

import numpy as np

from tngibbs.engines.gauged.gauge import GaugedNetwork
from tngibbs.engines.linalg import scale_axis, unfold

_WEAK, _FAINT = 1e-2, 1e-4  # weights, relative to the bond's strongest
_FADED = 0.95  # of a direction's own highest weight so far
_SPREAD = 0.5  # at 1, its paths would multiply faster than they decay


class Pruner:
    def __init__(self, network: GaugedNetwork) -> None:
        self._network = network
        self.peaks = {bond: np.zeros(1) for bond in network.bonds}

    def prune(self) -> float:
        """Returns the weight dropped."""
        network, drops = self._network, []
        for a, b in network.bonds:
            weights = network.roots[a, b] ** 2
            peaks = np.zeros(len(weights))
            known = self.peaks[a, b][: len(weights)]
            peaks[: len(known)] = known
            self.peaks[a, b] = peaks = np.maximum(peaks, weights)
            unwanted = (weights < _WEAK) & ((weights < _FADED * peaks) | (weights < _FAINT))
            unwanted[:2] = False  # in an ordered phase the second is weak, and is the other order
            if unwanted.any():
                unwanted &= self._spread(a, b) * self._spread(b, a) > _SPREAD**2
            if unwanted.any():
                drops.append((a, b, int(unwanted.argmax())))
        dropped = 0.0
        for a, b, kept in drops:
            dropped += network.shorten(a, b, kept)
            self.peaks[a, b] = self.peaks[a, b][:kept]
        return dropped

    def _spread(self, site: int, source: int) -> np.ndarray:
        """For each direction coming from `source`, its amplitude into the other legs' weak ones."""
        network = self._network
        traced, entry = network.array(site)[0], network.axis(site, source) - 1
        exits = [other for other in network.legs[site] if other != source]
        passing, weak_exits = np.zeros(traced.shape[entry]), np.zeros(traced.shape, dtype=int)
        if len(exits) < 2:  # paths cannot multiply here
            return passing
        for other in exits:
            axis, weak = network.axis(site, other) - 1, network.roots[site, other] ** 2 < _WEAK
            # The remaining legs carry their strongest direction.
            in_and_out = np.moveaxis(traced, (entry, axis), (0, 1))
            straight = in_and_out.reshape(*in_and_out.shape[:2], -1)[:, :, 0]
            passing += np.linalg.norm(straight[:, weak], axis=1)
            weak_exits += scale_axis(np.ones_like(weak_exits), axis, weak)
        branching = np.linalg.norm(unfold(traced * (weak_exits > 1), entry), axis=1)
        return np.maximum(passing, 2 * branching) / abs(traced.flat[0])
