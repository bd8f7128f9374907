"""`balanced` against `dilation`: energy error against CZ gates per site, with and without noise.

Both go through the same compiler, with the same budgets, on the 12-site ring at β = 1. A run is
credited, at each step, with the worst error from there on, so that passing through the right
energy by luck counts for nothing.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import ring
from experiments.table import Row, Table

STEPS = {"balanced": [0.75, 0.25], "dilation": [0.75, 0.25, 0.1, 0.03]}


def compute(study: Study) -> Iterator[Row]:
    recipes = [(channel, tau) for channel, taus in STEPS.items() for tau in taus]
    grid = product((0.0, 1e-3), recipes, (8, 14, 20))
    for p, (channel, tau), cz in study.pick(grid, quick=[(0.0, recipes[0], 4)]):
        changes = {"protocol.channel": channel, "compile.cz": cz, "compile.thermal_weight": 100}
        changes |= study.pick({}, quick={"compile.starts": 2, "compile.iterations": 20})
        spec = ring(study, time=15, tau=tau).updated(changes | {"noise.p": p})
        result, errors = study.run(spec), study.errors(spec)
        worst_from_here = np.maximum.accumulate(np.abs(errors)[::-1])[::-1]
        last = len(errors) - 1
        for step in np.unique(np.geomspace(1, last, 20).round().astype(int)):
            yield {
                "p": p,
                "channel": channel,
                "tau": tau,
                "cz": cz,
                "cz_per_site": result.diagnostics["cz_per_site"] * step / last,
                "error": worst_from_here[step],
            }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(len(set(table["p"])), sharey=True)
    for axes, (p, rows) in zip(panels, table.by("p"), strict=True):
        for color, (channel, runs) in zip(style.COLORS, rows.by("channel"), strict=False):
            for line in (line for _, same in runs.by("tau") for _, line in same.by("cz")):
                axes.loglog(line["cz_per_site"], line["error"], color=color, lw=0.7, alpha=0.35)
            order = np.argsort(runs["cz_per_site"])
            best = np.minimum.accumulate(runs["error"][order])
            label = f"{channel}: the best of its runs"
            axes.step(
                runs["cz_per_site"][order], best, where="post", color=color, lw=2, label=label
            )
        axes.set(title=f"CZ error rate p = {p:g}" if p else "no noise")
        axes.set(xlabel="CZ gates per site", ylabel=style.ENERGY_ERROR, ylim=(6e-5, 0.5))
        axes.legend(loc="lower left")
    return figure


if __name__ == "__main__":
    main(compute, draw)
