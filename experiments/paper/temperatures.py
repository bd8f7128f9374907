"""Energy and its error against β, for the paper's three rings, at t = 10, 50 and 150."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.curves import LAST_TIME, cooling_curve, exact_ring, step_at
from experiments.paper.setting import MODELS
from experiments.table import Row, Table

BETAS = [0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0]


def compute(study: Study) -> Iterator[Row]:
    for name in MODELS:
        for radius in study.pick([1, 2, 3], quick=[1]):
            for beta in study.pick(BETAS, quick=[1.0]):
                spec = exact_ring(study, name, beta, radius)
                curve = cooling_curve(study, spec)
                for time in (10, 50, LAST_TIME):
                    yield {
                        "model": name,
                        "radius": radius,
                        "time": time,
                        "beta": beta,
                        "energy": curve.energy[step_at(spec, time)],
                        "uncertainty": curve.uncertainty[step_at(spec, time)],
                        "exact": curve.gibbs,
                    }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(3, 2)
    for errors, energies, (name, model) in zip(
        *panels.reshape(2, 3), table.by("model"), strict=True
    ):
        exact = model.where(radius=1, time=50)
        energies.plot(exact["beta"], exact["exact"], label="Gibbs state", **style.EXACT)
        for color, (radius, rows) in zip(style.COLORS, model.by("radius"), strict=False):
            early, late, last = (line for _, line in rows.by("time"))
            for axes, line, look, time in (
                (errors, early, {"ls": "--", "marker": "o", "mfc": "white"}, 10),
                (errors, late, {"marker": "o"}, 50),
                (energies, late, {"marker": "o"}, 50),
                (energies, last, {"ls": ":"}, LAST_TIME),
            ):
                values = abs(line["energy"] - line["exact"]) if axes is errors else line["energy"]
                label = f"r = {radius:.0f}, t = {time}"
                axes.plot(line["beta"], values, color=color, label=label, **look)
        errors.set(title=MODELS[name], xlabel=style.BETA, ylabel=style.ENERGY_ERROR)
        errors.set(yscale="log", ylim=(7e-4, 0.7))
        energies.set(xlabel=style.BETA, ylabel="energy density $E$")
    panels[2].legend(loc="lower right")
    panels[4].legend(loc="upper center", ncols=2, columnspacing=0.8, fontsize=8)
    return figure


if __name__ == "__main__":
    main(compute, draw)
