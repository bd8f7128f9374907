"""Step a density operator through a protocol, watch its energy, and measure it."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.engines.base import Engine
from tngibbs.engines.choice import engine_class
from tngibbs.errors import ComputationError, InputError
from tngibbs.machine.threads import one_blas_thread
from tngibbs.models.observables import Observables, differences
from tngibbs.simulation.job import Job, Outcome, Services
from tngibbs.simulation.settling import Settling, judge

if TYPE_CHECKING:
    from tngibbs.simulation.checkpoint import Checkpoint

_ENERGY_LIMIT = 1e-3  # of the energy scale
_REMEDIES = {
    "bond_drift": ("drifts with the bond dimension", "engine.max_bond"),
    "contraction_error": ("depends on how the network is contracted", "engine.boundary_bond"),
}


class _Evolution:
    def __init__(self, job: Job) -> None:
        self._job, self._table = job, job.plan.spec.protocol
        self.name, self.setup = job.plan.engine()
        self.engine: Engine = engine_class(self.name, self.setup)(self.setup, job.bloch)
        self.energies: list[float] = []
        self.drifts: list[float] = []
        self._judged_from = 0  # a larger bond dimension has to settle anew

    def settling(self) -> Settling:
        noisy = self._table.jumps == "random" or self.name != "dense"
        return judge(self.energies[self._judged_from :], self._table.tolerance, noisy)

    def record(self) -> None:
        hamiltonian = self._job.hamiltonian
        self.energies.append(energy := self.engine.state().energy(hamiltonian) / hamiltonian.sites)
        if not math.isfinite(energy):
            raise ComputationError(
                f"The energy is {energy} after step {len(self.energies) - 1}. "
                "Raise engine.max_bond."
            )
        if lower := self.engine.cross_checks().get("bond_drift"):
            self.drifts.append(abs(lower.energy(hamiltonian) / lower.sites - energy))

    def finished(self) -> bool:
        done = len(self.energies) - 1
        if self._table.steps is None:
            return done >= self._table.max_steps or self.settling().settled
        return done >= self._table.steps

    def snapshot(self) -> dict[str, Any]:
        history = {"energies": np.array(self.energies), "drifts": np.array(self.drifts)}
        return history | {"judged_from": self._judged_from, "engine": self.engine.snapshot()}

    def restore(self, stored: "Checkpoint") -> None:
        self.engine.restore(stored.tree["engine"])
        self.energies, self.drifts = (stored.tree[key].tolist() for key in ("energies", "drifts"))
        done, steps = len(self.energies) - 1, self._table.steps
        grown = self.setup.max_bond > stored.spec["engine"].get("max_bond", math.inf)
        if steps is not None and steps < done + grown:
            raise InputError(
                f"The stored run has already taken {done} steps, and they cannot be redone. "
                f"Set protocol.steps above {done}, or use another folder."
            )
        if self.engine.cross_checks().get("bond_drift") and not self.drifts:
            self.drifts = [math.nan] * len(self.energies)  # bond dimension 1 has none below it
        self._judged_from = done if grown else stored.tree["judged_from"]


def evolve(job: Job, services: Services) -> Outcome:
    run, observables = _Evolution(job), job.plan.observables
    with one_blas_thread() if run.name == "pepo" else nullcontext():
        if services.resumed:
            run.restore(services.resumed)
        else:
            run.record()
        engine, energies, drifts, setup = run.engine, run.energies, run.drifts, run.setup
        services.progress(len(energies) - 1, energies[-1])
        while not run.finished():
            services.offer(run.snapshot)
            engine.advance(job.protocol.step(len(energies) - 1))
            run.record()
            services.progress(len(energies) - 1, energies[-1])
        services.offer(run.snapshot, last=True)

        if job.readout:
            engine.advance(job.readout)
        state = engine.state()
        final, diagnostics, warnings = observables.measure(state), engine.diagnostics(), []
        for check, other in engine.cross_checks().items():
            diagnostics[check] = differences(final, observables.measure(other))
            warnings += _judge_differences(check, diagnostics[check], final, observables)
        warnings = (
            engine.failures()
            + engine.warnings(setup.longest)
            + warnings
            + observables.unphysical(final)
        )
    if drifts and np.nanmax(drifts) > 10 * _ENERGY_LIMIT * observables.energy_scale:
        warnings.append(
            f"The history drifts with the bond dimension, by {np.nanmax(drifts):.1e} at step "
            f"{np.nanargmax(drifts)}, so it is unreliable, and the final state may be too, even "
            "if two bond dimensions agree on it. See history.bond_drift, and check a small lattice "
            "with the dense or trajectories engine."
        )
    columns = {"bond_drift": [None if math.isnan(d) else d for d in drifts]} if drifts else {}
    return Outcome(energies, final, diagnostics, warnings, run.settling(), columns, state=state)


def _judge_differences(
    check: str, found: Mapping[str, float], final: Mapping[str, Any], observables: Observables
) -> list[str]:
    limits = {
        "energy_density": _ENERGY_LIMIT * observables.energy_scale,
        "specific_heat": max(1e-3, 0.02 * abs(final.get("specific_heat", 0.0))),
    }
    large = [
        f"the {key.replace('_', ' ')} by {value:.1e}"
        for key, value in found.items()
        if not value <= limits.get(key, 5e-3)
    ]
    cause, setting = _REMEDIES[check]
    return [f"The result {cause}: {', '.join(large)}. Raise {setting}."] if large else []
