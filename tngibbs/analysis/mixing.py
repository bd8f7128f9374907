"""How fast the sampler relaxes, and to what."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tngibbs.engines import spectrum
from tngibbs.engines.base import Setup
from tngibbs.engines.dense import DenseState
from tngibbs.models.hamiltonian import boltzmann_weights
from tngibbs.models.paulis import density_matrix, from_packed, pack, sparse_matrix
from tngibbs.reports.report import Report
from tngibbs.reports.summary import describe, text_table
from tngibbs.sampler.gadgets import exponential
from tngibbs.sampler.protocol import Operation
from tngibbs.simulation.gibbs_sampler import Plan, make_plan
from tngibbs.simulation.job import make_job
from tngibbs.simulation.runner import compile_if_asked, execute
from tngibbs.specs.spec import Spec, checked

MAX_SITES = 10
_COLUMNS = ("gap", "relaxation_time", "trace_distance", "energy_error", "detailed_balance_residual")


@dataclass(frozen=True, eq=False, repr=False)
class Mixing(Report):
    """Small systems have `truncated`, `full` and `step`, and large ones `fit`."""

    truncated: dict[str, Any] | None = None
    full: dict[str, Any] | None = None
    step: dict[str, Any] | None = None
    fit: dict[str, Any] | None = None

    def __repr__(self) -> str:
        def cell(value: float | None) -> str:
            return "unknown" if value is None else f"{value:.6g}"

        if self.fit:
            rows = [
                ["fitted from the run", ""],
                *([k.replace("_", " "), cell(v)] for k, v in self.fit.items()),
            ]
        else:
            tables = [self.truncated or {}, self.full or {}, self.step or {}]
            rows = [["", "truncated Lindbladian", "full Lindbladian", "one step"]]
            rows += [
                [k.replace("_", " "), *(cell(t[k]) for t in tables)]
                for k in (*_COLUMNS, "mixing_time_at_least")
            ]
        return "\n".join([describe(self.spec), "", text_table(rows)])


def mixing(spec: Spec) -> Mixing:
    """Gaps and fixed points up to 10 sites; beyond, the relaxation time fitted from a run.

    >>> round(mixing(Spec(model={"size": 3}, sampler={"beta": 0})).truncated["gap"], 9)
    4.0
    """
    return find_mixing(checked(spec))._announced()


def find_mixing(spec: Spec, progress: Callable[[str], None] = lambda stage: None) -> Mixing:
    started = time.perf_counter()
    changes = {"measure.exact": False, "measure.observables": [], "measure.paulis": []}
    if spec.protocol.jumps == "random":  # one draw has no gap, but the mean over draws has
        changes["protocol.jumps"] = "average"
    plan = make_plan(spec.updated(changes))
    if plan.hamiltonian.sites <= MAX_SITES:
        tables, found = _spectra(plan, progress)
    else:
        progress("the run")
        result = execute(plan)
        floor = max(
            1e-12,
            result.diagnostics.get("truncation_error", 0.0),
            3 * max(result.history.get("stderr", [0])),
        )
        fit, found = fit_relaxation(result.history["energy_density"], plan.tau, floor)
        tables, found = {"fit": fit}, result.diagnostics["warnings"] + found
    diagnostics = {"seconds": time.perf_counter() - started, "warnings": found}
    return Mixing(plan.spec.to_dict(), diagnostics, **tables)


def fit_relaxation(
    energies: Sequence[float], tau: float, floor: float
) -> tuple[dict[str, Any], list[str]]:
    """Fit an exponential to the later of the energy's changes that stand above `floor`."""
    changes = np.abs(np.diff(energies))
    changes = changes[: np.argmax(np.append(changes, 0) <= floor)]

    def rate(part: np.ndarray) -> float:
        return float(-np.polyfit(tau * np.arange(len(part)), np.log(part), 1)[0])

    tail = changes[min(len(changes) // 3, max(0, len(changes) - 4)) :]
    if len(tail) < 4 or rate(tail) <= 0:
        advice = "Raise protocol.steps, lower protocol.tau, or start further from equilibrium."
        return {"relaxation_time": None}, [
            f"The energy shows no decay that can be fitted. {advice}"
        ]
    overall, (early, late) = rate(tail), map(rate, np.array_split(tail, 2))
    spread = abs(early - late) / overall
    fit = {
        "relaxation_time": 1 / overall,
        "uncertainty": spread / overall,
        "relaxation_steps": 1 / (overall * tau),
    }
    return fit, ["The energy's decay is not one exponential, so the fit is rough."] * (
        spread > 0.25
    )


def _spectra(plan: Plan, progress: Callable[[str], None]) -> tuple[dict[str, Any], list[str]]:
    hamiltonian, found = plan.hamiltonian, list(plan.warnings)
    sites, size = hamiltonian.sites, 4**hamiltonian.sites
    setup, tolerance = Setup(hamiltonian.lattice, sites), 1e-10 if sites <= 7 else 1e-5
    energies, basis = np.linalg.eigh(sparse_matrix(hamiltonian.terms, sites).toarray())
    weights = boltzmann_weights(energies, plan.spec.sampler.beta)
    root = (basis * np.sqrt(weights)) @ basis.conj().T
    gibbs = from_packed(pack(root @ root)[None])[0] * 2**sites

    def describe_map(generator: spectrum.Map, gap: float, name: str) -> dict[str, Any]:
        table: dict[str, Any] = dict.fromkeys((*_COLUMNS, "mixing_time_at_least"))
        table["gap"] = max(gap, 0.0)
        table["detailed_balance_residual"] = spectrum.balance_residual(generator, root)
        if gap < 1e-8:
            found.append(f"The {name} has no gap, so its fixed point is not unique.")
            return table
        change = (
            spectrum.fixed_point(generator, gibbs, 1e-10 * min(gap, 1) + 1e-12 * 2**sites) - gibbs
        )
        state = DenseState((gibbs + change).reshape((4,) * sites))
        return table | {
            "relaxation_time": 1 / gap,
            "mixing_time_at_least": math.log(2) / gap,
            "trace_distance": float(np.abs(np.linalg.eigvalsh(density_matrix(change))).sum() / 2),
            "energy_error": float(state.energy(hamiltonian) - weights @ energies) / sites,
        }

    tables = {}
    whole = make_plan(plan.spec.updated({"sampler.radius": sites}), simulate=False)
    for name, source in (("truncated", plan), ("full", whole)):
        progress(f"the {name} Lindbladian")
        terms = [exponential(patch.jumps, 1.0).generator_map() for patch in source.patch_jumps]
        placed = zip(source.covering.balls, source.covering.kinds, strict=True)
        generator = spectrum.sum_of_steps(
            setup, [[[Operation(ball, terms[kind])]] for ball, kind in placed]
        )
        slowest = spectrum.leading_eigenvalue(generator, size, "LR", tolerance)
        tables[name] = describe_map(generator, -slowest.real, f"{name} Lindbladian")

    progress("one step")
    compiled = compile_if_asked(plan)
    found += compiled.warnings if compiled else []
    step = spectrum.sum_of_steps(setup, [make_job(plan, compiled).protocol.step(0)])
    survival = abs(spectrum.leading_eigenvalue(step, size, "LM", tolerance))
    gap = -math.log(max(survival, 1e-16)) / plan.tau
    tables["step"] = describe_map(lambda x: (step(x) - x) / plan.tau, gap, "step")
    tables["step"]["second_eigenvalue"] = survival
    return tables, found
