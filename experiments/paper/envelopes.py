"""The three envelopes at radius 1, with their jumps rescaled to the Gaussian's norm."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for beta, time, bond in ((1.0, 20, 32), (3.0, 50, 64)):
        for envelope in ("gaussian", "flat", "metropolis"):
            changes = {"sampler.envelope": envelope, "sampler.normalize": True}
            spec = ring(study, time=time, beta=beta, bond=bond).updated(changes)
            history, exact = study.run(spec).history, study.gibbs(spec)["energy_density"]
            for t, energy in list(zip(history["time"], history["energy_density"], strict=True))[
                ::5
            ]:
                yield {"beta": beta, "envelope": envelope, "time": t, "error": energy - exact}


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (beta, rows) in zip(panels, table.by("beta"), strict=True):
        for envelope, line in rows.by("envelope"):
            axes.semilogy(line["time"], abs(line["error"]), label=envelope)
        axes.set(title=f"β = {beta:g}", xlabel=style.TIME, ylabel=style.ENERGY_ERROR)
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
