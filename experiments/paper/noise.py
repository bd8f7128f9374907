"""Energy error of the paper's compiled circuits against the noise rate.

Each point is the exact mean over all circuits. Its error bar is the standard error that 1,000
circuits of 1,024 shots would have, with half of the shots in each of the two bases: the variance
between circuits comes from simulating some of them, and that of a shot from the mean state.
"""

from collections.abc import Iterator
from itertools import product
from statistics import variance

from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.paper.setting import compiled_ring, depths
from experiments.table import Row, Table

CIRCUITS, SHOTS = 1000, 1024
RATES = [1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2]


def shot_variance(study: Study, spec: tngibbs.Spec) -> tuple[tngibbs.Result, float]:
    """The run, and the variances of the energy density's Z and X parts added up."""
    sites = spec.model.size[0]
    bases = [[{i} for i in range(sites)] for _ in "ZX"]
    bases[0] += [{i, (i + 1) % sites} for i in range(sites)]

    def label(letter: str, support: set[int]) -> str:
        return " ".join(f"{letter}{site}" for site in sorted(support))

    labels = {
        label(letter, a ^ b)
        for letter, terms in zip("ZX", bases, strict=True)
        for a, b in product([set(), *terms], terms)
    }
    result = study.run(spec.updated({"measure.paulis": sorted(labels - {""})}))
    value, model, total = result.final["paulis"] | {"": 1.0}, result.spec["model"], 0.0
    for letter, field, terms in zip("ZX", "hg", bases, strict=True):
        weights = [model[field] / 2 if len(term) == 1 else model["J"] / 4 for term in terms]
        for (u, a), (v, b) in product(zip(weights, terms, strict=True), repeat=2):
            together = value[label(letter, a ^ b)]
            total += u * v * (together - value[label(letter, a)] * value[label(letter, b)])
    return result, total / sites**2


def compute(study: Study) -> Iterator[Row]:
    for tau, depth, p in product((0.5, 0.1), depths(study), study.pick(RATES, quick=[1e-3])):
        spec = compiled_ring(study, tau, depth).updated({"noise.p": p})
        result, of_shot = shot_variance(study, spec)
        single = spec.updated({"protocol.jumps": "random"})
        single = single.updated(study.pick({"engine.max_bond": 12}, quick={}, full={}))
        between = variance(
            study.run(single.updated({"protocol.seed": seed})).final["energy_density"]
            for seed in range(study.pick(8, quick=2, full=CIRCUITS))
        )
        yield {
            "tau": tau,
            "depth": depth,
            "p": p,
            "error": result.final["energy_density"] - study.gibbs(spec)["energy_density"],
            "stderr": ((between + of_shot / (SHOTS / 2)) / CIRCUITS) ** 0.5,
        }


def draw(table: Table) -> Figure:
    figure, panels = style.panels(2, sharey=True)
    for axes, (tau, rows) in zip(panels, table.by("tau"), strict=True):
        for depth, line in rows.by("depth"):
            curve = line["p"], abs(line["error"]), line["stderr"]
            axes.errorbar(*curve, fmt="o-", ms=3, capsize=2, label=f"d = {depth:.0f}")
        axes.set(title=f"τ = {tau}", xlabel="CZ error rate $p$", ylabel=style.ENERGY_ERROR)
        axes.set(xscale="log", yscale="log")
        axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
