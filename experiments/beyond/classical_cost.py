"""The bond dimension that a fixed accuracy needs against β: the sampler, and imaginary time.

On an open mixed-field Ising chain of 40 spins, each method is held to its own result at bond
dimension 64. It needs the least bond dimension from which all larger ones are within 1e-6 in the
energy density. The sampler takes the `metropolis` envelope, which still cools at large β.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

ACCURACY = 1e-6
BONDS = [64, 48, 40, 32, 28, 24, 20, 16, 14, 12, 10, 8, 6, 4, 2]
METHODS = {"sampler, r = 1": 1, "sampler, r = 2": 2, "imaginary time": None}


def energy(study: Study, beta: float, radius: int | None, bond: int) -> float:
    spec = tngibbs.Spec(model={"size": study.pick(40, quick=6)}, sampler={"beta": beta})
    if radius is None:
        method = {"baseline.method": "imaginary_time_mpo", "baseline.max_bond": bond}
        try:
            return study.gibbs(spec.updated(method))["energy_density"]
        except tngibbs.ComputationError:  # the baseline refuses a bond that is far too small
            return float("inf")
    changes = {"sampler.radius": radius, "sampler.envelope": "metropolis", "engine.name": "mpo"}
    changes |= {"protocol.jumps": "all", "protocol.steps": 20, "engine.max_bond": bond}
    return study.run(spec.updated(changes)).final["energy_density"]


def compute(study: Study) -> Iterator[Row]:
    for method, radius in METHODS.items():
        for beta in study.pick([0.5, 1.0, 2.0, 3.0, 5.0, 8.0], quick=[0.5]):
            reference, needed = energy(study, beta, radius, BONDS[0]), BONDS[0]
            for bond in study.pick(BONDS[1:], quick=BONDS[-3:]):
                if abs(energy(study, beta, radius, bond) - reference) > ACCURACY:
                    break
                needed = bond
            yield {"method": method, "beta": beta, "bond": needed, "energy_density": reference}


def draw(table: Table) -> Figure:
    figure, (axes,) = style.panels(1)
    for method, rows in table.by("method"):
        axes.plot(rows["beta"], rows["bond"], "o-", label=method)
    axes.set(xlabel=style.BETA, ylabel="bond dimension for $10^{-6}$ in the energy density")
    axes.set_ylim(0, None)
    axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
