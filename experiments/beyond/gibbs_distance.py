"""`gibbs_distance` and its warning against the truth, with exact diagonalization off.

The truth is `tngibbs.baseline`. A run's own estimate comes from clusters of 8 sites. The
transverse-field Ising chain has a closed form instead, and PEPS trajectories have Monte Carlo too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.harness import Study, main
from experiments.table import Row, Table

HEISENBERG = {"xx": 1.0, "yy": 1.0, "zz": 1.0}
ISING = {"zz": 1.0, "x": 0.9, "z": 0.8}
FERROMAGNET = {"zz": -1.0, "x": 0.5}
MUST_WARN, MUST_NOT = 2e-2, 3e-3


def chains(sites: int) -> dict[str, dict[str, Any]]:
    generator = np.random.default_rng(0)
    fields, bonds = generator.uniform(-1, 1, sites), generator.uniform(0.5, 1.5, sites - 1)
    return {
        "mixed-field Ising": ISING,
        "transverse-field Ising": {"zz": 1.0, "x": 0.6},
        "XXZ": HEISENBERG | {"zz": 0.6},
        "Heisenberg": HEISENBERG,
        "random-field Heisenberg": HEISENBERG | {"z": fields.tolist()},
        "random-bond Ising": ISING | {"zz": bonds.tolist()},
        "J1-J2": HEISENBERG | {"xix": 0.3, "yiy": 0.3, "ziz": 0.3},
    }


def planes(rows: int, columns: int) -> dict[str, dict[str, Any]]:
    fields = np.random.default_rng(1).uniform(0.3, 1.2, rows * columns)
    diagonals = {
        f"Z{y * columns + x + a} Z{(y + 1) * columns + x + 1 - a}": 0.3
        for y in range(rows - 1)
        for x in range(columns - 1)
        for a in (0, 1)
    }
    return {
        "mixed-field Ising": ISING,
        "Ising ferromagnet": FERROMAGNET,
        "Heisenberg": HEISENBERG,
        "XXZ": HEISENBERG | {"zz": 0.6},
        "random-field Ising": {"zz": -1.0, "x": fields.tolist()},
        "J1-J2 Ising": FERROMAGNET | diagonals,
    }


def chain_runs(study: Study) -> Iterator[tuple[str, dict[str, Any]]]:
    sites = study.pick(20, quick=10)
    settings = [(0.3, "gaussian"), (1, "gaussian"), (1, "flat"), (2, "soft_metropolis")]
    settings += [(3, "gaussian"), (3, "metropolis"), (10, "metropolis")]
    for name, terms in chains(sites).items():
        model = {"name": "custom", "terms": terms, "size": sites}
        for beta, envelope in settings:
            yield name, {"model": model, "sampler": {"beta": beta, "envelope": envelope}}
        if name in ("mixed-field Ising", "XXZ", "J1-J2"):
            wide = {"beta": 2, "radius": 2, "envelope": "metropolis"}
            yield name, {"model": model, "sampler": wide, "protocol": {"jumps": "all"}}
        if name in ("mixed-field Ising", "Heisenberg", "random-bond Ising"):
            yield name, {"model": model, "protocol": {"steps": 6, "initial": "up"}}
            yield name, {"model": model, "protocol": {"channel": "dilation", "tau": 0.2}}


def plane_runs() -> Iterator[tuple[str, dict[str, Any]]]:
    """On the MPO, the dense engine, the PEPO and PEPS trajectories, in that order."""
    for name, terms in planes(2, 7).items():
        model = {"name": "custom", "terms": terms, "lattice": "square", "size": [2, 7]}
        for beta in (1, 3):
            yield name, {"model": model, "sampler": {"beta": beta, "envelope": "metropolis"}}
    for name, terms in planes(3, 3).items():
        model = {"name": "custom", "terms": terms, "lattice": "square", "size": [3, 3]}
        for beta in (0.3, 10):
            sampler = {"beta": beta, "envelope": "metropolis"}
            tables = {"engine": {"name": "dense"}, "protocol": {"steps": 60}}
            yield name, {"model": model, "sampler": sampler} | tables
    for name in ("mixed-field Ising", "random-field Ising", "Heisenberg"):
        model = {"name": "custom", "terms": planes(4, 4)[name], "lattice": "square", "size": [4, 4]}
        yield name, {"model": model, "sampler": {"beta": 0.5}, "engine": {"name": "pepo"}}
    torus = {"name": "custom", "lattice": "square", "periodic": True}
    for name, terms, side, protocol in (
        ("Ising ferromagnet", FERROMAGNET, 8, {"initial": "up", "steps": 40}),
        ("classical Ising", {"zz": -1.0}, 32, {"initial": "up", "steps": 100}),
        ("classical Ising", {"zz": -1.0}, 32, {"initial": "mixed", "steps": 100}),
    ):
        engine = {"name": "peps_trajectories", "samples": 32, "max_bond": 2, "bond_check": False}
        model = torus | {"terms": terms, "size": [side, side]}
        sampler = {"beta": 2.4, "envelope": "metropolis"}
        yield name, {"model": model, "sampler": sampler, "protocol": protocol, "engine": engine}


def spec_of(tables: dict[str, Any]) -> tngibbs.Spec:
    """Cold runs are off by a per cent or more, so a rough baseline serves them."""
    spec = tngibbs.Spec(**tables)
    if spec.engine.name == "auto":
        spec = spec.updated({"engine.name": "mpo", "protocol.tolerance": 1e-6})
    if spec.sampler.beta < 3:
        return spec.updated({"baseline.tolerance": 1e-6})
    return spec.updated({"baseline.tolerance": 1e-4, "baseline.max_bond": 32})


def compute(study: Study) -> Iterator[Row]:
    runs = list(chain_runs(study))
    for name, tables in study.pick([*runs, *plane_runs()], quick=runs[1:40:19]):
        spec = spec_of(tables)
        result = study.run(spec.updated({"measure.gibbs_check": True}))
        gibbs = study.gibbs(spec)["energy_density"]
        check = result.diagnostics.get("gibbs_check", {})
        yield {
            "model": name,
            "size": "x".join(map(str, spec.model.size)),
            "beta": spec.sampler.beta,
            "radius": spec.sampler.radius,
            "envelope": spec.sampler.envelope,
            "channel": spec.protocol.channel,
            "steps": result.history["step"][-1],
            "gibbs": gibbs,
            "distance": abs(result.final["energy_density"] - gibbs),
            "stderr": (result.stderr or {}).get("energy_density", 0.0),
            "estimate": result.diagnostics["gibbs_distance"]["energy_density"],
            "cause": check.get("cause", "none"),
        }


def draw(table: Table) -> Figure:
    figure, (axes,) = style.panels(1)
    true, estimated = (table[key] / abs(table["gibbs"]) for key in ("distance", "estimate"))
    ends = np.array([true.min() / 2, 2 * true.max()])
    axes.fill_between(ends, ends / 3, 3 * ends, color="0.9", label="within a factor of 3")
    for label, chosen in (
        ("silent", table["cause"] == "none"),
        ("warns", table["cause"] != "none"),
    ):
        axes.loglog(true[chosen], estimated[chosen], "o", label=label)
    for share in (MUST_NOT, MUST_WARN):
        axes.axvline(share, ls=":", **style.EXACT)
    axes.set(xlabel="true distance, over $|E_\\beta|$", ylabel="gibbs_distance, over $|E_\\beta|$")
    axes.legend()
    return figure


if __name__ == "__main__":
    main(compute, draw)
