"""What a run will cost: a count of its arithmetic, at this machine's measured speed."""

import timeit
from functools import cache
from typing import Any

import numpy as np

from tngibbs.engines.base import Setup
from tngibbs.engines.pepo.star import candidates
from tngibbs.machine.threads import allowed_threads, one_blas_thread
from tngibbs.simulation.gibbs_sampler import Plan

_SETTLING_TIME = 9.0  # of the paper's chain at β = 1, with `average` jumps


@cache
def _flops_per_second() -> float:
    matrix = np.ones((256, 256))
    with one_blas_thread():
        return 2 * 256**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=10))


def forecast(plan: Plan) -> dict[str, Any]:
    """The time is good to a factor of a few. Without `steps`, their number is a guess as well."""
    (name, setup), table = plan.engine(), plan.spec.protocol
    guess = _SETTLING_TIME * max(1.0, plan.spec.sampler.beta) / (3 if table.jumps == "all" else 1)
    steps = int(min(table.max_steps, guess / plan.tau + 1)) if table.steps is None else table.steps
    gates = steps * (max(setup.lattice.cell) + 1 if setup.lattice.cell else setup.lattice.sites)
    seconds = (
        gates
        * _gate_seconds(name, setup)
        * (plan.spec.engine.samples or 1 if name == "trajectories" else 1)
    )
    if compiler := plan.spec.compile:
        layers = (compiler.cz or 0) * (compiler.starts or 0) * (compiler.iterations or 0)
        seconds += 3 * setup.distinct * layers * 2e-5 * 3.5 ** (setup.patch - 3)
    return {
        "engine": name,
        "memory_bytes": plan.memory,
        "steps": steps,
        "steps_guessed": table.steps is None,
        "seconds": seconds,
    }


def _gate_seconds(name: str, setup: Setup) -> float:
    lattice, patch, rate = setup.lattice, setup.patch, _flops_per_second()
    per_entry = 2 * 4**patch if patch <= 5 else 60 * 2**patch
    if name == "dense":
        return 2e-4 + 4**lattice.sites * (per_entry / rate + 1e-9) / allowed_threads()
    if name == "trajectories":
        return 2**lattice.sites * (6 * 2**patch / rate + 6e-9) / allowed_threads()
    bond = min(setup.max_bond, 4 ** min(lattice.sites // 2, 20))
    if name == "pepo":
        update = 5e-3 + 6000 * bond**2 * candidates(bond) ** (patch - 1) / rate
        return (update + (0.03 if lattice.cell else 2e-3)) * (1.6 if setup.bond_check else 1)
    swaps = (
        1 if lattice.kind == "chain" and (lattice.cell or not lattice.periodic[0]) else 2 * patch
    )
    per_column = 4**patch * per_entry
    if not lattice.cell:  # a finite chain applies its widest gates as trains
        per_column = min(per_column, 5e6)
    return (2e-4 + 1200 * bond**3 / rate) * swaps + per_column * bond**2 / rate


def forecast_summary(found: dict[str, Any]) -> str:
    seconds = found["seconds"]
    size, unit = next(
        (s, u)
        for s, u in ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
        if seconds > 2 * s or s == 1
    )
    guessed = " (the number of steps is a guess)" if found["steps_guessed"] else ""
    what = (
        f"{found['points']} point(s), each"
        if "points" in found
        else f"Engine {found['engine']}, {found['steps']} steps,"
    )
    memory = found["memory_bytes"] / 1e9
    return f"{what} in up to {memory:.2f} GB. Roughly {seconds / size:.1f} {unit}{guessed}."
