"""`update = "fused"` on a chain: each gate acts on a sliding window, or is zipped in as an MPO."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.gates import Gates
from tngibbs.engines.linalg import GRAM_CUTOFF
from tngibbs.engines.mpo.chain import Chain, block_size, chain_arrays, chain_network, in_sweep_order
from tngibbs.engines.mpo.gate_cache import GateMPOs
from tngibbs.engines.mpo.layout import along_the_chain, gathering
from tngibbs.engines.mpo.window import SlidingWindow
from tngibbs.sampler.channels import MAX_TRANSFER_QUBITS
from tngibbs.sampler.protocol import Operation, Step

_FEW_PATCHES = 8  # a uniform chain has up to 7; a disordered one has a gate for every site
_CHEAP_GATE = 2e8  # flops, or a few milliseconds: an MPO would never repay the second it takes
_SPLIT_FLOPS = 1000  # times the cube of the bond dimension, for each site that a zip passes
_WINDOW_COPIES = 5  # the window, the gate's result, and the temporaries of splitting it


def _column_flops(qubits: int) -> float:
    """Of a gate on the merged window: a transfer matrix by sectors, or six Kraus operators."""
    return 16**qubits if qubits <= MAX_TRANSFER_QUBITS else 60 * 8**qubits


class FusedUpdate:
    def __init__(self, settings: EngineSettings, place_of: Sequence[int]) -> None:
        self._settings, self._place_of = settings, place_of
        self._gates = Gates(weighted=True)
        self._gate_mpos = GateMPOs(settings.cutoff)

    @staticmethod
    def obstacle(settings: EngineSettings) -> str | None:
        return None

    @staticmethod
    def workspace(settings: EngineSettings) -> float:
        """How many numbers a gate needs beside the state."""
        bond, merged_sites = settings.reachable_bond, settings.largest_patch
        is_uniform = settings.distinct_patches <= _FEW_PATCHES
        if settings.has_few_kraus and settings.cutoff >= GRAM_CUTOFF and is_uniform:
            merged_sites = min(merged_sites, 6)  # a zipped gate takes no more room than this
        return _WINDOW_COPIES * block_size(settings, merged_sites) + 64 * bond**2

    def apply(self, chain: Chain, step: Step) -> tuple[Chain, float, int]:
        """The new chain, the weight that was discarded, and the largest bond on the way."""
        settings = self._settings
        window = SlidingWindow(
            chain_arrays(chain.mps), chain.centre, settings.max_bond, settings.cutoff
        )
        for layer in step:
            for operation, places in in_sweep_order(layer, self._place_of, window.first):
                discarded_before = window.discarded
                if zipped := self._as_mpo(window, operation, places):
                    window.apply(*zipped)
                else:
                    window.apply(self._gates.get(operation.channel, places), sorted(places))
                self._gate_mpos.record_loss(window.discarded - discarded_before)
        mps = chain_network(window.split_up())
        after = Chain(mps, window.last, chain.log_norm + window.log_norm)
        return after, window.discarded, window.largest_bond

    def take_gates_from(self, other: "FusedUpdate") -> None:
        """Nothing that is shared may depend on the cutoff or the bond dimension."""
        self._gates, self._gate_mpos._built = other._gates, other._gate_mpos._built

    def snapshot(self) -> dict[str, float]:
        return {"usual_loss": self._gate_mpos.usual_loss, "gate_error": self._gate_mpos.error}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._gate_mpos.usual_loss = snapshot["usual_loss"]
        self._gate_mpos.error = snapshot["gate_error"]

    def _as_mpo(
        self, window: SlidingWindow, operation: Operation, places: list[int]
    ) -> tuple[list[np.ndarray], list[int]] | None:
        """The gate as an MPO and its places, where that takes less arithmetic than the window."""
        settings, qubits = self._settings, len(places)
        if qubits < MAX_TRANSFER_QUBITS or settings.cutoff < GRAM_CUTOFF:
            return None
        if operation.channel.short_kraus() is None:
            return None
        if qubits == MAX_TRANSFER_QUBITS and settings.distinct_patches > _FEW_PATCHES:
            return None
        first, _ = gathering(sorted(places), len(self._place_of))
        left, right = window.tensors[first].shape[0], window.tensors[first + qubits - 1].shape[2]
        merged_flops = left * right * _column_flops(qubits)
        if merged_flops < _CHEAP_GATE:
            return None

        order = along_the_chain(settings.lattice, operation.sites, places)
        if not self._gate_mpos.has_room_for(operation.channel, order):
            return None
        tensors, error = self._gate_mpos.trimmed(operation.channel, order)
        bond = max(left, right, window.largest_bond)
        merging_flops = 4 * bond**2 * sum(tensor.size for tensor in tensors)
        if merging_flops + _SPLIT_FLOPS * qubits * bond**3 > merged_flops:
            return None
        self._gate_mpos.error = max(self._gate_mpos.error, error)
        return tensors, [places[qubit] for qubit in order]
