"""The check that ends every run: `gibbs_distance`, and a warning with its cause and remedy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tngibbs.machine.threads import one_blas_thread
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.simulation.remedies import setting
from tngibbs.simulation.result import Result
from tngibbs.simulation.thermal.clusters import cut_clusters
from tngibbs.simulation.thermal.diagnosis import Diagnosis, Remedy, diagnose
from tngibbs.simulation.thermal.distance import SETTLED_STEPS, Distance, find_distance, is_trained
from tngibbs.simulation.thermal.limits import Sizes, by_observable, excess, sizes_of
from tngibbs.simulation.thermal.trials import Bench, Variant
from tngibbs.specs.spec import Spec

_REPRODUCED = 0.05  # a cluster that shows less than this share of the distance cannot explain it
_NAMES = {"paulis": "Pauli strings"}
_WITHOUT = {"readout": "with the readout mitigated", "compile": "with ideal, noiseless gadgets"}


class Check(NamedTuple):
    diagnostics: dict[str, Any]
    warnings: list[str]


class GibbsCheck:
    """It keeps its clusters, so that a simulation's later results cost less.

    `given` is the spec as the user wrote it.
    """

    def __init__(self, sampler: GibbsSampler, given: Spec) -> None:
        self._sampler, self._given = sampler, given
        strings = list(sampler.observables.paulis.values())
        has_own_gadgets = bool(given.compile) or given.protocol.channel == "tuned"
        on_a_device = bool(given.noise and given.noise.model == "device")
        clusters = cut_clusters(sampler.covering, strings, has_own_gadgets, evenly=on_a_device)
        self._benches = [Bench(sampler, cluster) for cluster in clusters]

    def __call__(self, result: Result, is_product_start: bool) -> Check:
        with one_blas_thread():
            distance = find_distance(self._sampler, result, self._benches, is_product_start)
            unknown = {} if is_product_start else _add_drift(distance, result)
            large = {k: v for k, v in distance.limits.items() if distance.sizes.get(k, 0.0) > v}
            details: dict[str, Any] = {"method": self._method(distance)}
            warnings = []
            if large:
                details, warning = self._explain(distance, large, result, is_product_start, details)
                warnings.append(warning)
            elif unknown:
                details["cause"] = "time"
                warnings.append(
                    "Perhaps not thermal: the run began from a given state and has not settled, so "
                    "its distance from the Gibbs state is unknown. Take more steps."
                )
        sizes = by_observable(distance.sizes) | unknown
        return Check({"gibbs_distance": sizes, "gibbs_check": details}, warnings)

    def _method(self, distance: Distance) -> str:
        count, name = len(self._benches), self._benches[0].cluster.name
        clusters = name if count == 1 else f"{count} clusters, each {name}"
        names = {"exact": "exact values", "sampled": "quantum Monte Carlo", "clusters": clusters}
        return " and ".join(
            names[source] for source in names if source in distance.sources.values()
        )

    def _explain(
        self,
        distance: Distance,
        large: Sizes,
        result: Result,
        is_product_start: bool,
        details: dict[str, Any],
    ) -> tuple[dict[str, Any], str]:
        steps = result.history["step"][-1] if is_product_start else SETTLED_STEPS

        def excess_on(bench: Bench) -> float:
            sizes = sizes_of(bench.errors(Variant(), steps))
            return excess({key: sizes.get(key, 0.0) for key in large}, large)

        bench = max(self._benches, key=excess_on)
        symptom = f"Not thermal: {_symptoms(distance, large)}."
        shown = excess_on(bench) / excess({key: distance.sizes[key] for key in large}, large)
        if shown < _REPRODUCED:
            cause, text = _beyond_the_cluster(result, distance, large, is_product_start)
            return details | {"cause": cause}, f"{symptom} {text}"
        given = self._given.updated({"protocol.steps": result.spec["protocol"].get("steps")})
        limits = {key: min(1.0, shown) * limit for key, limit in large.items()}
        found = diagnose(bench, given, limits, steps)
        remedies = [self._stored(remedy) for remedy in found.remedies]
        text = f"{symptom} The main cause is {self._cause(found.cause, steps)}."
        text += self._advice(found, bench, large) + self._untried(found, limits)
        return details | {"cause": found.cause, "remedies": remedies}, text

    def _cause(self, cause: str, steps: int) -> str:
        spec = self._sampler.spec
        envelope, radius = spec.to_dict()["sampler"]["envelope"], spec.sampler.radius
        gadget = f"{spec.protocol.channel} gadget at tau = {self._sampler.tau:g}"
        return {
            "time": f"the finite time, since {steps} steps are too few",
            "noise": "the noise",
            "gadget": "the compiled gadgets" if spec.compile else f"the {gadget}",
            "conserved": "a conserved quantity, which commutes with H and with every coupling",
            "envelope": f"the {envelope} envelope, at radius {radius}",
            "radius": f"the radius of {radius}",
        }[cause]

    def _settings(self, remedy: Remedy) -> dict[str, Any]:
        """The changes that differ from the user's spec. None stands for leaving a key out."""
        return {
            key: value
            for key, value in remedy.variant.changes.items()
            if value is not None or key.split(".")[1] in self._given.to_dict()[key.split(".")[0]]
        }

    def _stored(self, remedy: Remedy) -> dict[str, Any]:
        stored = {"changes": self._settings(remedy), "distance": by_observable(remedy.sizes)}
        return stored | (
            {"without": list(remedy.variant.without)} if remedy.variant.without else {}
        )

    def _advice(self, found: Diagnosis, bench: Bench, large: Sizes) -> str:
        worst = max(found.before, key=lambda key: found.before[key] / large[key])
        where = "this system" if bench.is_whole else f"{bench.cluster.name} cut from the model"
        if not found.remedies:
            return f" No other setting that was tried on {where} helped."
        outcomes = [
            f"to {remedy.sizes[worst]:.1e} {self._phrase(remedy)}" for remedy in found.remedies
        ]
        return (
            f" On {where}, the error of the {_name(worst)} fell from "
            f"{found.before[worst]:.1e} {', and '.join(outcomes)}."
        )

    def _untried(self, found: Diagnosis, limits: Sizes) -> str:
        """Training takes too long to be tried here."""
        given = self._given
        cheap = [r for r in found.remedies if "sampler.radius" not in r.variant.changes]
        if given.compile:
            key, is_open = "compile.method", found.cause in ("noise", "gadget")
        else:
            is_open = not cheap or excess(cheap[0].sizes, limits) > 1
            key, is_open = "protocol.channel", is_open and found.cause in ("radius", "envelope")
        if is_open and not is_trained(given) and (words := setting(given, key, "tuned")):
            return f" Not tried: {words} trains for this, with no more qubits."
        return ""

    def _phrase(self, remedy: Remedy) -> str:
        settings = [
            f"{key} left out" if value is None else f"{key} = {value!r}"
            for key, value in self._settings(remedy).items()
        ]
        listed = " and ".join(filter(None, [", ".join(settings[:-1]), *settings[-1:]]))
        parts = [f"with {listed}"] if settings else []
        return " and ".join(parts + [_WITHOUT[table] for table in remedy.variant.without[-1:]])


