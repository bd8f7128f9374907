"""The connected SᶻSᶻ correlator at β = 3 and t = 10, for both Ising rings."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import MODELS, ring
from experiments.table import Row, Table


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
