"""The true Gibbs values of a spec's model, by the best classical method that applies."""

import time
from dataclasses import dataclass
from typing import Any

from tngibbs.baselines.answer import Effort
from tngibbs.baselines.choice import METHODS, choose_methods
from tngibbs.errors import ComputationError
from tngibbs.machine.memory import require_memory
from tngibbs.reports.report import Report
from tngibbs.reports.summary import describe, scalars, text_table
from tngibbs.simulation.gibbs_sampler import build_observables, model_defaults
from tngibbs.specs.model import build_model
from tngibbs.specs.spec import BaselineSpec, Spec, checked

_WARN_AT, _FAIL_AT = 2e-3, 2e-2  # the energy's error, as a share of the energy scale


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(Report):
    """`final` is laid out as in a `Result`; `error` has one estimate for each observable."""

    method: str
    final: dict[str, Any]
    error: dict[str, float]

    def __repr__(self) -> str:
        rows = [["observable", "value", "error"]]
        for key, error in self.error.items():
            size = f"{error:.0e}" if error else "exact"
            rows += [[k, f"{v:z.10f}", size] for k, v in scalars({key: self.final[key]}).items()]
        methods = " and ".join(self.diagnostics["methods"])
        cost = f"Method {methods}, {self.diagnostics['seconds']:.1f} s."
        return "\n".join([describe(self.spec), "", text_table(rows), "", cost])


def baseline(spec: Spec) -> Baseline:
    """The Gibbs state's observables. Only [model], β, [measure] and [baseline] matter.

    A method that does not converge raises `ComputationError`.

    >>> chain = Spec(model={"name": "transverse_field_ising", "size": "infinite"})
    >>> found = baseline(chain)
    >>> found.method, round(found.final["energy_density"], 5)
    ('free_fermions', -0.14205)
    """
    return find_baseline(checked(spec))._announced()


def find_baseline(spec: Spec) -> Baseline:
    started, table = time.perf_counter(), spec.baseline or BaselineSpec()
    observables = build_observables(spec, build_model(spec.model))
    names = choose_methods(table.method, observables)
    sites = observables.hamiltonian.sites
    require_memory(
        {
            "Use another baseline.method, or a smaller model.size.": max(
                METHODS[n].memory(sites) for n in names
            )
        }
    )
    effort = Effort(**table.model_dump(exclude={"method"}))

    final, error, diagnostics = (dict[str, Any]() for _ in range(3))
    found: list[str] = []
    for name in reversed(names):
        answer = METHODS[name].solve(observables, effort)
        final |= answer.final
        error |= answer.error
        diagnostics |= answer.details
        found += answer.warnings
        share = answer.error["energy_density"] / (observables.energy_scale or 1.0)
        remedy = "baseline.samples" if name == "typicality" else "baseline.max_bond"
        message = (
            f"The {name} baseline has not converged: its energy density is uncertain by "
            f"{answer.error['energy_density']:.1e}. Raise {remedy}."
        )
        if not share <= _FAIL_AT:
            raise ComputationError(message)
        found += [message] if share > _WARN_AT else []
    if "specific_heat" not in observables.names:
        final.pop("specific_heat", None)
    diagnostics |= {"methods": names, "seconds": time.perf_counter() - started, "warnings": found}
    filled = spec.updated(model_defaults(spec)).to_dict()
    return Baseline(filled, diagnostics, names[0], final, {key: error[key] for key in final})
