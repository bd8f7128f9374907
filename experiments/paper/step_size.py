"""Energy error against τ at β = 1 and radius 1, for the paper's gadget and the other channels."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring
from experiments.table import Row, Table

TAUS = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.004, 0.001]
FLAT_BELOW = 0.02  # where the other two channels have stopped changing


def compute(study: Study) -> Iterator[Row]:
    for channel in ("dilation", "exponential", "balanced"):
        for tau in study.pick(TAUS, quick=TAUS[:2]):
            if channel == "dilation" or tau >= FLAT_BELOW:
                spec = ring(study, time=10, tau=tau).updated({"protocol.channel": channel})
                yield {"channel": channel, "tau": tau, "error": study.errors(spec)[-1]}


def draw(table: Table) -> Figure:
    figure, (axes,) = style.panels(1)
    for marks, (channel, line) in zip(("o-", "s--", "^:"), table.by("channel"), strict=True):
        axes.loglog(line["tau"], abs(line["error"]), marks, label=channel)
    axes.set(xlabel="step τ", ylabel=style.ENERGY_ERROR)
    axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
