"""Run a spec: step the engine, watch the energy, measure."""

import math
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.baselines.exact import ExactGibbsState
from tngibbs.circuits.noise import pauli_damping
from tngibbs.engines.choice import ENGINES
from tngibbs.errors import AccuracyWarning, ComputationError
from tngibbs.sampler.protocol import Operation
from tngibbs.study.plan import Plan, make_plan
from tngibbs.study.result import Result
from tngibbs.study.settling import judge
from tngibbs.study.spec import Spec

if TYPE_CHECKING:
    from tngibbs.study.compilation import Compilation

Progress = Callable[[int, float], None]
"""Called with the number of steps done and the energy density."""


def run(spec: Spec, *, progress: Progress | None = None) -> Result:
    """Simulate the spec's protocol.

    Bad input raises `InputError` before any work. Whatever may make the numbers wrong is issued
    as an `AccuracyWarning`, and listed in `result.diagnostics["warnings"]`.

    >>> result = run(Spec(model={"size": 4}, protocol={"steps": 10}))
    >>> round(result.final["energy_density"], 2)
    -0.31
    """
    result = execute(make_plan(spec), progress)
    for message in result.diagnostics["warnings"]:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def execute(
    plan: Plan, progress: Progress | None = None, compiled: "Compilation | None" = None
) -> Result:
    started = time.perf_counter()
    table, hamiltonian, observables = plan.spec.protocol, plan.hamiltonian, plan.observables
    if plan.spec.compile and not compiled:
        from tngibbs.study.compilation import compile_plan

        compiled = compile_plan(plan)
    protocol = compiled.program.protocol() if compiled else plan.protocol()
    name, setup = plan.engine()
    engine = ENGINES[name](setup, compiled.program.initial(plan.bloch) if compiled else plan.bloch)
    visibility = 1 - 2 * compiled.program.noise.readout if compiled else 1.0
    hamiltonian = hamiltonian.damped(visibility)
    noisy = table.jumps == "random" or name != "dense"

    energies: list[float] = []
    while True:
        energies.append(engine.state().energy(hamiltonian) / hamiltonian.sites)
        done = len(energies) - 1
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
        engine.advance(protocol.step(done))

    if visibility < 1:
        readout = pauli_damping(np.array([1, visibility, visibility, visibility]))
        engine.advance([[Operation((site,), readout) for site in range(hamiltonian.sites)]])
    state = engine.state()
    final = observables.measure(state)
    settling = judge(energies, table.tolerance, noisy)
    longest = max(map(len, observables.paulis.values()), default=0)
    found = plan.warnings + engine.warnings(longest) + observables.unphysical(final)
    if table.steps is None and not settling.settled:
        found.append(
            f"The energy has not settled after {done} steps: the last one moved it by "
            f"{abs(energies[-1] - energies[-2]):.1e}. Raise protocol.max_steps or protocol.tau."
        )
    diagnostics: dict[str, Any] = engine.diagnostics() | {
        "settled": settling.settled,
        "energy_drift": settling.drift if math.isfinite(settling.drift) else None,
        "distinct_patches": len(plan.covering.patches),
        "seconds": time.perf_counter() - started,
        "warnings": found,
    }
    if compiled:
        found += compiled.warnings
        diagnostics["gadgets"] = compiled.report
        diagnostics["cz_per_site"] = done * compiled.program.cz_per_site_and_step
    steps = list(range(done + 1))
    return Result(
        spec=plan.spec.to_dict(),
        engine=name,
        history={"step": steps, "time": [k * plan.tau for k in steps], "energy_density": energies},
        final=final,
        diagnostics=diagnostics,
        gibbs=observables.measure(ExactGibbsState(observables))
        if plan.spec.measure.exact
        else None,
        state=state,
    )
