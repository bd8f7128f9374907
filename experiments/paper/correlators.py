"""The connected SᶻSᶻ correlator at β = 3, for both Ising rings, at t = 10 and 30.

The `uncertainty` is the largest change that sweeping makes on 8 sites. One curve is also `swept`
on the 12 sites themselves, to check that estimate.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.paper.curves import exact_ring, step_at, swept
from experiments.paper.setting import MODELS, small_ring
from experiments.paper.symmetric_ring import symmetric_evolution
from experiments.table import Row, Table

TIMES = (10, 30)
CHECKED = ("mixed_field_ising", 1, 10)


def by_distance(final: dict[str, Any]) -> np.ndarray:
    values = np.roll(final["correlator"]["value"], -final["correlator"]["origin"])
    return values[: len(values) // 2 + 1]


def profile(study: Study, spec: tngibbs.Spec, step: int) -> tuple[np.ndarray, float]:
    """The correlator by distance, and its uncertainty."""
    if study.size == "full":
        return by_distance(swept(study, spec, step).final), 0.0
    small = small_ring(study, spec)
    found, unordered = (study.report(symmetric_evolution, each) for each in (spec, small))
    change = by_distance(swept(study, small, step).final) - unordered["correlator"][step]
    return np.array(found["correlator"][step]), abs(change).max() + found["krylov_error"]


def compute(study: Study) -> Iterator[Row]:
    for name in ("mixed_field_ising", "transverse_field_ising"):
        for radius in (1, 2, 3):
            spec = exact_ring(study, name, 3.0, radius)
            exact = by_distance(study.gibbs(spec.updated({"measure.observables": ["correlator"]})))
            for time in TIMES:
                step = step_at(spec, time)
                values, uncertainty = profile(study, spec, step)
                checked = (name, radius, time) == CHECKED
                check = by_distance(swept(study, spec, step).final) if checked else None
                for distance in range(1, len(values)):
                    yield {
                        "model": name,
                        "radius": radius,
                        "time": time,
                        "distance": distance,
                        "correlator": values[distance],
                        "uncertainty": uncertainty,
                        "exact": exact[distance],
                        "swept": None if check is None else check[distance],
                    }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, 2, sharey="row")
    cases = [rows for _, model in table.by("model") for _, rows in model.by("time")]
    for axes, rows in zip(panels, cases, strict=True):
        for radius, line in rows.by("radius"):
            curve = line["distance"], abs(line["correlator"]), line["uncertainty"]
            axes.errorbar(*curve, fmt="o-", label=f"r = {radius:.0f}")
        axes.set_yscale("log")
        exact = line["distance"], abs(line["exact"])
        axes.plot(*exact, "x", ms=8, label="Gibbs state", zorder=3, **style.EXACT)
        axes.set(title=f"{MODELS[rows['model'][0]]}, t = {rows['time'][0]:.0f}")
        axes.set(xlabel=r"separation $\ell$", ylabel=r"correlator $|\delta|$")
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
