"""Energy error against time, at β = 1 and 3 and radius 1 to 3."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for beta, time in ((1.0, 20), (3.0, 40)):
        for radius in (1, 2, 3):
            spec = ring(study, time=time, beta=beta, radius=radius)
            result, exact = study.run(spec), study.gibbs(spec)["energy_density"]
            curve = zip(result.history["time"], result.history["energy_density"], strict=True)
            for t, energy in list(curve)[::5]:
                yield {
                    "beta": beta,
                    "radius": radius,
                    "time": t,
                    "energy": energy,
                    "error": energy - exact,
                }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (beta, rows) in zip(panels, table.by("beta"), strict=True):
        for dashes, (radius, line) in zip(("-", "--", ":"), rows.by("radius"), strict=True):
            axes.semilogy(line["time"], abs(line["error"]), dashes, label=f"r = {radius:.0f}")
        axes.set(title=f"β = {beta:g}", xlabel=style.TIME, ylabel=style.ENERGY_ERROR)
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
