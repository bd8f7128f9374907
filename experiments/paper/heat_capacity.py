"""Heat capacity of the 2D transverse-field Ising model (g = 0.2) on the 3×3 and 4×4 tori.

The paper writes J = +1 and speaks of a ferromagnet. The sign changes nothing on the 4×4 torus,
which is bipartite; the 3×3 is run with both.
"""

from collections.abc import Iterator

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

BETAS = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0]
RUN_LONGER = [1.0, 1.5, 2.0, 3.0]
PEPS = {"name": "peps_trajectories", "max_bond": 2, "bond_check": False, "samples": 192}
EXACT = {"name": "trajectories", "samples": 16384}
SETTLED = {
    "protocol.channel": "balanced",
    "protocol.jumps": "all",
    "protocol.tau": None,
    "protocol.steps": None,
    "protocol.tolerance": 1e-4,
    "engine.samples": None,
}
"""Takes away the gadget's bias and the finite time, and leaves the radius."""


def compute(study: Study) -> Iterator[Row]:
    for side, coupling in study.pick([(3, 1.0), (3, -1.0), (4, 1.0)], quick=[(2, 1.0)]):
        for beta in study.pick(BETAS, quick=[1.0]):
            spec = tngibbs.Spec(
                model={"name": "transverse_field_ising", "J": coupling, "g": 0.2}
                | {"lattice": "square", "size": [side, side], "periodic": True},
                sampler={"beta": beta, "envelope": "fixed_gaussian"},
                protocol={"channel": "dilation", "tau": 0.1, "steps": study.pick(200, quick=5)},
                engine=study.pick(PEPS, quick={"samples": 32}, full=EXACT) if side != 3 else {},
                measure={"observables": ["specific_heat"]},
                baseline={"samples": 32},
            )
            row = {"side": side, "J": coupling, "beta": beta}
            row["exact"] = side**2 * study.gibbs(spec)["specific_heat"]
            result = study.run(spec)
            row["heat_capacity"] = side**2 * result.final["specific_heat"]
            row["stderr"] = side**2 * result.stderr["specific_heat"] if result.stderr else 0
            if side < 4:
                settled = study.run(spec.updated(SETTLED))
                row["settled_and_balanced"] = side**2 * settled.final["specific_heat"]
                longer = spec.updated({"protocol.steps": 3 * spec.protocol.steps})
                row["at_t60"] = (
                    side**2 * study.run(longer).final["specific_heat"]
                    if coupling < 0 and beta in RUN_LONGER
                    else None
                )
            yield row


def draw(table: Table) -> Figure:
    cases = [rows for _, sides in table.by("side") for _, rows in sides.by("J")]
    figure, panels = style.panels(len(cases))
    for axes, rows in zip(panels, cases, strict=True):
        side, coupling = rows["side"][0], rows["J"][0]
        axes.plot(rows["beta"], rows["exact"], "--", label="Gibbs state", **style.EXACT)
        axes.errorbar(
            rows["beta"], rows["heat_capacity"], rows["stderr"], fmt="o", label="dilation, t = 20"
        )
        if side < 4:
            axes.plot(
                rows["beta"], rows["settled_and_balanced"], "+", ms=7, label="balanced, settled"
            )
        if coupling < 0:
            axes.plot(
                rows["beta"], rows["at_t60"], "s", color=style.COLORS[2], label="dilation, t = 60"
            )
        axes.set(title=f"{side:.0f}×{side:.0f} torus, $J = {coupling:+.0f}$", xlabel=style.BETA)
        axes.set(ylabel=r"heat capacity $C_\beta$", ylim=(0, 1.45 * axes.get_ylim()[1]))
        axes.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    main(compute, draw)
