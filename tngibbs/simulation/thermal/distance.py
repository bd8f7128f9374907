"""Each observable's distance from its Gibbs value: exactly, or from clusters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tngibbs.baselines import free_fermions, onsager
from tngibbs.baselines.answer import Effort
from tngibbs.models.observables import combine
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.result import Result
from tngibbs.simulation.thermal.clusters import cut_weight
from tngibbs.simulation.thermal.coarsening import remaining_change
from tngibbs.simulation.thermal.limits import Sizes, limits_for, sizes_of
from tngibbs.simulation.thermal.trials import Bench, Variant

SETTLED_STEPS = 2000
"""The steps after which a cluster stands for the fixed point: the default `protocol.max_steps`."""

_MEANS = ("energy_density", "specific_heat", "magnetization")  # over the sites
_LONGEST_CLOSED_FORM = 1000  # sites, whose free fermions take a fraction of a second
_SIGNIFICANT = 3.0  # standard errors
_ALIKE = 0.15  # a cluster whose cut weight is this close to the model's needs no correction
_ZERO = 1e-10  # a Gibbs value that a symmetry forbids


class Distance(NamedTuple):
    """`sizes` and their `limits`. `sources` says how each was found."""

    sizes: Sizes
    limits: Sizes
    sources: dict[str, str]
    thermal_energy: float


def difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """For the observables of `second`."""
    return combine([second, first], lambda values: values[1] - values[0])


def find_distance(
    sampler: GibbsSampler, result: Result, benches: Sequence[Bench], is_product_start: bool
) -> Distance:
    known = _known_values(sampler, result, benches[0])
    sizes = sizes_of(difference(result.final, known)) if known else {}
    sources = dict.fromkeys(sizes, "exact")
    if result.stderr or set(known) != set(result.final):
        errors = sizes_of(result.stderr) if result.stderr else {}
        for key, size in _from_clusters(sampler, result, benches, is_product_start).items():
            if key not in sizes:
                sizes[key], sources[key] = size, "clusters"
            elif errors:  # the clusters have no sampling error, so they decide within its range
                reach = _SIGNIFICANT * errors[key]
                sizes[key] = float(np.clip(size, sizes[key] - reach, sizes[key] + reach))
    energy, heat = _thermal_values(sampler, benches, known)
    limits = limits_for(energy, heat, sampler.observables.energy_scale)
    return Distance(sizes, limits, sources, energy)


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
    if known:
        offset = sampler.hamiltonian.constant / sampler.sites
        return known["energy_density"] - offset, known.get("specific_heat", 0.0)
    energy, heat = (
        sum(bench.cluster.share * bench.gibbs.get(key, 0.0) for bench in benches)
        for key in ("energy_density", "specific_heat")
    )
    return energy * _scale_ratio(sampler, benches), heat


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
    if abs(excess := _cut_ratio(sampler, benches) - 1) > _ALIKE:
        radius = _mean(benches, [b.errors(_only_radius(sampler), SETTLED_STEPS) for b in benches])
        means = combine([means, radius], lambda values: values[0] + excess * values[1])
    sizes |= sizes_of(means)
    if is_product_start:
        sizes["energy_density"] = max(sizes["energy_density"], _lag(result, benches))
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
