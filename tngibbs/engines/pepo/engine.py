"""The PEPO engine: star gates on a gauged network with the shape of the lattice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.engines.base import EngineSettings, only_fused
from tngibbs.engines.gauged.engine import GaugedEngine
from tngibbs.engines.gauged.network import Network
from tngibbs.engines.pepo.infinite import InfiniteState
from tngibbs.engines.pepo.pruning import Pruner
from tngibbs.engines.pepo.quimb_update import update_star_with_quimb
from tngibbs.engines.pepo.star import candidates, update_star
from tngibbs.engines.pepo.state import MAX_LETTERS, Contraction, PEPOState
from tngibbs.engines.pepo.tucker import StarGate, decompose
from tngibbs.errors import InputError
from tngibbs.models.state import State
from tngibbs.sampler.channels import Channel
from tngibbs.sampler.protocol import Operation, Step

if TYPE_CHECKING:
    from tngibbs.engines.importing.operator import PauliOperator

MAX_STAR_SITES = 6
_UPDATES = {"fused": update_star, "quimb": update_star_with_quimb}
_FEW_LOOPS = 10  # too few to take over the trace, so pruning would only cost accuracy

_LOOP_GAIN = 1.3
"""On a lattice, many paths lead to the same site and their errors add up, which a tree does not
know. So weak directions count this much more, in the squared norm, for each bond they cross."""


class PEPOEngine(GaugedEngine):
    """With `bond_check`, a second network runs beside the first at a lower bond dimension."""

    default_bond = 4

    def __init__(self, settings: EngineSettings, bloch: np.ndarray) -> None:
        lattice = settings.lattice
        self._loops = 0 if lattice.kind == "chain" else len(lattice.bonds) - lattice.sites + 1
        super().__init__(settings, bloch, _LOOP_GAIN if self._loops > 0 else 1.0)
        self._stars: dict[Channel, StarGate] = {}
        self._gate_error = 0.0
        self._check_run: PEPOEngine | None = None
        if settings.bond_check and settings.max_bond > 1:
            lower = replace(settings, max_bond=3 * settings.max_bond // 4, bond_check=False)
            self._check_run = PEPOEngine(lower, bloch)
            self._check_run._stars = self._stars

    @staticmethod
    def obstacle(settings: EngineSettings) -> str | None:
        if settings.radius > 1:
            return f"it takes radius 0 or 1, not {settings.radius}"
        if settings.largest_patch > MAX_STAR_SITES:
            return f"it takes sites with up to {MAX_STAR_SITES - 1} neighbours"
        if (letters := settings.longest_string) > MAX_LETTERS:
            return f"it measures Pauli strings of up to {MAX_LETTERS} letters, not {letters}"
        return only_fused(settings) if settings.lattice.cell else None

    @staticmethod
    def memory(settings: EngineSettings) -> float:
        sites, bond = settings.lattice.sites, settings.reachable_bond
        degree = settings.largest_patch - 1
        if settings.update == "quimb":  # each of a leaf's 16 maps multiplies its bond
            centre = 4 * (16 * bond) ** degree
        else:  # the fused kernel enlarges half of the bonds at a time
            half = degree // 2
            centre = 16 * 16**half * (bond * candidates(bond)) ** (degree - half)
        tensors = 8 * sites * (2 * bond) ** degree  # the specific heat doubles each bond
        gates = 16.0**settings.largest_patch * (5 + 3 * settings.distinct_patches)
        boundaries = 16 * sites * bond * settings.boundary_bond**2
        return 8.0 * (3 * centre + tensors + gates + boundaries)

    def _hold(self, arrays: Sequence[np.ndarray]) -> None:
        super()._hold(arrays)
        self._pruner = Pruner(self.network) if self._loops > _FEW_LOOPS else None

    def load(self, operator: "PauliOperator") -> float:
        if self._check_run:
            self._check_run.load(operator)
        return super().load(operator)

    def advance(self, step: Step) -> None:
        super().advance(step)
        if self._check_run:
            self._check_run.advance(step)

    def _apply(self, operation: Operation) -> float:
        settings, (centre, *leaves) = self._settings, operation.sites
        if not set(leaves) <= set(settings.lattice.neighbours[centre]):
            raise InputError(
                f"The pepo engine cannot apply the noise of a SWAP between sites {centre} and "
                f"{leaves[0]}, which share no bond. Use engine.name = 'trajectories' or 'mpo'."
            )
        if operation.channel not in self._stars:
            self._stars[operation.channel] = decompose(operation.channel, settings.gate_cutoff)
        gate = self._stars[operation.channel]
        self._gate_error = max(self._gate_error, gate.error)
        sites = [self._tensor_of[site] for site in operation.sites]
        return _UPDATES[settings.update](self.network, sites, gate, settings.max_bond, self._cutoff)

    def _prune(self) -> float:
        return self._pruner.prune() if self._pruner else 0.0

    def _measurable(self, network: Network) -> PEPOState:
        lattice = self._settings.lattice
        kind = InfiniteState if lattice.cell else PEPOState
        return kind(lattice, network, Contraction(self._settings.boundary_bond, unconverged=set()))

    def snapshot(self) -> dict[str, Any]:
        snapshot = super().snapshot()
        snapshot["peaks"] = list(self._pruner.peaks.values()) if self._pruner else []
        snapshot["gate_error"] = self._gate_error
        if self._check_run:
            snapshot["shadow"] = self._check_run.snapshot()
        return snapshot

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if self._pruner:
            self._pruner.peaks = dict(zip(self.network.bonds, snapshot["peaks"], strict=True))
        self._gate_error = snapshot["gate_error"]
        if self._check_run:  # a run at bond dimension 1 stored none, and is its own lower bond
            self._check_run.restore(snapshot.get("shadow", snapshot))

    def cross_checks(self) -> dict[str, State]:
        checks: dict[str, State] = {"contraction_error": self.state().coarser()}
        if self._check_run:
            checks["bond_drift"] = self._check_run.state()
        return checks

    def diagnostics(self) -> dict[str, Any]:
        found = super().diagnostics()
        del found["truncation_error"]  # the gauge ignores loops, so the bond drift measures it
        return found | {"gate_error": self._gate_error}

    def warnings(self) -> list[str]:
        return [] if self._check_run else super().warnings()

    def failures(self) -> list[str]:
        general = super().failures()  # it measures, and so may add to `unconverged`
        return [
            f"{what} did not converge, so the measured values are unreliable. The state may be "
            "near a phase transition. Raise engine.boundary_bond, or change sampler.beta."
            for what in sorted(self.state().contraction.unconverged)
        ] + general
