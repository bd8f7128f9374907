"""`update = "quimb"` on a chain: the plain statement of the method.

Each gate is a small MPO. quimb lays it on the state, and compresses the stretch that it covers:

            │  │  │
            W──W──W               →        │  │  │  │  │
         │  │  │  │  │                     ▷──●──◁──◁──◁
         ▷──●──●──●──◁
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import quimb.tensor as qtn

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.gates import LETTER_WEIGHTS
from tngibbs.engines.mpo.chain import Chain, in_chain_order, in_sweep_order
from tngibbs.engines.mpo.gate_cache import GateMPOs
from tngibbs.sampler.channels import MAX_TRANSFER_QUBITS, MOST_JOINED_PARTS, Channel
from tngibbs.sampler.protocol import Step

_ROUNDING = 1e-14  # a gate's singular values below this share of the largest are noise
_MOST_GATES = 1000  # that are kept; a disordered chain would otherwise fill the memory


class QuimbUpdate:
    def __init__(self, settings: EngineSettings, place_of: Sequence[int]) -> None:
        self._settings, self._place_of = settings, place_of
        self._gates: dict[tuple[Channel, tuple[int, ...]], list[np.ndarray]] = {}
        self.gate_mpos = GateMPOs(settings.cutoff)

    @staticmethod
    def obstacle(settings: EngineSettings) -> str | None:
        if settings.largest_patch > MAX_TRANSFER_QUBITS and not settings.has_few_kraus:
            return (
                f"past {MAX_TRANSFER_QUBITS} sites a patch, engine.update = 'quimb' needs "
                f"one-ancilla gadgets and at most {MOST_JOINED_PARTS} couplings"
            )
        return None

    @staticmethod
    def workspace(settings: EngineSettings) -> float:
        """How many numbers a gate needs beside the state: each bond grows by the gate's own."""
        gate_bond = 16 ** min(settings.largest_patch // 2, 2)
        grown = min(gate_bond * settings.reachable_bond, 4 ** min(settings.lattice.sites // 2, 20))
        return 4 * grown**2 * (settings.largest_patch + 3)

    def apply(self, chain: Chain, step: Step) -> tuple[Chain, float, int]:
        """The new chain, the weight that was discarded, and the largest bond on the way."""
        mps, centre, log_norm = chain.mps.copy(), chain.centre, chain.log_norm
        discarded = 0.0
        for layer in step:
            for operation, places in in_sweep_order(layer, self._place_of, centre):
                gate = self._gate(operation.channel, places)
                lost = self._apply_gate(mps, gate, sorted(places), centre)
                centre = min(places)
                log_norm += math.log(mps[centre].norm())
                mps[centre].normalize_()
                self.gate_mpos.record_loss(lost)
                discarded += lost
        return Chain(in_chain_order(mps), centre, log_norm), discarded, mps.max_bond() or 1

    def _apply_gate(
        self, mps: Any, gate: Sequence[np.ndarray], places: list[int], centre: int
    ) -> float:
        """Leaves the centre on the gate's first place. Returns the share of the norm² dropped."""
        first, last = places[0], places[-1]
        mps.canonicalize_((first, last), cur_orthog=centre)
        _lay_on(mps, gate, places)
        stretch = [mps.site_tag(place) for place in range(first, last + 1)]
        _, covered = mps.partition(stretch, which="any", inplace=True)
        norm_before = covered.norm(optimize="greedy")
        qtn.tensor_network_1d_compress(
            covered,
            site_tags=stretch,
            method="direct",
            max_bond=self._settings.max_bond,
            cutoff=self._settings.cutoff,
            cutoff_mode="rel",
            optimize="greedy",
            permute_arrays=False,
            inplace=True,
        )
        mps |= covered
        return max(0.0, 1 - float(mps[first].norm() / norm_before) ** 2)

    def _gate(self, channel: Channel, places: Sequence[int]) -> list[np.ndarray]:
        """The gate's tensors (left, out, in, right), from its first place to its last."""
        order = tuple(np.argsort(places).tolist())
        if channel.qubits > MAX_TRANSFER_QUBITS:  # its transfer matrix would take gigabytes
            tensors, error = self.gate_mpos.trimmed(channel, order)
            self.gate_mpos.error = max(self.gate_mpos.error, error)
            return tensors
        if (channel, order) not in self._gates:
            if len(self._gates) >= _MOST_GATES:
                self._gates.clear()
            self._gates[channel, order] = _factorize(channel, places)
        return self._gates[channel, order]


def _factorize(channel: Channel, places: Sequence[int]) -> list[np.ndarray]:
    weights = reduce(np.kron, [LETTER_WEIGHTS] * channel.qubits)
    matrix = channel.transfer_matrix() * np.outer(weights, 1 / weights)
    ranks = np.argsort(np.argsort(places)).tolist()
    mpo = qtn.MatrixProductOperator.from_dense(
        matrix, dims=4, sites=ranks, cutoff=_ROUNDING, cutoff_mode="rel"
    )
    mpo.permute_arrays("ludr")
    arrays = [mpo[rank].data for rank in range(channel.qubits)]
    arrays[0] = arrays[0][None]
    arrays[-1] = arrays[-1][..., None]
    return arrays


def _lay_on(mps: Any, gate: Sequence[np.ndarray], places: Sequence[int]) -> None:
    """Add the gate's tensors to the network, uncontracted. Their outputs become its open legs."""
    bonds = [qtn.rand_uuid() for _ in range(len(places) + 1)]
    for index, (array, place) in enumerate(zip(gate, places, strict=True)):
        letter, old_letter = mps.site_ind(place), qtn.rand_uuid()
        mps.reindex_({letter: old_letter})
        legs = [bonds[index], letter, old_letter, bonds[index + 1]]
        tensor = qtn.Tensor(array, legs, tags=mps.site_tag(place))
        mps |= tensor.squeeze(include=[bonds[0], bonds[-1]])
