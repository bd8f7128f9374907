"""Run a spec, and gather what came of it into a result."""

import math
import time
import warnings
from typing import TYPE_CHECKING, Any

from tngibbs.baselines.exact import ExactGibbsState
from tngibbs.errors import AccuracyWarning
from tngibbs.study.evolution import evolve
from tngibbs.study.job import Progress, make_job
from tngibbs.study.plan import Plan, make_plan
from tngibbs.study.result import Result
from tngibbs.study.sampling import sample
from tngibbs.study.settling import judge
from tngibbs.study.spec import Spec

if TYPE_CHECKING:
    from tngibbs.study.compilation import Compilation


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
    if plan.spec.compile and not compiled:
        from tngibbs.study.compilation import compile_plan

        compiled = compile_plan(plan)
    table, observables, name = plan.spec.protocol, plan.observables, plan.engine()[0]
    outcome = (sample if name == "trajectories" else evolve)(make_job(plan, compiled), progress)

    energies, found = outcome.energies, plan.warnings + outcome.warnings
    steps = list(range(len(energies)))
    settling = outcome.settling or judge(energies, table.tolerance, noisy=True)
    if table.steps is None and not settling.settled:
        found.append(
            f"The energy has not settled after {steps[-1]} steps: the last one moved it by "
            f"{abs(energies[-1] - energies[-2]):.1e}. Raise protocol.max_steps or protocol.tau."
        )
    diagnostics = outcome.diagnostics | {
        "settled": settling.settled,
        "energy_drift": settling.drift if math.isfinite(settling.drift) else None,
        "distinct_patches": len(plan.covering.patches),
        "seconds": time.perf_counter() - started,
        "warnings": found + (compiled.warnings if compiled else []),
    }
    if compiled:
        diagnostics["gadgets"] = compiled.report
        diagnostics["cz_per_site"] = steps[-1] * compiled.program.cz_per_site_and_step
    history: dict[str, list[Any]] = {
        "step": steps,
        "time": [k * plan.tau for k in steps],
        "energy_density": energies,
    }
    return Result(
        spec=plan.spec.to_dict(),
        engine=name,
        history=history | outcome.columns,
        final=outcome.final,
        stderr=outcome.stderr,
        diagnostics=diagnostics,
        gibbs=observables.measure(ExactGibbsState(observables))
        if plan.spec.measure.exact
        else None,
        state=outcome.state,
    )
