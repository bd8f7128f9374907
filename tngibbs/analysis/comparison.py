"""The run beside the baseline, with its error split by cause.

A ladder of protocols leads from the run to the Gibbs state, and each rung removes one
approximation. The differences between rungs add up to the whole error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from tngibbs.analysis.baseline import find_baseline
from tngibbs.circuits.noise import Noise
from tngibbs.engines.choice import PEPS
from tngibbs.reports.report import Report
from tngibbs.reports.summary import describe, value_table
from tngibbs.reports.tables import Summary
from tngibbs.sampler.channels import MAX_TRANSFER_QUBITS
from tngibbs.simulation.result import Result
from tngibbs.simulation.runner import complete
from tngibbs.simulation.simulation import Simulation
from tngibbs.specs.spec import Spec, checked

COMPARISON_FILE = "comparison.json"
REMEDIES = {
    "bond_dimension": "raise engine.max_bond, or lower engine.cutoff",
    "noise": "lower noise.p, or use fewer gates with compile.cz and protocol.steps",
    "compilation": "raise compile.cz or compile.thermal_weight",
    "random_draw": "average over circuits, with protocol.jumps = 'average'",
    "finite_time": "raise protocol.steps, or leave it out",
    "gadget": "use protocol.channel = 'balanced', or lower protocol.tau",
    "radius": "raise sampler.radius, or try sampler.envelope = 'flat'",
}
_LABELS = {"gadget": "step size and gadget", "radius": "truncation radius"}
_SETTLING = 1e-6
_SHORT_STEP = 0.2  # τ‖L‖² of the coarsest of the three runs that are extrapolated to τ = 0


def label(part: str) -> str:
    return _LABELS.get(part, part.replace("_", " "))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Report):
    """A run beside its baseline, with the error split by cause. It prints as tables.

    Attributes
    ----------
    run, baseline : dict
        The `to_dict()` of the `Result` and of the `Baseline`.
    error : float
        The run's energy density less the baseline's.
    parts : dict
        For each cause, a signed `value`, its `uncertainty`, and whether it is `resolved`. The
        values add up to `error`. docs/errors.md lists the causes.
    largest, remedy : str or None
        The largest resolved part, and the setting that shrinks it.
    spec, diagnostics : dict
        The spec, and the `warnings`.

    Examples
    --------
    >>> found = compare(Spec(model={"size": 4}, sampler={"beta": 3}))
    >>> found.largest, found.parts["radius"]["resolved"]
    ('radius', True)
    """

    run: dict[str, Any]
    baseline: dict[str, Any]
    error: float
    parts: dict[str, dict[str, Any]]
    largest: str | None
    remedy: str | None

    def _summary(self) -> Summary:
        rows = [["cause", "energy density", "uncertainty", ""]]
        for name, part in self.parts.items():
            size = "unknown" if part["uncertainty"] is None else f"{part['uncertainty']:.0e}"
            rows.append(
                [
                    label(name),
                    f"{part['value']:+.2e}",
                    size,
                    "" if part["resolved"] else "unresolved",
                ]
            )
        rows.append(["total", f"{self.error:+.2e}", "", ""])
        verdict = "No part of the error is large enough to be resolved."
        if self.largest:
            verdict = f"The largest part is the {label(self.largest)}. To shrink it, {self.remedy}."
        costs = (
            f"The run took {self.run['diagnostics']['seconds']:.1f} s ({self.run['engine']}), "
            f"and the baseline {self.baseline['diagnostics']['seconds']:.1f} s "
            f"({self.baseline['method']})."
        )
        table = value_table(self.run | {"gibbs": self.baseline["final"]}, "baseline")
        return [describe(self.spec), "", table, "", rows, "", costs, verdict]


class _Rung(NamedTuple):
    """`scatter` is independent from rung to rung. `bias`, from truncation, largely cancels."""

    energy: float
    scatter: float = 0.0
    bias: float = 0.0


def _rung(result: Result) -> _Rung:
    found = result.diagnostics
    scatter = (result.stderr or {}).get("energy_density", 0.0)
    if "steps" not in result.spec["protocol"]:
        scatter += found["energy_drift"] if found["settled"] else math.inf
    checks = [found[k]["energy_density"] for k in ("bond_drift", "contraction_error") if k in found]
    bias = sum(checks) if checks else found.get("truncation_error", 0.0) / 4
    return _Rung(result.final["energy_density"], scatter, bias)


def compare(spec: Spec) -> Comparison:
    """Run the spec, find the baseline, and say which approximation costs most.

    It removes one approximation after another, which takes ten to twenty times as long as the run.

    Parameters
    ----------
    spec : Spec

    Returns
    -------
    Comparison

    Examples
    --------
    >>> compare(Spec(model={"size": 4}, protocol={"steps": 2})).largest
    'finite_time'
    """
    return find_comparison(checked(spec))._announced()


def find_comparison(spec: Spec, progress: Callable[[str], None] = lambda stage: None) -> Comparison:
    simulation = Simulation(spec.updated({"measure.exact": False}))
    sampler = simulation.sampler
    progress("the baseline")
    truth = find_baseline(spec)
    progress("the run")
    result = replace(complete(simulation), state=None)
    compiled = sampler.compilation
    del simulation  # and with it the state, before the next rung needs the memory

    current = sampler.spec.updated({"measure.observables": [], "measure.paulis": []})
    rungs, steps = {"run": _rung(result)}, result.history["step"][-1]

    def climb(part: str, changes: dict[str, Any]) -> _Rung:
        nonlocal current
        progress(f"without the {label(part)}")
        current = current.updated(changes)
        rung = Simulation(current)
        if current.compile:  # the same circuits, whatever the noise
            rung.sampler.compilation = compiled
        return _rung(complete(rung))

    # Truncation goes first, so that the later rungs are sharper.
    if result.diagnostics["max_bond"] and (bond := sampler.spec.engine.max_bond):
        next_bond = {"pepo": max(4, bond + 1), PEPS: bond + 1}
        larger = {
            "engine.max_bond": next_bond.get(result.engine, max(16, 2 * bond)),
            "engine.cutoff": min(1e-8, sampler.spec.engine.cutoff),
        }
        rungs["bond_dimension"] = climb("bond_dimension", larger)
    if compiled and compiled.program.noise != Noise():
        compiled = replace(compiled, program=replace(compiled.program, noise=Noise()))
        current = current.model_copy(update={"noise": None})
        rungs["noise"] = climb("noise", {})
    if compiled:
        current = current.model_copy(update={"compile": None, "noise": None})
        rungs["compilation"] = climb("compilation", {})
    if sampler.spec.protocol.jumps == "random":
        rungs["random_draw"] = climb("random_draw", {"protocol.jumps": "average"})
    if (
        sampler.spec.protocol.steps is not None
        or not result.diagnostics["settled"]
        or sampler.spec.protocol.tolerance > _SETTLING
    ):
        settled = {"protocol.steps": None, "protocol.tolerance": _SETTLING}
        rungs["finite_time"] = climb(
            "finite_time", settled | {"protocol.max_steps": max(2000, 4 * steps)}
        )

    # The truncated Lindbladian's own fixed point, from exact short steps extrapolated to τ = 0.
    limit = {
        "protocol.channel": "exponential",
        "protocol.jumps": "all",
        "protocol.tolerance": _SETTLING,
    }
    if result.stderr or sampler.covering.largest > MAX_TRANSFER_QUBITS:
        limit["protocol.channel"] = "balanced"
    tau = _SHORT_STEP / max(1.0, float(sampler.rates.max()))
    coarse, middle, fine = (climb("gadget", limit | {"protocol.tau": tau / k}) for k in (1, 2, 4))
    linear = 2 * fine.energy - middle.energy
    curvature = (linear - (2 * middle.energy - coarse.energy)) / 3
    scatter = 3 * fine.scatter + 2 * middle.scatter + coarse.scatter / 3 + abs(curvature)
    rungs["gadget"] = _Rung(linear + curvature, scatter, fine.bias)
    rungs["radius"] = _Rung(
        truth.final["energy_density"], truth.error["energy_density"] + fine.bias
    )

    parts = _split(rungs)
    resolved = {
        name: abs(part["value"])
        for name, part in parts.items()
        if part["resolved"] and part["value"]
    }
    largest = max(resolved, key=resolved.__getitem__, default=None)
    found = result.diagnostics["warnings"] + truth.diagnostics["warnings"]
    for name, part in parts.items():
        reach = (
            math.inf if part["uncertainty"] is None else abs(part["value"]) + part["uncertainty"]
        )
        if largest and not part["resolved"] and reach > resolved[largest]:
            found.append(f"The {label(name)} is unresolved, and may be the largest part.")
    return Comparison(
        spec=result.spec,
        diagnostics={"warnings": found},
        run=result.to_dict(),
        baseline=truth.to_dict(),
        error=rungs["run"].energy - rungs["radius"].energy,
        parts=parts,
        largest=largest,
        remedy=REMEDIES[largest] if largest else None,
    )


def _split(rungs: dict[str, _Rung]) -> dict[str, dict[str, Any]]:
    """A cause that the spec does not have is exactly zero."""
    parts, above = {}, rungs["run"]
    for name in REMEDIES:
        value, uncertainty = 0.0, 0.0
        if name in rungs:
            below = rungs[name]
            value = above.energy - below.energy
            uncertainty, above = above.scatter + below.scatter + below.bias, below
        parts[name] = {
            "value": value,
            "uncertainty": uncertainty if math.isfinite(uncertainty) else None,
            "resolved": abs(value) >= 2 * uncertainty,
        }
    if "random_draw" not in rungs:
        del parts["random_draw"]
    return parts
