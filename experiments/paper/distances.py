"""The paper's Frobenius loss against the diamond distance and its bounds, at radius 0 to 2.

Five random starts of the X gadget (τ = 0.1) are each stopped at several points of their descent.
"""

from collections.abc import Iterator
from itertools import product

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

DEPTHS = {0: 4, 1: 18, 2: 40}
ITERATIONS = [1, 200, 400, 700, 1000, 1500, 2200, 3500, 8000]
SHOWN = 1e-3  # radius 0 goes on down to rounding errors
MEASURES = {
    "diamond_upper": ("upper bound", "v"),
    "diamond_distance": ("diamond distance", "o"),
    "diamond_lower": ("lower bound", "^"),
}


def compute(study: Study) -> Iterator[Row]:
    starts = study.pick(product(DEPTHS, range(5), ITERATIONS), quick=[(0, 0, 1), (0, 0, 200)])
    for radius, seed, iterations in starts:
        spec = tngibbs.Spec(
            model={"size": 2 * radius + 4, "periodic": True},
            sampler={"radius": radius, "couplings": ["X"]},
            protocol={"channel": "dilation", "tau": 0.1, "steps": 0},
            compile={"method": "paper", "cz": DEPTHS[radius], "diamond": True}
            | {"starts": 1, "seed": seed, "iterations": iterations},
        )
        gadget = study.run(spec).diagnostics["gadgets"][0]
        row = {"radius": radius, "seed": seed, "iterations": iterations}
        yield row | {"frobenius": gadget["loss"] ** 0.5} | {key: gadget[key] for key in MEASURES}


def draw(table: Table) -> Figure:
    radii = list(Table([row for row in table.rows if row["frobenius"] > SHOWN]).by("radius"))
    figure, panels = style.panels(len(radii) // 2 + 1, 2)
    for axes, (radius, rows) in zip(panels, radii, strict=False):
        for key, (label, marker) in MEASURES.items():
            axes.loglog(rows["frobenius"], rows[key], marker, alpha=0.7, label=label)
        axes.set(title=f"r = {radius:.0f}", ylabel="distance between the channels")
        color = style.COLORS[3 + int(radius)]
        panels[-1].loglog(
            rows["frobenius"], rows["diamond_upper"], "v", color=color, label=f"r = {radius:.0f}"
        )
    panels[-1].set(title="all radii", ylabel="upper bound on the diamond distance")
    for axes in panels:
        axes.set_xlabel("Frobenius distance (square root of the loss)")
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
