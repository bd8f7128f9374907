"""The PEPO's error on small square lattices, against the dense engine, as D grows."""

from collections.abc import Iterator

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

ISING = {"name": "transverse_field_ising", "lattice": "square"}
FERROMAGNET = ISING | {"J": -1.0, "g": 0.5}
CASES = {
    "open 3x3": {"model": FERROMAGNET | {"size": [3, 3]}, "protocol": {"steps": 20}},
    "open 2x4": {
        "model": FERROMAGNET | {"size": [2, 4]},
        "sampler": {"envelope": "flat"},
        "protocol": {"jumps": "all", "tau": 0.15, "steps": 20},
    },
    "3x3 torus": {
        "model": ISING | {"g": 0.2, "size": [3, 3], "periodic": True},
        "sampler": {"beta": 2.0, "envelope": "fixed_gaussian"},
        "protocol": {"channel": "dilation", "steps": 50},
    },
}


def compute(study: Study) -> Iterator[Row]:
    for name in study.pick(list(CASES), quick=["open 2x4"]):
        spec = tngibbs.Spec(**CASES[name], measure={"observables": "specific_heat"})
        spec = spec.updated(study.pick({}, quick={"protocol.steps": 1}))
        dense = study.run(spec).final
        for bond in study.pick([4] if "torus" in name else [4, 6], quick=[2]):
            engine = {"engine.name": "pepo", "engine.max_bond": bond, "engine.bond_check": False}
            found = study.run(spec.updated(engine)).final
            yield {
                "lattice": name,
                "bond": bond,
                "energy_error": found["energy_density"] - dense["energy_density"],
                "relative_heat_error": found["specific_heat"] / dense["specific_heat"] - 1,
            }


if __name__ == "__main__":
    main(compute)
