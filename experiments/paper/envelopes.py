"""The three envelopes at radius 1, with their jumps rescaled to the Gaussian's norm.

A rescaled jump is the same as another τ. So the `exponential` channel, whose settled error hardly
depends on τ, ranks the envelopes whatever the norm. It runs exactly, on 8 sites.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring, small_ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for beta, time, bond in ((1.0, 20, 32), (3.0, 50, 64)):
        for envelope in ("gaussian", "flat", "metropolis"):
            changes = {"sampler.envelope": envelope, "sampler.normalize": True}
            spec = ring(study, time=time, beta=beta, bond=bond).updated(changes)
            bare = small_ring(study, spec).updated({"protocol.channel": "exponential"})
            errors, unbiased = study.errors(spec), study.errors(bare)
            for step in range(0, len(errors), 5):
                row = {"beta": beta, "envelope": envelope, "time": step * spec.protocol.tau}
                yield row | {"error": errors[step], "exponential": unbiased[step]}


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (beta, rows) in zip(panels, table.by("beta"), strict=True):
        for envelope, line in rows.by("envelope"):
            [curve] = axes.semilogy(line["time"], abs(line["error"]), label=envelope)
            axes.plot(line["time"], abs(line["exponential"]), ":", color=curve.get_color())
        axes.plot([], [], ":", label="exponential, 8 sites", **style.EXACT)
        axes.set_ylim(2e-5, 1)
        axes.set(title=f"β = {beta:g}", xlabel=style.TIME, ylabel=style.ENERGY_ERROR)
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
