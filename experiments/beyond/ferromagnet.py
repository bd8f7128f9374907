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
GIBBS_BETAS = sorted({*BETAS, *np.round(np.arange(1.2, 2.7, 0.1), 1).tolist()})
AROUND = 1.6, 2.1  # the range of β in which the shift of the transition is taken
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
        | {"precision": study.pick(7e-3, quick=1.0, full=1e-3)},
        measure={"observables": "specific_heat", "paulis": [f"Z0 Z{b}" for b in range(1, side**2)]},
    )
    return spec.updated(study.pick({"baseline.sweeps": 20_000}, quick={"protocol.steps": 2}))


def values(table: dict, own_site: float = 1.0) -> Row:
    """From `final`. From `stderr` it adds the strings' errors, as they nearly move together."""
    order = np.mean([own_site, *table["paulis"].values()]) / 4
    return {key: table[key] for key in ("energy_density", "specific_heat")} | {
        "order": float(order)
    }


def compute(study: Study) -> Iterator[Row]:
    for envelope in study.pick(["flat", "metropolis"], quick=["flat"]):
        for beta in study.pick(BETAS, quick=[1.8]):
            result = study.run(spec_at(study, beta, envelope))
            errors = {f"{key}_error": error for key, error in values(result.stderr, 0.0).items()}
            yield {"state": envelope, "beta": beta} | values(result.final) | errors
    for beta in study.pick(GIBBS_BETAS, quick=[1.8]):
        yield {"state": "Gibbs", "beta": beta} | values(study.gibbs(spec_at(study, beta)))


def transition_shift(table: Table, envelope: str) -> tuple[float, float]:
    """How much colder the sampler must be to have the Gibbs state's energy, and the error of that.

    It is a weighted mean over the temperatures around the transition.
    """
    gibbs, rows = table.where(state="Gibbs"), table.where(state=envelope)
    near = (rows["beta"] >= AROUND[0]) & (rows["beta"] <= AROUND[1])
    matching = np.interp(-rows["energy_density"][near], -gibbs["energy_density"], gibbs["beta"])
    slopes = np.interp(matching, gibbs["beta"], gibbs["specific_heat"] / gibbs["beta"] ** 2)
    weights = (slopes / rows["energy_density_error"][near]) ** 2
    return float(np.average(rows["beta"][near] - matching, weights=weights)), weights.sum() ** -0.5


def draw(table: Table) -> Figure:
    figure, panels = style.panels(3)
    for axes, (column, label) in zip(panels, COLUMNS.items(), strict=True):
        for state, rows in table.by("state"):
            if state == "Gibbs":
                axes.plot(rows["beta"], rows[column], label="Gibbs state", **style.EXACT)
            else:
                name = "{}: moved by {:+.2f} ± {:.2f}".format(
                    state, *transition_shift(table, state)
                )
                errors = rows[f"{column}_error"]
                axes.errorbar(rows["beta"], rows[column], errors, fmt="o", label=name)
        axes.set(xlabel=style.BETA, ylabel=label)
    panels[0].legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
