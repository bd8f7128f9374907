"""Relaxation and local error against the number of spins, on open mixed-field Ising chains.

The paper proves a mixing time O(log n), and a local error that does not grow with n. Mixing is
seen here through the energy: its density relaxes at some rate, and its total over the chain comes
within 0.01 of its final value at some time.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table


def arrival(result: tngibbs.Result, distance: float) -> float:
    """When the energy density first comes this close to its final value."""
    energies = np.array(result.history["energy_density"])
    left = np.abs(energies - energies[-1])
    step = np.argmax(left < distance)
    times = result.history["time"][step - 1 : step + 1]
    return float(np.interp(-np.log(distance), -np.log(left[step - 1 : step + 1]), times))


def compute(study: Study) -> Iterator[Row]:
    for beta in (1.0, 2.0):
        for sites in study.pick([10, 30, 100, 300, 1000], quick=[4, 6]):
            middle = sites // 2
            local = {"X": f"X{middle}", "ZZ": f"Z{middle - 1} Z{middle}"}
            spec = tngibbs.Spec(
                model={"size": sites},
                sampler={"beta": beta},
                protocol={"tau": 0.5, "tolerance": 1e-8},
                engine={"name": "mpo", "max_bond": 24},
                measure={"paulis": list(local.values())},
            )
            result, exact = study.run(spec), study.gibbs(spec)
            yield {
                "beta": beta,
                "sites": sites,
                "relaxation_time": (arrival(result, 1e-5) - arrival(result, 1e-3)) / np.log(100),
                "total_energy_time": arrival(result, 0.01 / sites),
                "E": result.final["energy_density"] - exact["energy_density"],
                **{k: result.final["paulis"][v] - exact["paulis"][v] for k, v in local.items()},
                "truncation_error": result.diagnostics["truncation_error"],
            }


def draw(table: Table) -> Figure:
    figure, (rates, totals, errors) = style.panels(3)
    names = {"E": "energy density", "X": "central ⟨X⟩", "ZZ": "central ⟨ZZ⟩"}
    for color, (beta, rows) in zip(style.COLORS, table.by("beta"), strict=False):
        rates.plot(rows["sites"], rows["relaxation_time"], "o-", label=f"β = {beta:g}")
        totals.plot(rows["sites"], rows["total_energy_time"], "o-", label=f"β = {beta:g}")
        for (key, name), marks in zip(names.items(), ("o-", "s--", "^:"), strict=True):
            errors.plot(
                rows["sites"], abs(rows[key]), marks, color=color, label=f"{name}, β = {beta:g}"
            )
    rates.set(ylabel="relaxation time of the energy", ylim=(0, 1.2 * max(table["relaxation_time"])))
    totals.set(ylabel="time until the total energy is within 0.01", ylim=(0, None))
    errors.set(ylabel="error against the Gibbs state", yscale="log", ylim=(1e-6, None))
    for axes in (rates, totals, errors):
        axes.set(xlabel="spins $n$", xscale="log")
        axes.legend(loc="lower right")
    return figure


if __name__ == "__main__":
    main(compute, draw)
