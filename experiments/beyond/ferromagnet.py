"""Specific heat and energy of the infinite square-lattice ferromagnet, beside quantum Monte Carlo.

J = −1 and g = 0.5, with `balanced` gadgets and the flat envelope at radius 1. The transition is
near β = 1.85; colder runs start with all spins up.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

QMC = {0.6: (-0.11286, 0.07), 1.0: (-0.18956, 0.196), 1.4: (-0.27171, 0.431), 2.4: (-0.5055, 0.356)}
"""Energy density and specific heat on the 32 × 32 torus: DSQSS runs by the TeNeS developers
(github.com/issp-center-dev/TeNeS, sample/03_finite_temperature/QMC)."""
QMC_ERRORS = 2e-4, 1e-2
BETAS = sorted([*QMC, 0.3, 0.8, 1.2, 1.55, 2.15, 2.8, 3.2])
FAILS_PAST = 2.6  # between the last run that follows QMC and the first that is plainly wrong


def compute(study: Study) -> Iterator[Row]:
    for bond, betas in study.pick({3: BETAS, 4: BETAS, 5: QMC}, quick={2: [0.6]}).items():
        for beta in betas:
            spec = tngibbs.Spec(
                model={"name": "transverse_field_ising", "J": -1, "g": 0.5}
                | {"lattice": "square", "size": "infinite"},
                sampler={"beta": beta, "envelope": "flat"},
                protocol={"initial": "up" if beta > 2 else "mixed", "tolerance": 1e-5},
                engine={"max_bond": bond, "bond_check": False, "boundary_bond": 12},
                measure={"observables": ["specific_heat"]},
            )
            result = study.run(spec.updated(study.pick({}, quick={"protocol.steps": 2})))
            energy, heat = QMC.get(beta, (None, None))
            yield {
                "bond": bond,
                "beta": beta,
                **result.final,
                "qmc_energy_density": energy,
                "qmc_specific_heat": heat,
                "contraction_error": result.diagnostics["contraction_error"]["specific_heat"],
                "converged": not any("not converge" in w for w in result.diagnostics["warnings"]),
            }


def draw(table: Table) -> Figure:
    figure, (heats, energies) = style.panels(2)
    known = np.array(list(QMC.values()))
    heats.errorbar(list(QMC), known[:, 1], QMC_ERRORS[1], fmt="x", ms=9, label="QMC", **style.EXACT)
    energies.axhspan(-QMC_ERRORS[0], QMC_ERRORS[0], color="0.85", label="QMC's uncertainty")
    for color, marker, (bond, rows) in zip(style.COLORS, "os^", table.by("bond"), strict=False):
        for converged, part in rows.by("converged"):
            look = {"color": color, "marker": marker, "ls": "none", "mfc": "none"}
            look |= {"mfc": color, "label": f"D = {bond:.0f}"} if converged == "True" else {}
            heats.plot(part["beta"], part["specific_heat"], **look)
            energies.plot(part["beta"], part["energy_density"] - part["qmc_energy_density"], **look)
    heats.plot([], [], "o", mfc="none", label="not converged", **style.EXACT)
    heats.axvspan(FAILS_PAST, 3.3, color="0.85", zorder=0, label="the PEPO fails")
    heats.set(xlabel=style.BETA, ylabel="specific heat per site", xlim=(0.2, 3.3), ylim=(0, 1.25))
    energies.set(xlabel=style.BETA, ylabel="energy density, less QMC's")
    heats.legend(loc="upper left")
    energies.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
