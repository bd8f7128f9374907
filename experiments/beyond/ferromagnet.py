"""The square-lattice ferromagnet through its transition: the sampler beside the Gibbs state.

J = −1 and g = 0.5 on a torus. The sampler has radius 1 and runs as PEPS trajectories, and the Gibbs
values are quantum Monte Carlo's. The order parameter is ⟨m²⟩, with m the mean of Sᶻ.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

BETAS = [1.0, 1.4, 1.65, 1.8, 1.95, 2.1, 2.4, 2.8]
GIBBS_BETAS = sorted({*BETAS, *np.round(np.arange(1.1, 2.8, 0.1), 1).tolist()})
ORDERED_FROM = 1.9  # such runs start with all spins up, so that no domain wall has to heal
COLUMNS = {
    "energy_density": "energy density",
    "specific_heat": "specific heat per site",
    "order": r"order parameter $\langle m^2\rangle$",
}


def spec_at(study: Study, beta: float, envelope: str = "flat") -> tngibbs.Spec:
    side = study.pick(10, quick=3, full=32)
    spec = tngibbs.Spec(
        model={"name": "transverse_field_ising", "J": -1, "g": 0.5, "lattice": "square"}
        | {"size": [side, side], "periodic": True},
        sampler={"beta": beta, "envelope": envelope},
        protocol={"jumps": "all", "order": "layers"}
        | {"initial": "up" if beta > ORDERED_FROM else "mixed"},
        engine={"name": "peps_trajectories", "max_bond": 2, "samples": 16, "bond_check": False}
        | {"precision": study.pick(5e-3, quick=1.0, full=1e-3)},
        measure={"observables": ["specific_heat", "magnetization", "correlator"]},
    )
    return spec.updated(study.pick({}, quick={"protocol.steps": 2}))


def values(final: dict) -> Row:
    order = np.mean(final["correlator"]["value"]) + final["magnetization"]["z"] ** 2
    return {key: final[key] for key in ("energy_density", "specific_heat")} | {
        "order": float(order)
    }


def compute(study: Study) -> Iterator[Row]:
    for envelope in study.pick(["metropolis", "flat"], quick=["flat"]):
        for beta in study.pick(BETAS, quick=[1.0]):
            result = study.run(spec_at(study, beta, envelope))
            errors = {f"{key}_error": value for key, value in values(result.stderr).items()}
            errors["order_error"] = order_error(result)
            yield {"state": envelope, "beta": beta} | values(result.final) | errors
    for beta in study.pick(GIBBS_BETAS, quick=[1.0]):
        yield {"state": "Gibbs", "beta": beta} | values(study.gibbs(spec_at(study, beta)))


def order_error(result: tngibbs.Result) -> float:
    """An upper bound, as if all the entries that it is made of erred together."""
    magnetization, error = (table["magnetization"]["z"] for table in (result.final, result.stderr))
    return float(np.mean(result.stderr["correlator"]["value"]) + 2 * abs(magnetization) * error)


def draw(table: Table) -> Figure:
    figure, panels = style.panels(3)
    for axes, (column, label) in zip(panels, COLUMNS.items(), strict=True):
        for state, rows in table.by("state"):
            if state == "Gibbs":
                axes.plot(rows["beta"], rows[column], label="Gibbs state", **style.EXACT)
            else:
                axes.errorbar(
                    rows["beta"], rows[column], rows[f"{column}_error"], fmt="o", label=state
                )
        axes.set(xlabel=style.BETA, ylabel=label)
    panels[0].legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
