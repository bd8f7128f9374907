"""The PEPO engine: star gates on a gauged network with the shape of the lattice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.gates import LETTER_WEIGHTS
from tngibbs.engines.pepo.infinite import InfiniteState
from tngibbs.engines.pepo.network import (
    LOOP_GAIN,
    SMALLEST_CUTOFF,
    GaugedNetwork,
    Network,
    scale_axis,
)
from tngibbs.engines.pepo.pruning import Pruner
from tngibbs.engines.pepo.star import candidates, update_star
from tngibbs.engines.pepo.state import MAX_LETTERS, Contraction, PEPOState
from tngibbs.engines.pepo.tucker import StarGate, decompose
from tngibbs.engines.truncation import TruncationBudget
from tngibbs.errors import InputError
from tngibbs.machine.threads import one_blas_thread
from tngibbs.models.state import State
from tngibbs.sampler.channels import Channel
from tngibbs.sampler.protocol import Operation, Step

MAX_STAR_SITES = 6
_GAUGE_TOLERANCE, _GAUGE_SWEEPS, _GAUGE_LIMIT = 1e-4, 20, 1e-3
_FEW_LOOPS = 10  # too few to take over the trace, so pruning would only cost accuracy
_NEGATIVITY_LIMIT = 1e-3


class PEPOEngine(Engine):
    """With `setup.bond_check`, a second network runs beside the first at a lower bond dimension."""

    default_bond = 4

    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        lattice, self._setup = setup.lattice, setup
        self._cell: Sequence[int] = lattice.cell or range(lattice.sites)
        size = max(self._cell) + 1
        legs = [[self._cell[other] for other in row] for row in lattice.neighbours[:size]]
        vectors = np.insert(bloch[:size], 0, 1.0, axis=1) * LETTER_WEIGHTS
        loops = 0 if lattice.kind == "chain" else len(lattice.bonds) - lattice.sites + 1
        self.network = GaugedNetwork(legs, vectors, LOOP_GAIN if loops > 0 else 1.0)
        self._cutoff = max(setup.cutoff, SMALLEST_CUTOFF)
        self._stars: dict[Channel, StarGate] = {}
        self._pruner = Pruner(self.network) if loops > _FEW_LOOPS else None
        self._budget, self._gauge_change, self._gate_error = TruncationBudget(setup), 0.0, 0.0
        self._state: PEPOState | None = None
        self._shadow: PEPOEngine | None = None
        if setup.bond_check and setup.max_bond > 1:
            lower = replace(setup, max_bond=3 * setup.max_bond // 4, bond_check=False)
            self._shadow = type(self)(lower, bloch)
            self._shadow._stars = self._stars

    @staticmethod
    def obstacle(setup: Setup) -> str | None:
        if setup.radius > 1:
            return f"it takes radius 0 or 1, not {setup.radius}"
        if setup.patch > MAX_STAR_SITES:
            return f"it takes sites with up to {MAX_STAR_SITES - 1} neighbours"
        return too_long(setup)

    @staticmethod
    def memory(setup: Setup) -> float:
        lattice = setup.lattice
        bond, degree = min(setup.max_bond, 4 ** min(lattice.sites // 2, 20)), setup.patch - 1
        centre = 16 * (16 * candidates(bond)) ** min(2, degree) * bond ** max(0, degree - 2)
        tensors = 8 * lattice.sites * (2 * bond) ** degree
        gates = 16.0**setup.patch * (5 + 3 * setup.distinct)
        return 8.0 * (
            3 * centre + tensors + gates + 16 * lattice.sites * bond * setup.boundary_bond**2
        )

    def advance(self, step: Step) -> None:
        self._state = None
        with one_blas_thread():
            discarded = sum(self._apply(operation) for layer in step for operation in layer)
            self._gauge_change = self.network.regauge(_GAUGE_TOLERANCE, _GAUGE_SWEEPS)
            discarded += self._pruner.prune() if self._pruner else 0.0
        copies = len(self._cell) / len(self.network.tensors)
        self._budget.record(discarded * copies, self.network.largest_bond)
        if self._shadow:
            self._shadow.advance(step)

    def _apply(self, operation: Operation) -> float:
        (centre, *leaves), channel = operation
        if not set(leaves) <= set(self._setup.lattice.neighbours[centre]):
            raise InputError(
                f"The pepo engine cannot apply the noise of a SWAP between sites {centre} and "
                f"{leaves[0]}, which share no bond. Use engine.name = 'trajectories' or 'mpo'."
            )
        if channel not in self._stars:
            self._stars[channel] = decompose(channel, self._setup.gate_cutoff)
        sites = [self._cell[site] for site in operation.sites]
        gate = self._stars[channel]
        self._gate_error = max(self._gate_error, gate.error)
        return update_star(self.network, sites, gate, self._setup.max_bond, self._cutoff)

    def state(self) -> PEPOState:
        if self._state is None:
            tensors = [scale_axis(tensor, 0, 1 / LETTER_WEIGHTS) for tensor in self.network.tensors]
            kind = InfiniteState if self._setup.lattice.cell else PEPOState
            network = Network(self.network.legs, tensors)
            self._state = kind(
                self._setup.lattice, network, Contraction(self._setup.boundary_bond, set())
            )
        return self._state

    def snapshot(self) -> dict[str, Any]:
        return {
            "tensors": list(self.network.tensors),
            "roots": [self.network.roots[bond] for bond in self.network.bonds],
            "peaks": list(self._pruner.peaks.values()) if self._pruner else [],
            "gauge_change": self._gauge_change,
            "gate_error": self._gate_error,
            "budget": self._budget.snapshot(),
        } | ({"shadow": self._shadow.snapshot()} if self._shadow else {})

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.network.tensors, self._state = list(snapshot["tensors"]), None
        for bond, roots in zip(self.network.bonds, snapshot["roots"], strict=True):
            self.network.set_roots(*bond, roots)
        if self._pruner:
            self._pruner.peaks = dict(zip(self.network.bonds, snapshot["peaks"], strict=True))
        self._gauge_change, self._gate_error = snapshot["gauge_change"], snapshot["gate_error"]
        self._budget.restore(snapshot["budget"])
        if self._shadow:
            self._shadow.restore(snapshot.get("shadow", snapshot))

    def cross_checks(self) -> dict[str, State]:
        checks: dict[str, State] = {"contraction_error": self.state().coarser()}
        return checks | ({"bond_drift": self._shadow.state()} if self._shadow else {})

    def diagnostics(self) -> dict[str, Any]:
        found = self._budget.diagnostics()
        del found["truncation_error"]  # the gauge ignores loops, so the bond drift measures it
        return found | {
            "gate_error": self._gate_error,
            "gauge_residual": self._gauge_change,
        }

    def warnings(self, longest: int) -> list[str]:
        return [] if self._shadow else self._budget.warnings(longest)

    def failures(self) -> list[str]:
        negativity = self.state().negativity()
        found = [
            f"{what} did not converge, so the measured values are unreliable. The state may be "
            "near a phase transition. Raise engine.boundary_bond, or change sampler.beta."
            for what in sorted(self.state().contraction.doubts)
        ]
        if self._gauge_change > _GAUGE_LIMIT:
            found.append(
                f"The PEPO's gauge did not converge (residual {self._gauge_change:.0e}), so its "
                "truncation was not optimal. Raise engine.max_bond, or lower protocol.tau."
            )
        if negativity > _NEGATIVITY_LIMIT:
            found.append(
                f"Unphysical result: a bond's reduced state has the eigenvalue {-negativity:.1e}, "
                "a sign that the trace is vanishing. Raise engine.max_bond."
            )
        return found


def too_long(setup: Setup) -> str | None:
    if setup.longest > MAX_LETTERS:
        return f"it measures Pauli strings of up to {MAX_LETTERS} letters, not {setup.longest}"
    return None
