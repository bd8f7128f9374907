"""Energy error against τ at β = 1 and radius 1, for the paper's gadget and the other channels."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring
from experiments.table import Row, Table

TAUS = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001]
FLAT_BELOW = 0.02  # where the other two channels have stopped changing


def compute(study: Study) -> Iterator[Row]:
    for channel in ("dilation", "exponential", "balanced"):
        for tau in study.pick(TAUS, quick=TAUS[:2]):
            if channel == "dilation" or tau >= FLAT_BELOW:
                spec = ring(study, time=15, tau=tau).updated({"protocol.channel": channel})
                energies = study.run(spec).history["energy_density"]
                exact = study.gibbs(spec)["energy_density"]
                for time in (10, 15):
                    error = energies[(len(energies) - 1) * time // 15] - exact
                    yield {"channel": channel, "time": time, "tau": tau, "error": error}


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (time, rows) in zip(panels, table.by("time"), strict=True):
        for index, (channel, line) in enumerate(rows.by("channel")):
            size, color, below = abs(line["error"]), style.COLORS[index], line["error"] < 0
            axes.loglog(line["tau"], size, "o-", color=color, label=channel)
            axes.plot(line["tau"][below], size[below], "o", color=color, mfc="white")
        axes.plot([], [], "o", mfc="white", label=r"$E$ below $E_\beta$", **style.EXACT)
        axes.set(title=f"t = {time:.0f}", xlabel="step τ", ylabel=style.ENERGY_ERROR)
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
