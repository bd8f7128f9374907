"""The PEPO against the dense engine on small lattices: its errors, its estimates, its refusals.

Each row is one run at the default D = 4. `worst_ratio` is the largest true error of any value
that the run returned, in its history or its final table, over that value's `error_estimate`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

OPEN = {"lattice": "square", "size": [3, 3]}
WIDE = {"lattice": "square", "size": [3, 4]}
TORUS = OPEN | {"periodic": True}
LADDER = {"lattice": "square", "size": [2, 4]}
TRIANGLES = {
    "lattice": "graph",
    "edges": [[a, b] for b in range(9) for a in (b - 2, b - 1) if a >= 0],
}
LATTICES = {"3x3": OPEN, "3x4": WIDE, "3x3 torus": TORUS, "2x4": LADDER, "triangles": TRIANGLES}

HEISENBERG = {"xx": 1.0, "yy": 1.0, "zz": 1.0}
MODELS = {
    "classical": {"zz": -1.0},
    "classical in a field": {"zz": -1.0, "z": 0.3},
    "classical antiferromagnet": {"zz": 1.0},
    "ferromagnet": {"zz": -1.0, "x": 0.5},
    "strong field": {"zz": -1.0, "x": 1.5},
    "antiferromagnet": {"zz": 1.0, "x": 0.5},
    "mixed fields": {"zz": 1.0, "x": 0.9, "z": 0.8},
    "spin glass": {"zz": [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, 1, 1], "x": 0.4},
    "Heisenberg": HEISENBERG,
    "Heisenberg ferromagnet": {"xx": -1.0, "yy": -1.0, "zz": -1.0},
    "XY": {"xx": 1.0, "yy": 1.0},
}

# The model, the lattice, β, the envelope and the start.
CASES = {
    "warm": [
        ("classical", "3x3", 0.6, "gaussian", "mixed"),
        ("classical", "3x3", 1.0, "gaussian", "mixed"),
        ("classical", "3x3", 1.2, "gaussian", "mixed"),
        ("classical", "3x3", 1.2, "flat", "up"),
        ("classical in a field", "3x3", 1.2, "gaussian", "mixed"),
        ("classical antiferromagnet", "3x3", 1.2, "metropolis", "mixed"),
        ("ferromagnet", "3x3", 1.0, "gaussian", "mixed"),
        ("ferromagnet", "3x3", 1.2, "flat", "mixed"),
        ("ferromagnet", "3x3", 1.2, "gaussian", "up"),
        ("strong field", "3x3", 1.2, "gaussian", "mixed"),
        ("mixed fields", "3x3", 1.2, "gaussian", "mixed"),
        ("classical", "3x4", 1.2, "gaussian", "mixed"),
        ("ferromagnet", "3x4", 1.2, "gaussian", "mixed"),
        ("mixed fields", "3x4", 1.2, "gaussian", "mixed"),
    ],
    "warm torus": [
        ("classical", "3x3 torus", 0.6, "gaussian", "mixed"),
        ("classical", "3x3 torus", 1.2, "gaussian", "mixed"),
        ("ferromagnet", "3x3 torus", 1.0, "gaussian", "mixed"),
        ("mixed fields", "3x3 torus", 1.2, "gaussian", "mixed"),
    ],
    "ordered": [
        ("classical", "3x3", 2.4, "flat", "up"),
        ("classical", "3x3", 3.0, "metropolis", "mixed"),
        ("classical in a field", "3x3", 2.8, "gaussian", "mixed"),
        ("ferromagnet", "3x3", 2.8, "flat", "up"),
        ("ferromagnet", "3x3", 4.0, "metropolis", "up"),
        ("ferromagnet", "3x3 torus", 2.8, "flat", "up"),
        ("antiferromagnet", "2x4", 3.0, "metropolis", "mixed"),
    ],
    "near-critical": [
        ("classical", "3x3", 1.76, "gaussian", "mixed"),
        ("classical", "3x3", 1.76, "flat", "up"),
        ("classical", "3x3 torus", 1.76, "metropolis", "mixed"),
        ("ferromagnet", "3x3", 1.6, "flat", "mixed"),
        ("ferromagnet", "3x3", 1.85, "metropolis", "mixed"),
        ("ferromagnet", "3x3 torus", 1.85, "flat", "up"),
        ("strong field", "3x3", 3.0, "metropolis", "mixed"),
    ],
    "Heisenberg": [
        ("Heisenberg", "3x3", 0.5, "gaussian", "mixed"),
        ("Heisenberg", "3x3", 1.0, "flat", "mixed"),
        ("Heisenberg", "3x3", 2.0, "metropolis", "mixed"),
        ("Heisenberg", "2x4", 1.0, "gaussian", "neel"),
        ("Heisenberg ferromagnet", "3x3", 1.5, "gaussian", "mixed"),
        ("XY", "3x3", 1.5, "metropolis", "mixed"),
    ],
    "frustrated": [
        ("classical antiferromagnet", "3x3 torus", 1.5, "gaussian", "mixed"),
        ("antiferromagnet", "3x3 torus", 2.0, "metropolis", "mixed"),
        ("mixed fields", "3x3 torus", 2.0, "gaussian", "up"),
        ("Heisenberg", "3x3 torus", 0.7, "flat", "mixed"),
        ("spin glass", "3x3", 1.5, "gaussian", "mixed"),
        ("spin glass", "3x3", 3.0, "metropolis", "mixed"),
    ],
    "triangular strip": [
        ("classical", "triangles", 1.0, "gaussian", "mixed"),
        ("classical antiferromagnet", "triangles", 2.0, "metropolis", "mixed"),
        ("ferromagnet", "triangles", 2.0, "flat", "up"),
        ("antiferromagnet", "triangles", 1.0, "gaussian", "mixed"),
        ("antiferromagnet", "triangles", 3.0, "metropolis", "mixed"),
        ("Heisenberg", "triangles", 1.0, "flat", "mixed"),
    ],
}
QUICK = {"warm": [("ferromagnet", "2x4", 1.0, "gaussian", "mixed")]}
STEPS = 20
WIDE_STEPS = 10  # on 3×4, where a dense step takes seconds
ROUNDING = 1e-13  # step 0 is exact but for this
OBSERVABLES = ["specific_heat", "magnetization", "correlator", "profile"]


def spec_of(model: str, lattice: str, beta: float, envelope: str, initial: str) -> tngibbs.Spec:
    return tngibbs.Spec(
        model={"name": "custom", "terms": MODELS[model]} | LATTICES[lattice],
        sampler={"beta": beta, "envelope": envelope},
        protocol={"initial": initial, "steps": WIDE_STEPS if lattice == "3x4" else STEPS},
        engine={"name": "dense"},
        measure={"observables": OBSERVABLES, "exact": False},
    )


def compute(study: Study) -> Iterator[Row]:
    for group, cases in study.pick(CASES, quick=QUICK).items():
        for case in cases:
            spec = spec_of(*case).updated(study.pick({}, quick={"protocol.steps": 2}))
            row = dict(zip(("model", "lattice", "beta", "envelope", "initial"), case, strict=True))
            yield {"group": group} | row | judge(study, spec)


def judge(study: Study, spec: tngibbs.Spec) -> Row:
    """With no second run at a lower D, which could only make the estimates larger."""
    exact = study.run(spec)
    try:
        found = study.run(spec.updated({"engine.name": "pepo", "engine.bond_check": False}))
    except tngibbs.ComputationError:
        return {"refused": 1}
    energies, estimates = (
        np.array(found.history[column], dtype=float)
        for column in ("energy_density", "error_estimate")
    )
    errors = np.abs(energies - exact.history["energy_density"])
    ratios = [np.nanmax(errors / (estimates + ROUNDING))]
    for name, estimate in found.diagnostics["error_estimate"].items():
        difference = largest_difference(found.final[name], exact.final[name])
        ratios.append(difference / (estimate + ROUNDING))
    return {
        "refused": 0,
        "null_steps": int(np.isnan(energies).sum()),
        "worst_step_error": float(np.nanmax(errors)),
        "final_error": float(errors[-1]),
        "final_estimate": float(estimates[-1]),
        "relative_heat_error": found.final["specific_heat"] / exact.final["specific_heat"] - 1,
        "worst_ratio": float(max(ratios)),
    }


def largest_difference(found: Any, exact: Any) -> float:
    """Over the entries of one observable."""
    if isinstance(found, dict):
        return max(largest_difference(found[key], exact[key]) for key in found)
    return float(np.abs(np.subtract(found, exact)).max())


if __name__ == "__main__":
    main(compute)
