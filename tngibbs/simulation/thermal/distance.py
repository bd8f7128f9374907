"""Each observable's distance from its Gibbs value: exactly, or from clusters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tngibbs.baselines import free_fermions, onsager
from tngibbs.baselines.answer import Answer, Effort
from tngibbs.engines.choice import PEPS
from tngibbs.models.observables import combine
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.result import Result
from tngibbs.simulation.thermal.clusters import cut_weight
from tngibbs.simulation.thermal.coarsening import remaining_change
from tngibbs.simulation.thermal.limits import Sizes, limits_for, sizes_of
from tngibbs.simulation.thermal.trials import Bench, Variant
from tngibbs.specs.spec import Spec

SETTLED_STEPS = 2000
"""The steps after which a cluster stands for the fixed point: the default `protocol.max_steps`."""

_MEANS = ("energy_density", "specific_heat", "magnetization")  # over the sites
_LONGEST_CLOSED_FORM = 1000  # sites, whose free fermions take a fraction of a second
_LARGEST_MONTE_CARLO = 64 * 64  # sites
_COLDEST_MONTE_CARLO = 20  # β times the energy scale, to which a sweep's work is proportional
_SIGNIFICANT = 2.5  # standard errors
_ALIKE = 0.15  # a cluster whose cut weight is this close to the model's needs no correction
_TYPICAL_STRING = 0.5  # the error of a term of H, over that of the worst string
_ZERO = 1e-10  # a Gibbs value that a symmetry forbids


class Distance(NamedTuple):
    """`sizes` and their `limits`. `sources` says how each was found.

    `is_lagging` says that the run is still cooling where its clusters have settled.
    """

    sizes: Sizes
    limits: Sizes
    sources: dict[str, str]
    thermal_energy: float
    is_lagging: bool


def difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """For the observables of `second`."""
    return combine([second, first], lambda values: values[1] - values[0])


def is_trained(spec: Spec) -> bool:
    """Whether the gadgets were trained towards the Gibbs state, so that no error stands alone."""
    return "tuned" in (spec.protocol.channel, spec.compile and spec.compile.method)


def find_distance(
    sampler: GibbsSampler, result: Result, benches: Sequence[Bench], is_product_start: bool
) -> Distance:
    known = _known_values(sampler, result, benches[0])
    errors = sizes_of(result.stderr) if result.stderr else {}
    sources = dict.fromkeys(sizes_of(known), "exact")
    if not known and (sampled := _monte_carlo(sampler, result)):
        known, sources = sampled.final, dict.fromkeys(sampled.final, "sampled")
        errors["energy_density"] = math.hypot(errors["energy_density"], *sampled.error.values())
    sizes, lag = sizes_of(difference(result.final, known)), 0.0
    if errors or set(known) != set(result.final):
        estimates = _from_clusters(sampler, result, benches, is_product_start)
        lag = _lag(result, benches) if is_product_start else 0.0
        estimates["energy_density"] = max(estimates["energy_density"], lag)
        for key, size in estimates.items():
            if key not in sizes:
                sizes[key], sources[key] = size, "clusters"
            elif errors:  # the clusters have no sampling error, so they decide within its range
                reach = _SIGNIFICANT * errors[key]
                sizes[key] = float(np.clip(size, sizes[key] - reach, sizes[key] + reach))
    energy, heat = _thermal_values(sampler, benches, known)
    limits = limits_for(energy, heat, sampler.observables.energy_scale)
    return Distance(sizes, limits, sources, energy, lag > 0)


def _monte_carlo(sampler: GibbsSampler, result: Result) -> Answer | None:
    """The Gibbs energy beside PEPS trajectories, which run where no cluster holds the correlations.

    Its shortest run takes a small part of their time.
    """
    if result.engine != PEPS or sampler.sites > _LARGEST_MONTE_CARLO:
        return None
    from tngibbs.baselines.monte_carlo import method  # it imports numba

    energy_only = replace(sampler.observables, names=(), paulis={})
    too_cold = energy_only.beta * energy_only.energy_scale > _COLDEST_MONTE_CARLO
    if too_cold or method.obstacle(sampler.hamiltonian):
        return None
    answer = method.solve(energy_only, Effort(sweeps=1))
    return None if answer.warnings else answer


def _known_values(sampler: GibbsSampler, result: Result, bench: Bench) -> dict[str, Any]:
    if result.gibbs or bench.is_whole:
        return result.gibbs or bench.gibbs
    for method in (onsager, free_fermions):
        if sampler.sites <= _LONGEST_CLOSED_FORM and not method.obstacle(sampler.hamiltonian):
            values = method.solve(sampler.observables, Effort()).final
            return {key: value for key, value in values.items() if key in result.final}
    return {}


def _thermal_values(
    sampler: GibbsSampler, benches: Sequence[Bench], known: Mapping[str, Any]
) -> tuple[float, float]:
    """The Gibbs energy density without the constant, and the specific heat if it is measured."""

    def value(key: str) -> float:
        if key in known:
            return known[key]
        return sum(bench.cluster.share * bench.gibbs[key] for bench in benches)

    heat = value("specific_heat") if "specific_heat" in sampler.observables.names else 0.0
    if known:
        return value("energy_density") - sampler.hamiltonian.constant / sampler.sites, heat
    return value("energy_density") * _scale_ratio(sampler, benches), heat


def _scale_ratio(sampler: GibbsSampler, benches: Sequence[Bench]) -> float:
    """The model's energy scale over the clusters'. Edges and disorder make them differ."""
    theirs = sum(bench.cluster.share * bench.observables.energy_scale for bench in benches)
    return sampler.observables.energy_scale / theirs if theirs else 1.0


def _from_clusters(
    sampler: GibbsSampler, result: Result, benches: Sequence[Bench], is_product_start: bool
) -> Sizes:
    """A state that the user gave has no copy on a cluster, which then runs to its fixed point."""
    steps = result.history["step"][-1] if is_product_start else SETTLED_STEPS
    tables = [bench.errors(Variant(), steps) for bench in benches]
    sizes: Sizes = {}
    for table in tables:
        for key, size in sizes_of(table).items():
            sizes[key] = max(size, sizes.get(key, 0.0))
    if benches[0].is_whole:
        return sizes
    means = _mean(benches, tables)
    excess = 0.0 if is_trained(sampler.spec) else _cut_ratio(sampler, benches) - 1
    if abs(excess) > _ALIKE:
        radius = _mean(benches, [b.errors(_only_radius(sampler), SETTLED_STEPS) for b in benches])
        means = combine([means, radius], lambda values: values[0] + excess * values[1])
    sizes |= sizes_of(means)
    if sampler.tuning and sampler.lattice.kind == "square":  # the cluster is what trained them
        validated = sampler.tuning.report()["error"] * sampler.observables.energy_scale
        sizes["energy_density"] = max(sizes["energy_density"], _TYPICAL_STRING * validated)
    if "magnetization" in sizes:
        sizes["magnetization"] = max(sizes["magnetization"], _broken_symmetry(result, benches))
    return sizes


def _mean(benches: Sequence[Bench], tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    shares = [bench.cluster.share for bench in benches]
    means = [{key: table[key] for key in _MEANS if key in table} for table in tables]
    return combine(means, lambda values: np.average(values, axis=0, weights=shares))


def _cut_ratio(sampler: GibbsSampler, benches: Sequence[Bench]) -> float:
    radius = sampler.spec.sampler.radius
    theirs = sum(bench.cluster.share * cut_weight(bench.covering(radius)) for bench in benches)
    return cut_weight(sampler.covering) / theirs if theirs else 1.0


def _only_radius(sampler: GibbsSampler) -> Variant:
    """The run with none of its other errors."""
    changes = (
        {"protocol.channel": "balanced"} if sampler.spec.protocol.channel == "dilation" else {}
    )
    return Variant(changes, ("compile",) if sampler.spec.compile else ())


def _lag(result: Result, benches: Sequence[Bench]) -> float:
    """The change in the energy that is still to come, where the run lags behind its clusters."""
    if "averaged_steps" in result.diagnostics or (
        result.diagnostics["settled"] and not result.stderr
    ):
        return 0.0

    def on_clusters(steps: int) -> float:
        return _mean(benches, [b.errors(Variant(), steps) for b in benches])["energy_density"]

    energies = np.array(result.history["energy_density"], dtype=float)
    scatter = result.history.get("stderr", [0.0])[-1]
    if result.spec["protocol"]["jumps"] == "random" and len(energies) > 2:
        scatter += float(np.nanstd(np.diff(energies[len(energies) // 2 - 1 :])))
    return remaining_change(energies, scatter, on_clusters)


def _broken_symmetry(result: Result, benches: Sequence[Bench]) -> float:
    """A large lattice keeps an order that a cluster loses, and that no Gibbs state has."""
    errors = (result.stderr or {}).get("magnetization", {})
    forbidden = [
        abs(value) - _SIGNIFICANT * errors.get(axis, 0.0)
        for axis, value in result.final["magnetization"].items()
        if all(abs(bench.gibbs["magnetization"][axis]) < _ZERO for bench in benches)
    ]
    return max([0.0, *forbidden])
