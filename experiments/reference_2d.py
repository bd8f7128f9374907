"""The PEPO's error on small square lattices, against the dense engine, as D grows."""

import warnings

import tngibbs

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


def main() -> None:
    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    for name, tables in CASES.items():
        spec = tngibbs.Spec(**tables, measure={"observables": "specific_heat", "exact": False})
        dense = tngibbs.run(spec).final
        for bond in (4,) if "torus" in name else (4, 6):
            engine = {"engine.name": "pepo", "engine.max_bond": bond, "engine.bond_check": False}
            found = tngibbs.run(spec.updated(engine)).final
            energy = found["energy_density"] - dense["energy_density"]
            heat = found["specific_heat"] / dense["specific_heat"] - 1
            print(
                f"{name}, D = {bond}: energy {energy:+.1e}, specific heat {heat:+.2%}", flush=True
            )


if __name__ == "__main__":
    main()
