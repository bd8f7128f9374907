"""Local error against the radius, in the middle of an open mixed-field Ising chain of 40 spins."""

from collections.abc import Iterator

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table


def compute(study: Study) -> Iterator[Row]:
    sites = study.pick(40, quick=6)
    a, b = sites // 2 - 1, sites // 2
    labels = [f"X{b}", f"Z{b}", f"X{a} X{b}", f"Y{a} Y{b}", f"Z{a} Z{b}", f"X{a} Z{b}"]
    for beta in (1.0, 2.0, 3.0):
        for radius in study.pick([0, 1, 2, 3], quick=[0, 1]):
            spec = tngibbs.Spec(
                model={"size": sites},
                sampler={"beta": beta, "radius": radius},
                protocol={"jumps": "all", "tau": 0.5},
                engine={"name": "mpo", "max_bond": 32},
                measure={"paulis": labels},
            )
            result, exact = study.run(spec), study.gibbs(spec)
            yield {
                "beta": beta,
                "radius": radius,
                "energy": result.final["energy_density"] - exact["energy_density"],
                "local": max(abs(result.final["paulis"][p] - exact["paulis"][p]) for p in labels),
                "truncation_error": result.diagnostics["truncation_error"],
            }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    labels = {"energy": style.ENERGY_ERROR, "local": "largest error of six central Pauli strings"}
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        for beta, rows in table.by("beta"):
            axes.semilogy(rows["radius"], abs(rows[key]), "o-", label=f"β = {beta:g}")
        axes.set(xlabel="radius $r$", ylabel=label, xticks=rows["radius"])
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
