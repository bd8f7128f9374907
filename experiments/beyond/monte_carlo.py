"""The two baselines for 2D lattices, against values that are known in other ways.

`published`: Monte Carlo beside published energies.
`coverage`: Monte Carlo with 20 seeds beside exact diagonalization, to test its error bars.
`simple_update`: the `imaginary_time_pepo` baseline beside diagonalization or Monte Carlo.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

MODELS: dict[str, dict[str, Any]] = {
    "ferromagnet": {"name": "transverse_field_ising", "J": -1.0, "g": 0.5},
    "antiferromagnet": {"name": "transverse_field_ising", "J": 1.0, "g": 0.5},
    "mixed-field": {"name": "mixed_field_ising"},
    "Heisenberg": {"name": "xxz", "delta": 1.0},
    "XY": {"name": "xxz", "delta": 0.0},
    "complex": {"name": "custom", "terms": {"xy": 0.5, "yx": -0.5, "zz": -0.8, "x": 0.3, "y": 0.4}},
}
TRIANGLES = [(site, site + 3) for site in range(6)] + [(site, site + 4) for site in (0, 1, 3, 4)]
TRIANGLES += [(site, site + 1) for site in range(9) if site % 3 < 2]
LATTICES: dict[str, dict[str, Any]] = {
    "2x2": {"lattice": "square", "size": [2, 2]},
    "3x3": {"lattice": "square", "size": [3, 3]},
    "2x5": {"lattice": "square", "size": [2, 5]},
    "3x3 torus": {"lattice": "square", "size": [3, 3], "periodic": True},
    "3x3 triangular": {"lattice": "graph", "edges": TRIANGLES},
    "6x6": {"lattice": "square", "size": [6, 6]},
    "32x32 torus": {"lattice": "square", "size": [32, 32], "periodic": True},
    "infinite": {"lattice": "square", "size": "infinite"},
}
SMALL = ("2x2", "3x3", "2x5", "3x3 torus", "3x3 triangular")  # these are diagonalized

PUBLISHED = [
    ("ferromagnet", "32x32 torus", 1.4, -0.27171, None),
    ("ferromagnet", "32x32 torus", 2.4, -0.50550, None),
    ("ferromagnet", "32x32 torus", 2.8, -0.52097, None),
    ("ferromagnet", "32x32 torus", 1.4, -0.27171, 100_000),
    ("ferromagnet", "32x32 torus", 2.4, -0.50550, 100_000),
    ("ferromagnet", "32x32 torus", 2.8, -0.52097, 100_000),
    ("Heisenberg", "infinite", 1.0, -0.38755, 500_000),
]
"""Model, lattice, β, energy density, and our sweeps (None for the default).

The ferromagnet's values are DSQSS runs by the
TeNeS developers (github.com/issp-center-dev/TeNeS, sample/03_finite_temperature/QMC), good to 1e-4.
The Heisenberg model's is a linked-cluster expansion, good to 3e-5."""

COVERAGE = [
    ("ferromagnet", "3x3 torus", 2.0),
    ("antiferromagnet", "3x3 triangular", 4.0),
    ("mixed-field", "3x3", 3.0),
    ("Heisenberg", "3x3", 2.0),
]
SIMPLE_UPDATE = [
    ("Heisenberg", "2x5", (0.5, 1.0, 2.0)),
    ("Heisenberg", "3x3 torus", (0.5, 1.0)),
    ("Heisenberg", "3x3 triangular", (0.5, 1.0, 2.0)),
    ("antiferromagnet", "3x3 triangular", (1.0, 2.0)),
    ("complex", "3x3", (1.0, 2.0, 4.0)),
    ("mixed-field", "6x6", (1.0, 2.5)),
    ("mixed-field", "infinite", (1.0, 2.0, 4.0)),
    ("XY", "infinite", (1.0, 2.0)),
    ("Heisenberg", "infinite", (0.5, 1.0)),
    ("ferromagnet", "infinite", (1.0, 1.4, 1.7, 2.4)),
]
MONTE_CARLO = {"method": "quantum_monte_carlo"}


def compute(study: Study) -> Iterator[Row]:
    for model, lattice, beta, energy, sweeps in study.pick(PUBLISHED, quick=[]):
        found = _solve(study, (model, lattice, beta), [], MONTE_CARLO | {"sweeps": sweeps})
        known = {"final": {"energy_density": energy}}
        yield from _rows("published", (model, lattice, beta), found, known)

    for case in study.pick(COVERAGE, quick=[("ferromagnet", "2x2", 2.0)]):
        known = _solve(study, case, ["specific_heat"], {"method": "exact"})
        for seed in range(study.pick(20, quick=1)):
            effort = MONTE_CARLO | {"sweeps": 20_000, "seed": seed}
            yield from _rows(
                "coverage", case, _solve(study, case, ["specific_heat"], effort), known
            )

    for model, lattice, betas in study.pick(SIMPLE_UPDATE, quick=[("ferromagnet", "2x2", [1.0])]):
        small = lattice in SMALL
        names = ["specific_heat", "correlator"] if small and "triangular" not in lattice else []
        names += ["magnetization"] if model in ("complex", "mixed-field") else []
        reference = {"method": "exact"} if small else MONTE_CARLO | {"sweeps": 20_000}
        for beta in betas:
            case = model, lattice, beta
            try:
                found = _solve(study, case, names, {"method": "imaginary_time_pepo"})
            except tngibbs.ComputationError:
                yield _label("simple_update", case) | {"outcome": "refused"}
            else:
                yield from _rows(
                    "simple_update", case, found, _solve(study, case, names, reference)
                )


Case = tuple[str, str, float]


def _solve(study: Study, case: Case, names: list[str], effort: dict[str, Any]) -> dict[str, Any]:
    model, lattice, beta = case
    spec = tngibbs.Spec(
        model=MODELS[model] | LATTICES[lattice],
        sampler={"beta": beta},
        measure={"observables": names},
        baseline=effort,
    )
    return study.report(tngibbs.baseline, spec)


def _label(check: str, case: Case) -> Row:
    return {"check": check} | dict(zip(("model", "lattice", "beta"), case, strict=True))


def _rows(check: str, case: Case, found: dict[str, Any], known: dict[str, Any]) -> Iterator[Row]:
    """For each observable, the entry that is furthest from the known one."""
    for key in known["final"]:
        values, references = _entries(found["final"][key]), _entries(known["final"][key])
        worst = np.argmax(np.abs(values - references))
        yield _label(check, case) | {
            "outcome": "warned" if found["diagnostics"]["warnings"] else "quiet",
            "observable": key,
            "value": values[worst],
            "error": found["error"][key],
            "known": references[worst],
            "known_error": known["error"][key] if "error" in known else None,
        }


def _entries(observable: Any) -> np.ndarray:
    if isinstance(observable, dict):
        return np.array(observable.get("value", list(observable.values())))
    return np.array([observable])


if __name__ == "__main__":
    main(compute)
