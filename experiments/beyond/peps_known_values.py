"""PEPS trajectories of the square ferromagnet beside values that are known from elsewhere.

At g = 0 radius 1 is exact, so the time average must meet the Ising model's exact energy on the same
torus, and its error bars must cover that as often as they should. At g = 0.5 the reference is
published quantum Monte Carlo, and what remains is mostly the radius.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

PUBLISHED = {1.4: -0.27171, 2.4: -0.50550, 2.8: -0.52097}
"""Energy densities at g = 0.5 on the 32 × 32 torus, good to 1e-4: DSQSS runs by the TeNeS
developers (github.com/issp-center-dev/TeNeS, sample/03_finite_temperature/QMC)."""
CRITICAL = 1.76


def ising_energy(side: int, beta: float) -> float:
    """The energy density of −Σ Sᶻ Sᶻ on the torus, from Kaufman's exact partition function."""

    def log_partition(coupling: float) -> float:
        waves = np.cos(np.pi * np.arange(2 * side) / side)
        gaps = np.arccosh(np.cosh(2 * coupling) / np.tanh(2 * coupling) - waves)
        gaps[0] = 2 * coupling + np.log(np.tanh(coupling))  # it changes sign at the transition
        sectors = [2 * f(side * gaps[k::2] / 2) for k in (0, 1) for f in (np.cosh, np.sinh)]
        logs, signs = np.log(np.abs(sectors)).sum(axis=1), np.sign(sectors).prod(axis=1)
        return logsumexp(logs, b=signs) + side**2 / 2 * np.log(2 * np.sinh(2 * coupling))

    step = 1e-5
    slope = (log_partition((beta + step) / 4) - log_partition((beta - step) / 4)) / (2 * step)
    return float(-slope / side**2)


def ferromagnet(side: int, g: float, beta: float, changes: dict) -> tngibbs.Spec:
    spec = tngibbs.Spec(
        model={"name": "transverse_field_ising", "J": -1, "g": g, "lattice": "square"}
        | {"size": [side, side], "periodic": True},
        sampler={"beta": beta, "envelope": "metropolis"},
        protocol={"order": "layers"},
        engine={"name": "peps_trajectories", "precision": 1e-3},
    )
    return spec.updated(changes)


def cases(study: Study) -> Iterator[tuple[str, tngibbs.Spec, float]]:
    side, coarse = study.pick(32, quick=4), study.pick({}, quick={"engine.precision": 0.1})
    for beta in study.pick([1.5, CRITICAL, 2.0], quick=[1.5]):
        yield "exact", ferromagnet(side, 0, beta, coarse), ising_energy(side, beta)
    for seed in range(study.pick(20, quick=0)):
        changes = {"protocol.seed": seed, "engine.precision": 3e-3, "engine.samples": 16}
        yield "coverage", ferromagnet(8, 0, CRITICAL, changes), ising_energy(8, CRITICAL)
    for beta, energy in study.pick(PUBLISHED, quick={}).items():
        changes = {"sampler.envelope": "flat", "protocol.jumps": "all"}
        changes |= {"protocol.initial": "up" if beta > 2 else "mixed"}
        changes |= {"engine.max_bond": 2, "engine.samples": 8}
        yield "published", ferromagnet(side, 0.5, beta, changes), energy


def compute(study: Study) -> Iterator[Row]:
    for kind, spec, known in cases(study):
        result = study.run(spec)
        yield {
            "kind": kind,
            "beta": spec.sampler.beta,
            "known": known,
            "difference": result.final["energy_density"] - known,
            "stderr": result.stderr["energy_density"],
            "bias": result.diagnostics["bias"]["energy_density"],
            "steps": result.history["step"][-1],
            "autocorrelation_steps": result.diagnostics["autocorrelation_steps"],
        }


if __name__ == "__main__":
    main(compute)
