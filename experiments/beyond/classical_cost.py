"""The bond dimension that a fixed accuracy needs against β: the sampler, and imaginary time.

On an open mixed-field Ising chain of 24 spins, each method is held to its own result at bond
dimension 48. It needs the least bond dimension at which it, and the next one tried, come within
1e-6 in the energy density. The sampler takes the `metropolis` envelope, which still cools at
large β.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

ACCURACY = 1e-6
BONDS = [2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48]
METHODS = {"sampler, r = 1": 1, "sampler, r = 2": 2, "imaginary time": None}


def energy(study: Study, beta: float, radius: int | None, bond: int) -> tuple[float, float | None]:
    """The energy density, and the error that a run of the sampler reports for it."""
    spec = tngibbs.Spec(model={"size": study.pick(24, quick=6)}, sampler={"beta": beta})
    if radius is None:
        method = {"baseline.method": "imaginary_time_mpo", "baseline.max_bond": bond}
        try:
            return study.gibbs(spec.updated(method))["energy_density"], None
        except tngibbs.ComputationError:  # the baseline refuses a bond that is far too small
            return float("inf"), None
    changes = {"sampler.radius": radius, "sampler.envelope": "metropolis", "engine.name": "mpo"}
    changes |= {"protocol.jumps": "all", "protocol.steps": 20, "engine.max_bond": bond}
    result = study.run(spec.updated(changes))
    return result.final["energy_density"], result.diagnostics["truncation_error"]


def compute(study: Study) -> Iterator[Row]:
    for method, radius in METHODS.items():
        for beta in study.pick([0.5, 1.0, 2.0, 3.0, 5.0, 8.0], quick=[0.5]):
            reference, _ = energy(study, beta, radius, BONDS[-1])
            misses = []
            for bond in BONDS[:-1]:
                found, reported = energy(study, beta, radius, bond)
                misses.append(abs(found - reference))
                row = {"method": method, "beta": beta, "bond": bond}
                yield row | {"miss": misses[-1], "truncation_error": reported}
                if len(misses) > 1 and max(misses[-2:]) < ACCURACY:
                    break


def draw(table: Table) -> Figure:
    figure, (bonds, misses) = style.panels(2)
    shown = max(table["beta"])
    for method, rows in table.by("method"):
        needed = {
            beta: line["bond"][-2] if max(line["miss"][-2:]) < ACCURACY else float("nan")
            for beta, line in rows.by("beta")
        }
        bonds.plot(list(needed), list(needed.values()), "o-", label=method)
        coldest = rows.where(beta=shown)
        misses.semilogy(coldest["bond"], coldest["miss"], "o-", label=method)
    misses.axhline(ACCURACY, ls="--", **style.EXACT)
    bonds.set(title="for $10^{-6}$ in the energy density", xlabel=style.BETA)
    bonds.set(ylabel="bond dimension needed", ylim=(0, None))
    misses.set(title=f"β = {shown:g}", xlabel="bond dimension", ylabel="energy-density error")
    bonds.legend()
    misses.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
