"""The bond dimension that a fixed accuracy needs against β: the sampler, and imaginary time.

On an open mixed-field Ising chain of 24 spins, each method is held to its own result at bond
dimension 48. It needs the least bond dimension at which it, and the next one tried, come within
1e-6 in the energy density. The sampler takes the `metropolis` envelope, which still cools at
large β.
"""

from collections.abc import Iterator
from itertools import pairwise

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

ACCURACY = 1e-6
BONDS = [2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48]
METHODS = {"sampler, r = 1": 1, "sampler, r = 2": 2, "imaginary time": None}


def energy(study: Study, beta: float, radius: int | None, bond: int) -> float:
    spec = tngibbs.Spec(model={"size": study.pick(24, quick=6)}, sampler={"beta": beta})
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
            reference = energy(study, beta, radius, BONDS[-1])
            misses = (abs(energy(study, beta, radius, bond) - reference) for bond in BONDS)
            pairs = zip(BONDS, pairwise(misses), strict=False)
            needed = next((bond for bond, pair in pairs if max(pair) < ACCURACY), None)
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
