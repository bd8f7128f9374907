"""A gate's MPO laid on a stretch of the chain, without the weakest pairs of their directions.

──A──A──A──        A bond of the state and one of the gate run side by side. A pair of their
  │  │  │          directions is kept if the product of their weights passes a threshold.
  W──W──W          That leaves a few hundred pairs out of several thousand.
  │  │  │
"""

from collections.abc import Sequence

import numpy as np

from tngibbs.engines.mpo.gate_mpo import GateMPO
from tngibbs.engines.mpo.tiers import in_tiers, never_rising

_TIER_PAIRS = 30  # that a further tier must save, to repay its calls to NumPy

# The state's weak directions hold long strings, which are stored with small weights. A gate can
# shorten them, so they count for more than their amplitude: by this power of it.
_POWER = 0.7


class Bond:
    """The pairs that are kept on one bond. `trimmed` is the weight of the others."""

    def __init__(self, gate_values: np.ndarray, state_values: np.ndarray, threshold: float) -> None:
        self._gate_values, self._threshold = gate_values, threshold
        self._sizes = never_rising(state_values) ** _POWER
        self.tiers = in_tiers(self.needs(self._sizes), _TIER_PAIRS)
        self.tier_sizes = self._sizes[[tier.start for tier in self.tiers]]
        self.pairs = sum(tier.pairs for tier in self.tiers)
        self.trimmed = sum(
            _squared(gate_values[tier.need :]) * _squared(state_values[tier.directions])
            for tier in self.tiers
        )

    def needs(self, sizes: np.ndarray) -> np.ndarray:
        """How many directions of the gate matter beside each of these of the state."""
        return 1 + (sizes[:, None] * self._gate_values[1:] > self._threshold).sum(axis=1)

    def weights(self) -> np.ndarray:
        """What each pair lacks of its weight on one side. The gate's tensors hold the rest."""
        roots = np.sqrt(self._gate_values)
        parts = [roots[: tier.need, None] * self._sizes[tier.directions] for tier in self.tiers]
        return np.concatenate(parts, axis=None)

    def padded(self, rows: np.ndarray) -> np.ndarray:
        """From one row for each pair to the axes (gate, state, column), with zeros elsewhere."""
        full, start = np.zeros((self.tiers[0].need, len(self._sizes), rows.shape[1])), 0
        for tier in self.tiers:
            part = rows[start : start + tier.pairs]
            full[: tier.need, tier.directions] = part.reshape(tier.need, -1, rows.shape[1])
            start += tier.pairs
        return full


class PairedStretch:
    """`tensors` have the axes (left, 4, right), and all but the first are right isometries.

    An environment has the axes (gate, state, column). Taking a site into it gives a matrix with
    a row for each pair on the next bond, and the columns (the site's letter, the old column).
    """

    def __init__(self, tensors: Sequence[np.ndarray], gate: GateMPO, threshold: float) -> None:
        self.tensors, self._gate = tensors, gate
        self.middle = len(tensors) // 2
        gate_values = [np.ones(1), *gate.values, np.ones(1)]
        self.bonds = [
            Bond(of_gate, of_state, threshold)
            for of_gate, of_state in zip(gate_values, _bond_values(tensors), strict=True)
        ]

    def rightward(self, environment: np.ndarray, site: int) -> np.ndarray:
        """These steps define the approximate gate."""
        near, far = self.bonds[site], self.bonds[site + 1]
        incoming = near.needs(far.tier_sizes) if site <= self.middle else None
        return _extend(environment, self.tensors[site], self._gate.rightward[site], far, incoming)

    def leftward(self, environment: np.ndarray, site: int) -> np.ndarray:
        """Right of the middle, these contract exactly the same network."""
        near, far = self.bonds[site + 1], self.bonds[site]
        incoming = near.needs(far.tier_sizes) if site <= self.middle else None
        return _extend(environment, self.tensors[site].T, self._gate.leftward[site], far, incoming)


def _extend(
    environment: np.ndarray,
    tensor: np.ndarray,
    operator: np.ndarray,
    far: Bond,
    incoming: np.ndarray | None,
) -> np.ndarray:
    """Each tier of `far` may read only so many `incoming` directions of the gate.

    ╭──A──  ╮ the pairs
    ├──W──  ╯ of `far`
    ╰─ │
    """
    columns = environment.shape[2]
    rows, start = np.empty((far.pairs, 4 * columns)), 0
    for index, tier in enumerate(far.tiers):
        read = environment if incoming is None else environment[: incoming[index]]
        part = tensor[:, :, tier.directions].reshape(len(tensor), -1)
        with_state = (part.T @ read).reshape(4 * len(read), -1)
        with_gate = operator[: 4 * tier.need, : len(with_state)] @ with_state
        target = rows[start : start + tier.pairs].reshape(tier.need, -1, 4, columns)
        target[...] = with_gate.reshape(tier.need, 4, -1, columns).swapaxes(1, 2)
        start += tier.pairs
    return rows


def _bond_values(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The amplitude of each direction of each bond, the two outer ones included."""
    centre = tensors[0] / np.linalg.norm(tensors[0])
    weights = [np.square(centre).sum(axis=(1, 2))]
    density = np.eye(len(centre))
    for tensor in (centre, *tensors[1:]):
        rows = tensor.reshape(-1, tensor.shape[2])
        density = rows.T @ (density @ tensor.reshape(len(tensor), -1)).reshape(rows.shape)
        weights.append(density.diagonal())
    return [np.sqrt(np.abs(each)) for each in weights]


def _squared(values: np.ndarray) -> float:
    return float(values @ values)
