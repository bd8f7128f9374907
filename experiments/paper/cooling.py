"""Energy error against time, at β = 1 and 3 and radius 1 to 3.

The 8-site ring, which the dense engine takes exactly, checks the MPO's truncation.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring, small_ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for beta, time, bond in ((1.0, 20, 32), (3.0, 35, 64)):
        for radius in (1, 2, 3):
            spec = ring(study, time=time, beta=beta, radius=radius, bond=bond)
            history, errors = study.run(spec).history, study.errors(spec)
            check = study.errors(small_ring(study, spec))
            for step in history["step"][::5]:
                yield {
                    "beta": beta,
                    "radius": radius,
                    "time": history["time"][step],
                    "energy": history["energy_density"][step],
                    "error": errors[step],
                    "error_of_8_sites": check[step],
                }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (beta, rows) in zip(panels, table.by("beta"), strict=True):
        for dashes, (radius, line) in zip(("-", "--", ":"), rows.by("radius"), strict=True):
            [curve] = axes.semilogy(
                line["time"], abs(line["error"]), dashes, label=f"r = {radius:.0f}"
            )
            check = line["time"][::5], abs(line["error_of_8_sites"][::5])
            axes.plot(*check, "+", color=curve.get_color())
        axes.plot([], [], "+", label="8 sites, exactly", **style.EXACT)
        axes.set(title=f"β = {beta:g}", xlabel=style.TIME, ylabel=style.ENERGY_ERROR)
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
