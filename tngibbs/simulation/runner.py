"""Run a spec, and gather what came of it into a result."""

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tngibbs.baselines.exact import ExactGibbsState
from tngibbs.errors import InputError, announce
from tngibbs.simulation import CHECKPOINT_SECONDS
from tngibbs.simulation.evolution import evolve
from tngibbs.simulation.gibbs_sampler import Plan, make_plan
from tngibbs.simulation.job import Progress, Services, make_job
from tngibbs.simulation.result import Result
from tngibbs.simulation.sampling import sample
from tngibbs.simulation.settling import judge
from tngibbs.specs.spec import Spec, checked

if TYPE_CHECKING:
    from tngibbs.simulation.compilation import Compilation

_ALONE = Services()


def run(
    spec: Spec,
    *,
    progress: Progress | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    scheduler: str | None = None,
) -> Result:
    """Simulate the spec's protocol.

    With `out`, the result is stored in that folder, with a checkpoint every `checkpoint_every`
    seconds. `resume` continues or extends what is there. Trajectories run on the Dask cluster at
    `scheduler`, if one is given.

    Bad input raises `InputError` before any work. Whatever may make the numbers wrong is issued
    as an `AccuracyWarning`, and listed in `result.diagnostics["warnings"]`.

    >>> result = run(Spec(model={"size": 4}, protocol={"steps": 10}))
    >>> round(result.final["energy_density"], 2)
    -0.31
    """
    plan = make_plan(checked(spec))
    services = (
        Services(progress, scheduler=scheduler) if progress else Services(scheduler=scheduler)
    )
    result = execute_in(
        plan, Path(out) if out else None, resume, overwrite, checkpoint_every, services
    )
    announce(result.diagnostics["warnings"])
    return result


def execute_in(
    plan: Plan,
    folder: Path | None,
    resume: bool = False,
    overwrite: bool = False,
    interval: float = CHECKPOINT_SECONDS,
    services: Services = _ALONE,
    compiler: Callable[[Plan], "Compilation | None"] | None = None,
    show: Callable[[Result], None] = lambda result: None,
) -> Result:
    """Execute a plan in a folder, if there is one. `show` gets the result even if storing fails."""
    if resume and not folder:
        raise InputError("--resume needs the run's folder. Give it with --out.")
    if services.scheduler and plan.engine()[0] != "trajectories":
        raise InputError(
            "A single run uses a scheduler only for trajectories. Leave it out, or use a sweep."
        )
    with ExitStack() as stack:
        keeper = None
        if folder:
            from tngibbs.simulation.checkpointer import keeping

            keeper = stack.enter_context(keeping(plan, folder, interval, resume, overwrite))
        compiled = (compiler or compile_if_asked)(plan)
        with keeper.catching_signals() if keeper else nullcontext():
            result = execute(plan, replace(services, keeper=keeper), compiled)
        try:
            if folder:
                result.save(folder, overwrite=True)
        finally:
            show(result)
    return result


def compile_if_asked(plan: Plan) -> "Compilation | None":
    if not plan.spec.compile:
        return None
    from tngibbs.simulation.compilation import compile_plan

    return compile_plan(plan)


def execute(
    plan: Plan, services: Services = _ALONE, compiled: "Compilation | None" = None
) -> Result:
    started, compiled = time.perf_counter(), compiled or compile_if_asked(plan)
    table, observables, name = plan.spec.protocol, plan.observables, plan.engine()[0]
    outcome = (sample if name == "trajectories" else evolve)(make_job(plan, compiled), services)

    energies, found = outcome.energies, plan.warnings + outcome.warnings
    found += services.keeper.warnings if services.keeper else []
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
