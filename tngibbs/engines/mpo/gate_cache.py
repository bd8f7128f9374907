"""The wide gates that a run has built as MPOs, and how far it trims them."""

from collections.abc import Sequence

import numpy as np

from tngibbs.engines.mpo.gate_mpo import SMALLEST_CUTOFF, GateMPO, build_gate_mpo
from tngibbs.sampler.channels import Channel

_MOST_GATES = 24  # three couplings on each of a uniform chain's patches, at up to 100 MB a gate
_GATE_SHARE = 0.5  # of the amplitude that truncating the state drops: together, 12% more
_MEMORY = 10  # gates, over which the usual loss is averaged


class GateMPOs:
    """A gate need be no more accurate than the truncation of the state that follows it.

    `usual_loss` is the weight that recent gates lost there, and `error` the largest amplitude
    that was trimmed from a gate.
    """

    def __init__(self, cutoff: float) -> None:
        self._cutoff = max(cutoff, SMALLEST_CUTOFF)
        self._built: dict[tuple[Channel, tuple[int, ...]], GateMPO] = {}
        self.usual_loss = 0.0
        self.error = 0.0

    def has_room_for(self, channel: Channel, order: Sequence[int]) -> bool:
        return (channel, tuple(order)) in self._built or len(self._built) < _MOST_GATES

    def trimmed(self, channel: Channel, order: Sequence[int]) -> tuple[list[np.ndarray], float]:
        """The gate's tensors, with its qubits in `order`, and the amplitude that they leave out."""
        key = channel, tuple(order)
        if key not in self._built:
            kraus = channel.short_kraus()
            assert kraus is not None
            self._built[key] = build_gate_mpo(kraus, order)
        gate = self._built[key]
        tensors, lost = gate.trimmed(max(self._cutoff, _GATE_SHARE * self.usual_loss**0.5))
        return tensors, max(lost**0.5, SMALLEST_CUTOFF)

    def record_loss(self, discarded: float) -> None:
        self.usual_loss += (discarded - self.usual_loss) / _MEMORY
