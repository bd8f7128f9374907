"""A running estimate of the error that truncation has left in a PEPO's local values.

It has two parts. Each step adds the error of its own cuts, as their short loops measure it. What
longer loops add to a value, the cuts do not see, so a share of that counts as error too. The
sampler forgets an error as it forgets anything else, at a rate that its gates give.

Where short loops crowd one another, the cuts miss much of their effect too, and no larger cluster
shows it. There the estimate is at least a share of all that the loops add.
"""

import numpy as np

# These three are fitted. experiments/beyond/pepo_accuracy.py holds them to the dense engine.
_CUT_FACTOR = 1.5  # the error of a short string, over that of the cuts in their own metric
_UNSEEN_SHARE = 0.5  # of what the long loops add to a value
_COLLECTIVE_SLOWING = 4  # long loops matter where spins move together, more slowly than one does

_CROWDED_SHARE = 0.4  # on a tetrahedron, an octahedron and their like, up to all of it is error


class RunningError:
    """Each part is the error of a Pauli string on one site or one bond."""

    def __init__(self, sites: int) -> None:
        self._sites = sites
        self.from_cuts = 0.0
        self.from_loops = 0.0
        self.from_crowding = 0.0
        self._begin_step()

    def _begin_step(self) -> None:
        self._memories = np.ones(self._sites)
        self._squared_error = 0.0

    def start(self, lost: float) -> None:
        """From a state that has `lost` this share of its squared norm per site."""
        self.from_cuts, self.from_loops = _CUT_FACTOR * lost**0.5, 0.0

    def record_gate(self, centre: int, memory: float, gate_error: float, discarded: float) -> None:
        """`gate_error` is relative to the gate's effect, and `discarded` is a squared error."""
        self._memories[centre] *= memory
        self._squared_error += discarded + gate_error**2

    def finish_step(self, discarded: float) -> None:
        """`discarded` is the squared error of the cuts that followed the last gate."""
        added = float((self._squared_error + discarded) / self._sites) ** 0.5
        memory = min(1.0, float(self._memories.max()))
        self.from_cuts = memory * self.from_cuts + _CUT_FACTOR * added
        self.from_loops *= memory ** (1 / _COLLECTIVE_SLOWING)
        self.from_crowding *= memory ** (1 / _COLLECTIVE_SLOWING)
        self._begin_step()

    def record_long_loops(self, effect: float) -> None:
        """`effect` is what loops longer than a bond's own add to the present state's values."""
        self.from_loops = max(self.from_loops, _UNSEEN_SHARE * effect)

    def record_crowded_loops(self, effect: float) -> None:
        """`effect` is what all loops add to the present state's values."""
        self.from_crowding = max(self.from_crowding, _CROWDED_SHARE * effect)

    @property
    def total(self) -> float:
        return max(self.from_cuts + self.from_loops, self.from_crowding)

    def snapshot(self) -> dict[str, float]:
        parts = {"from_cuts": self.from_cuts, "from_loops": self.from_loops}
        return parts | {"from_crowding": self.from_crowding}

    def restore(self, snapshot: dict[str, float]) -> None:
        self.from_cuts, self.from_loops = snapshot["from_cuts"], snapshot["from_loops"]
        self.from_crowding = snapshot["from_crowding"]
