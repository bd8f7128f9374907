"""Step a density operator through a protocol, watch its energy, and measure it."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine
from tngibbs.engines.choice import engine_class
from tngibbs.engines.threads import one_blas_thread
from tngibbs.errors import ComputationError
from tngibbs.models.observables import Observables, differences
from tngibbs.study.job import Job, Outcome, Progress
from tngibbs.study.settling import judge

_ENERGY_LIMIT = 1e-3  # of the energy scale
_REMEDIES = {
    "bond_drift": ("drifts with the bond dimension", "engine.max_bond"),
    "contraction_error": ("depends on how the network is contracted", "engine.boundary_bond"),
}


def evolve(job: Job, progress: Progress | None) -> Outcome:
    plan = job.plan
    table, observables = plan.spec.protocol, plan.observables
    name, setup = plan.engine()
    engine: Engine = engine_class(name, setup)(setup, job.bloch)
    noisy = table.jumps == "random" or name != "dense"

    with one_blas_thread() if name == "pepo" else nullcontext():
        energies: list[float] = []
        drifts: list[float] = []
        while True:
            energies.append(engine.state().energy(job.hamiltonian) / job.hamiltonian.sites)
            done = len(energies) - 1
            if lower := engine.cross_checks().get("bond_drift"):
                drifts.append(abs(lower.energy(job.hamiltonian) / lower.sites - energies[-1]))
            if not math.isfinite(energies[-1]):
                raise ComputationError(
                    f"The energy is {energies[-1]} after step {done}. Raise engine.max_bond."
                )
            if progress:
                progress(done, energies[-1])
            if table.steps is None:
                if done == table.max_steps or judge(energies, table.tolerance, noisy).settled:
                    break
            elif done == table.steps:
                break
            engine.advance(job.protocol.step(done))

        if job.readout:
            engine.advance(job.readout)
        state = engine.state()
        final, diagnostics, warnings = observables.measure(state), engine.diagnostics(), []
        for check, other in engine.cross_checks().items():
            diagnostics[check] = differences(final, observables.measure(other))
            warnings += judge_differences(check, diagnostics[check], final, observables)
        warnings = (
            engine.failures()
            + engine.warnings(setup.longest)
            + warnings
            + observables.unphysical(final)
        )
    if drifts and max(drifts) > 10 * _ENERGY_LIMIT * observables.energy_scale:
        warnings.append(
            f"The history drifts with the bond dimension, by {max(drifts):.1e} at step "
            f"{np.argmax(drifts)}, so the way to the final state is unreliable. See "
            "history.bond_drift; trajectories on a small lattice give the dynamics exactly."
        )
    settling = judge(energies, table.tolerance, noisy)
    columns = {"bond_drift": drifts} if drifts else {}
    return Outcome(energies, final, diagnostics, warnings, settling, columns, state=state)


def judge_differences(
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
