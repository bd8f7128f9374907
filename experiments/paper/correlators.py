"""The connected SᶻSᶻ correlator at β = 3 and t = 10, for both Ising rings.

An exact 8-site ring at t = 10 and 30 shows how much of the error is the finite time.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import MODELS, ring, small_ring
from experiments.table import Row, Table


def shares(study: Study, spec: tngibbs.Spec, steps: int) -> dict[int, float]:
    """By distance, the 8-site ring's correlator as a share of the Gibbs state's."""
    spec = small_ring(study, spec).updated({"protocol.steps": steps})
    found, exact = study.run(spec).final["correlator"], study.gibbs(spec)["correlator"]
    ratios = np.roll(np.divide(found["value"], exact["value"]), -found["origin"])
    return dict(enumerate(ratios[: len(ratios) // 2 + 1]))


def compute(study: Study) -> Iterator[Row]:
    for name in ("mixed_field_ising", "transverse_field_ising"):
        for radius in (1, 2, 3):
            rough, spec = (
                ring(study, time=10, name=name, beta=3.0, radius=radius, bond=bond).updated(
                    {"measure.observables": ["correlator"]}
                )
                for bond in (32, 48)
            )
            check, found = (study.run(s).final["correlator"] for s in (rough, spec))
            exact = study.gibbs(spec)["correlator"]
            early, late = (shares(study, spec, k * spec.protocol.steps) for k in (1, 3))
            sites = len(found["value"])
            for distance in range(1, sites // 2 + 1):
                site = (found["origin"] + distance) % sites
                yield {
                    "model": name,
                    "radius": radius,
                    "distance": distance,
                    "correlator": found["value"][site],
                    "bond_drift": abs(found["value"][site] - check["value"][site]),
                    "exact": exact["value"][site],
                    "share_of_8_sites": early.get(distance),
                    "share_of_8_sites_at_t30": late.get(distance),
                }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2)
    for axes, (name, rows) in zip(panels, table.by("model"), strict=True):
        for radius, line in rows.by("radius"):
            curve = line["distance"], abs(line["correlator"]), line["bond_drift"]
            axes.errorbar(*curve, fmt="o-", label=f"r = {radius:.0f}")
        axes.set_yscale("log")
        axes.plot(
            line["distance"], abs(line["exact"]), "x", ms=8, label="Gibbs state", **style.EXACT
        )
        axes.set(title=MODELS[name], xlabel=r"separation $\ell$", ylabel=r"correlator $|\delta|$")
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
