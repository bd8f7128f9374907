"""Energy and its error against β, at t = 10 and 50, for the paper's three rings.

Cold rings at radius 2 and 3 need too large a bond dimension, and run as trajectories. The 8-site
ring, which the dense engine takes exactly, checks the MPO at radius 1.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import MODELS, ring, small_ring
from experiments.table import Row, Table

BETAS = [0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0]
TRAJECTORIES = {"engine.name": "trajectories", "engine.max_bond": None, "engine.samples": 256}


def compute(study: Study) -> Iterator[Row]:
    for radius in study.pick([1, 2, 3], quick=[1]):
        betas = study.pick(BETAS if radius == 1 else [1.0, 3.0, 6.0, 10.0], quick=[1.0], full=BETAS)
        for name in MODELS:
            for beta in betas:
                sampled = study.pick(radius > 1 and beta > 1, quick=False, full=False)
                spec = ring(study, time=50, name=name, beta=beta, radius=radius)
                small = small_ring(study, spec)
                check = study.run(small).history["energy_density"] if radius == 1 else None
                history = study.run(spec.updated(TRAJECTORIES if sampled else {})).history
                for time in (10, 50):
                    step = history["step"][-1] * time // 50
                    yield {
                        "model": name,
                        "radius": radius,
                        "time": time,
                        "beta": beta,
                        "energy": history["energy_density"][step],
                        "stderr": history["stderr"][step] if sampled else 0,
                        "exact": study.gibbs(spec)["energy_density"],
                        "energy_of_8_sites": check and check[step],
                    }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(3, 2)
    for errors, energies, (name, model) in zip(
        *panels.reshape(2, 3), table.by("model"), strict=True
    ):
        exact = model.where(radius=1, time=50)
        energies.plot(exact["beta"], exact["exact"], label="Gibbs state", **style.EXACT)
        for color, (radius, rows) in zip(style.COLORS, model.by("radius"), strict=False):
            for time, line in rows.by("time"):
                look = {"fmt": "o-"} if time == 50 else {"fmt": "o--", "mfc": "white"}
                look |= {"color": color, "label": f"r = {radius:.0f}, t = {time:.0f}"}
                error = abs(line["energy"] - line["exact"])
                errors.errorbar(line["beta"], error, line["stderr"], **look)
                if time == 50:
                    energies.errorbar(line["beta"], line["energy"], line["stderr"], **look)
        small = exact["beta"], exact["energy_of_8_sites"]
        energies.plot(*small, "+", ms=8, label="r = 1, 8 sites, exactly", zorder=3, **style.EXACT)
        errors.set(title=MODELS[name], xlabel=style.BETA, ylabel=style.ENERGY_ERROR)
        errors.set(yscale="log", ylim=(1e-3, 0.7))
        energies.set(xlabel=style.BETA, ylabel="energy density $E$")
    panels[2].legend(ncols=2, loc="lower right")
    panels[4].legend(loc="upper center")
    return figure


if __name__ == "__main__":
    main(compute, draw)
