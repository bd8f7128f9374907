"""The cooling curves that studies 1 to 3 share, each with its error.

They come from `symmetric_ring.py`, whose step favours no order of the sites. The same ring on 8
sites, run both that way and sweep by sweep on the dense engine, shows what difference that makes.
`--full` sweeps the 12 sites themselves.
"""

from dataclasses import dataclass

import numpy as np

import tngibbs
from experiments.harness import Study
from experiments.paper.setting import ring, small_ring
from experiments.paper.symmetric_ring import symmetric_evolution

LAST_TIME = 150
"""The paper's last time is 50. Its Trotterized Lindbladian relaxes three times as fast."""

_SETTLED = 1e-4  # of the energy density; the small ring is swept until it is that near its end
_MOST_STEPS_SWEPT = 500


@dataclass(frozen=True)
class Curve:
    """Each array has the energy density, or its `uncertainty`, after every step."""

    energy: np.ndarray
    uncertainty: np.ndarray
    gibbs: float


def exact_ring(study: Study, name: str, beta: float, radius: int) -> tngibbs.Spec:
    spec = ring(study, time=LAST_TIME, name=name, beta=beta, radius=radius)
    return spec.updated({"engine.name": "dense", "engine.max_bond": None})


def step_at(spec: tngibbs.Spec, time: float) -> int:
    """A quick run has fewer steps, and then all its times shrink alike."""
    return max(1, round(spec.protocol.steps * time / LAST_TIME))


def swept(study: Study, spec: tngibbs.Spec, steps: int) -> tngibbs.Result:
    changes = {"protocol.steps": steps, "measure.observables": ["correlator"]}
    return study.run(spec.updated(changes | {"measure.gibbs_check": False}))


def cooling_curve(study: Study, spec: tngibbs.Spec) -> Curve:
    gibbs = study.gibbs(spec)["energy_density"]
    if study.size == "full":
        energy = np.array(swept(study, spec, spec.protocol.steps).history["energy_density"])
        return Curve(energy, np.zeros_like(energy), gibbs)
    found = study.report(symmetric_evolution, spec)
    small = small_ring(study, spec)
    unordered = np.array(study.report(symmetric_evolution, small)["energy_density"])
    unsettled = np.flatnonzero(abs(unordered - unordered[-1]) > _SETTLED)
    steps = min(int(unsettled.max(initial=0)) + 1, _MOST_STEPS_SWEPT)
    differences = abs(swept(study, small, steps).history["energy_density"] - unordered[: steps + 1])

    # A difference that passes through zero is luck, so each step takes the largest that is to come.
    ahead = np.maximum.accumulate(differences[::-1])[::-1]
    uncertainty = np.pad(ahead, (0, len(unordered) - len(ahead)), "edge") + found["krylov_error"]
    return Curve(np.array(found["energy_density"]), uncertainty, gibbs)