def _add_drift(distance: Distance, result: Result) -> dict[str, None]:
    """After a given state the clusters know the fixed point alone, and the run its way there.

    Returns the observables whose distance stays unknown.
    """
    unknown: dict[str, None] = {}
    for key in result.final:
        drift = result.diagnostics["drift"][key]
        judged_by = "energy_density" if key in result.diagnostics["unchecked"] else key
        if distance.sources[key] != "clusters" or judged_by not in result.diagnostics["unsettled"]:
            continue
        if drift is None:
            unknown[key] = None
        else:
            distance.sizes[key] += drift
    return unknown


def _name(key: str) -> str:
    return _NAMES.get(key, key.replace("_", " "))


def _symptoms(distance: Distance, large: Mapping[str, float]) -> str:
    parts: list[str] = []
    for key in (key for key in distance.sizes if key in large):
        size = distance.sizes[key]
        about = "" if distance.sources[key] == "exact" else "about "
        verb = "" if parts else "are off " if key == "paulis" else "is off "
        parts.append(f"the {_name(key)} {verb}by {about}{size:.1e}")
        if key == "energy_density" and abs(distance.thermal_energy) > large[key]:
            parts[-1] += f" ({size / abs(distance.thermal_energy):.1%})"
    return ", ".join(parts)


def _beyond_the_cluster(
    result: Result, distance: Distance, large: Sizes, is_product_start: bool
) -> tuple[str, str]:
    """The cause of a distance that the same protocol does not leave on a cluster."""
    if "magnetization" in large and "energy_density" not in large:
        return "time", (
            "The cause is the finite time: the lattice keeps an order that a small cluster loses, "
            "and that the Gibbs state averages away. protocol.initial = 'mixed' favours no order."
        )
    if distance.is_lagging or not result.diagnostics["settled"]:
        start = "" if is_product_start else " from the given state"
        return "time", (
            f"The cause is the finite time: the run is still on its way{start}, where a small "
            "cluster has settled. Take more steps; an ordered phase is reached sooner from an "
            "ordered protocol.initial."
        )
    if result.spec["protocol"]["jumps"] == "random":
        return "random", (
            "The cause is this one circuit's random jumps: on a small cluster their mean, "
            "protocol.jumps = 'average', is closer."
        )
    return "unknown", (
        "A small cluster does not show this, so the cause may be the engine's own error, or "
        "domain walls in an ordered phase. `tngibbs compare` splits the error at full size."
    )
