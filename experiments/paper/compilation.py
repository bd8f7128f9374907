"""The paper's compiler: its loss against depth, and the energy error of the compiled circuits."""

from collections.abc import Iterator
from statistics import mean

from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import compiled_ring, depths, ring
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    for tau in (0.5, 0.1):
        ideal = ring(study, time=10, tau=tau).updated({"protocol.order": "layers"})
        exact = study.gibbs(ideal)["energy_density"]
        for depth in [*depths(study), None]:
            result = study.run(compiled_ring(study, tau, depth) if depth else ideal)
            gadgets = result.diagnostics.get("gadgets")
            curve = zip(result.history["time"], result.history["energy_density"], strict=True)
            for time, energy in list(curve)[:: round(0.5 / tau)]:
                yield {
                    "tau": tau,
                    "depth": depth or "ideal",
                    "loss": gadgets and mean(gadget["loss"] for gadget in gadgets),
                    "time": time,
                    "error": energy - exact,
                }


def draw(table: Table) -> Figure:
    figure, (losses, *errors) = style.panels(3)
    errors[0].sharey(errors[1])
    for axes, marks, (tau, rows) in zip(errors, ("o-", "s--"), table.by("tau"), strict=True):
        start = rows.where(time=0)
        depth = [row["depth"] for row in start.rows[:-1]]
        losses.semilogy(depth, start["loss"][:-1], marks, **style.EXACT, label=f"τ = {tau}")
        losses.set_xticks(depth)
        for depth, line in rows.by("depth"):
            look = {"label": "not compiled", "ls": "--"} | style.EXACT
            look = look if depth == "ideal" else {"label": f"d = {depth:.0f}"}
            axes.semilogy(line["time"], abs(line["error"]), **look)
        axes.set(title=f"τ = {tau}", xlabel=style.TIME, ylabel=style.ENERGY_ERROR)
        axes.legend()
    losses.set(xlabel="depth d (CZ gates per gadget)", ylabel="loss, mean of the three gadgets")
    losses.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
