"""Whether `engine.precision` is kept on chains: the true error against the one asked for.

Each chain runs on the MPO engine. Up to 10 sites its reference is the dense engine, and beyond that
the MPO engine without a precision, at a cutoff of a thousandth of it. A reference that has to
settle does so to a hundredth of the precision. None of these chains was used to choose a constant.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

_DENSE_SITES = 10

ISING = {"name": "mixed_field_ising"}
CRITICAL = {"name": "transverse_field_ising", "g": 0.5}
FERROMAGNET = {"name": "mixed_field_ising", "J": -1.0, "g": 0.3, "h": 0.05}
CLASSICAL = {"name": "custom", "terms": {"zz": -1.0, "z": 0.01}}
HEISENBERG = {"name": "heisenberg"}
XY = {"name": "xxz", "delta": 0.0}
CLUSTER = {"name": "custom", "operators": "pauli", "terms": {"zxz": -0.4, "zz": 0.2, "x": 0.1}}
CHIRAL = {"name": "custom", "terms": {"zz": 1.0, "xy": 0.5, "yx": -0.5, "x": 0.4}}
RING = {"periodic": True}
NOISY = {"compile.method": "exact", "noise.p": 2e-4}


def disordered(sites: int, seed: int, exchange: str = "zz") -> dict[str, Any]:
    fields = np.random.default_rng(seed).uniform(-1, 1, (2, sites)).round(3).tolist()
    terms = dict.fromkeys(exchange.split(), 1.0) | {"x": fields[0], "z": fields[1]}
    return {"name": "custom", "terms": terms}


class Chain(NamedTuple):
    """`steps` is None for a run that settles."""

    name: str
    model: dict[str, Any]
    sites: int
    beta: float
    radius: int
    steps: int | None
    precision: float
    changes: dict[str, Any] = {}  # noqa: RUF012

    def spec(self) -> tngibbs.Spec:
        return tngibbs.Spec(
            model=self.model | {"size": self.sites or "infinite"},
            sampler={"beta": self.beta, "radius": self.radius},
            protocol={"steps": self.steps},
            measure={"gibbs_check": False},
        ).updated(self.changes)


METROPOLIS = {"sampler.envelope": "metropolis"}
UP, NEEL = {"protocol.initial": "up"}, {"protocol.initial": "neel"}
CHAINS = [
    Chain("ising", ISING, 6, 2.0, 1, None, 1e-5),
    Chain("heisenberg", HEISENBERG, 6, 1.0, 1, 8, 1e-4, NEEL),
    Chain("ising", ISING, 10, 0.7, 1, None, 1e-8),
    Chain("ising", ISING, 30, 2.0, 1, None, 1e-6),
    Chain("ising", ISING, 9, 2.0, 2, None, 1e-5, METROPOLIS),
    Chain("ising", ISING, 8, 2.0, 3, 4, 1e-6),
    Chain("ising, infinite", ISING, 0, 2.0, 1, None, 1e-5),
    Chain("ising ring", ISING | RING, 9, 1.0, 1, None, 1e-6),
    Chain("ising ring", ISING | RING, 8, 2.0, 2, 10, 1e-4),
    Chain("ising, slow", ISING, 9, 3.5, 1, None, 1e-3),
    Chain("ising, slow", ISING, 9, 3.5, 1, 70, 1e-5),
    Chain("ising, cold", ISING, 9, 8.0, 1, None, 1e-4, METROPOLIS),
    Chain("ising, random jumps", ISING, 9, 2.0, 1, 25, 1e-7, {"protocol.jumps": "random"}),
    Chain("ising, noisy", ISING, 8, 1.0, 1, None, 1e-6, NOISY),
    Chain("critical, noisy", CRITICAL, 8, 2.0, 1, 10, 1e-7, NOISY | {"noise.readout": 0.01}),
    Chain("critical", CRITICAL, 24, 3.0, 1, 15, 1e-5, {"protocol.initial": "plus"}),
    Chain("critical", CRITICAL, 8, 3.0, 2, None, 1e-7, {"protocol.jumps": "all"}),
    Chain("ferromagnet, slow", FERROMAGNET, 9, 5.0, 1, None, 1e-3, UP | METROPOLIS),
    Chain("ferromagnet, slow", FERROMAGNET, 9, 4.0, 1, None, 1e-4, UP),
    Chain("ferromagnet, slow", FERROMAGNET, 20, 6.0, 1, 80, 1e-4, METROPOLIS),
    Chain("heisenberg", HEISENBERG, 10, 2.0, 1, None, 1e-6, METROPOLIS),
    Chain("heisenberg", HEISENBERG, 20, 1.0, 1, None, 1e-4),
    Chain("heisenberg", HEISENBERG, 9, 1.5, 2, None, 1e-5),
    Chain("heisenberg", HEISENBERG, 7, 2.0, 3, 3, 1e-4, METROPOLIS),
    Chain("heisenberg, cold", HEISENBERG, 9, 7.0, 1, 12, 1e-3, NEEL | METROPOLIS),
    Chain("heisenberg ring", HEISENBERG | RING, 8, 1.0, 1, None, 1e-5),
    Chain("xy", XY, 9, 2.0, 1, 30, 1e-8, {"protocol.channel": "dilation"}),
    Chain("cluster", CLUSTER, 8, 1.0, 2, None, 1e-4),
    Chain("chiral", CHIRAL, 9, 2.0, 1, None, 1e-7, {"protocol.channel": "exponential"}),
    Chain("disordered ising", disordered(24, 1), 24, 3.0, 1, None, 1e-4, METROPOLIS),
    Chain("disordered ising", disordered(8, 2), 8, 3.0, 2, None, 1e-6),
    Chain("disordered heisenberg", disordered(9, 3, "xx yy zz"), 9, 2.0, 1, None, 1e-3),
    Chain("disordered ring", disordered(8, 4) | RING, 8, 2.0, 1, 20, 1e-8),
    Chain("ising, long", ISING, 100, 2.5, 1, None, 1e-5, METROPOLIS),
    Chain("ising, long", ISING, 60, 1.5, 2, 8, 1e-5, UP),
    Chain("ising ring, long", ISING | RING, 60, 0.7, 1, None, 1e-4),
    Chain("ising, long and noisy", ISING, 50, 1.0, 1, 10, 1e-6, NOISY | {"noise.readout": 0.01}),
    Chain("ferromagnet, long", FERROMAGNET, 80, 3.0, 1, None, 1e-4, UP | METROPOLIS),
    Chain("critical, long", CRITICAL, 70, 2.0, 1, None, 1e-5, {"protocol.order": "layers"}),
    Chain("heisenberg, long", HEISENBERG, 60, 1.2, 1, None, 1e-5, NEEL),
    Chain("xy, long", XY, 50, 0.6, 2, 4, 1e-4),
    Chain("classical, coarsening", CLASSICAL, 70, 6.5, 1, 70, 2e-5, METROPOLIS),
    Chain("classical, coarsening", CLASSICAL, 9, 8.0, 1, 60, 1e-4, METROPOLIS | NEEL),
    Chain("ising, bond 6", ISING, 9, 2.0, 1, None, 1e-7, {"engine.max_bond": 6}),
]


def reference(chain: Chain) -> dict[str, Any]:
    settled = {"protocol.tolerance": chain.precision / 100, "protocol.max_steps": 5000}
    if 0 < chain.sites <= _DENSE_SITES:
        return settled | {"engine.name": "dense"}
    tight = {"engine.cutoff": max(chain.precision / 1000, 1e-8), "engine.max_bond": 128}
    return settled | tight | {"engine.name": "mpo"}


def compute(study: Study) -> Iterator[Row]:
    for chain in study.pick(CHAINS, quick=CHAINS[:2]):
        spec = chain.spec()
        found = study.run(spec.updated({"engine.name": "mpo", "engine.precision": chain.precision}))
        truth, report = study.run(spec.updated(reference(chain))), found.diagnostics["precision"]
        error = abs(found.final["energy_density"] - truth.final["energy_density"])
        yield {
            "chain": chain.name,
            "sites": chain.sites or "infinite",
            "beta": chain.beta,
            "radius": chain.radius,
            "until": "settled" if chain.steps is None else "step",
            "steps": found.history["step"][-1],
            "precision": chain.precision,
            "error": error,
            "reported": report["reached"],
            "error_over_precision": round(error / chain.precision, 2),
            "outcome": "met" if report["met"] else "warned",
            "max_bond": found.diagnostics["max_bond"],
            "stepped_sites": found.diagnostics.get("stepped_sites", "one cell"),
            "restarts": report["restarts"],
            "reference": truth.engine,
        }


if __name__ == "__main__":
    main(compute)
