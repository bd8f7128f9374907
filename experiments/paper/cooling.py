"""Energy error against time, at β = 1 and 3 and radius 1 to 3."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.curves import cooling_curve, exact_ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for beta, steps in ((1.0, 200), (3.0, 500)):
        for radius in (1, 2, 3):
            spec = exact_ring(study, "mixed_field_ising", beta, radius)
            curve = cooling_curve(study, spec)
            for step in range(0, min(steps, spec.protocol.steps) + 1, 5):
                yield {
                    "beta": beta,
                    "radius": radius,
                    "time": step * spec.protocol.tau,
                    "energy": curve.energy[step],
                    "error": curve.energy[step] - curve.gibbs,
                    "uncertainty": curve.uncertainty[step],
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
