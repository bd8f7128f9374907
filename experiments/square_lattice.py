"""The sampler on the infinite square lattice, against quantum Monte Carlo and as D grows.

The ferromagnet J = −1, g = 0.5, with `balanced` gadgets and the flat envelope at radius 1. What
changes with D is the network's error; what is left at the largest D is put down to the radius.
"""

import warnings

import tngibbs

QMC = {0.6: -0.11286, 1.0: -0.18956, 1.4: -0.27171, 2.4: -0.5055}
"""Energy densities on the 32 × 32 torus, good to 2e-4: DSQSS runs by the TeNeS developers."""


def main() -> None:
    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    for beta, exact in QMC.items():
        distances, flagged = {}, []
        for bond in (3, 4, 5, 6):
            spec = tngibbs.Spec(
                model={
                    "name": "transverse_field_ising",
                    "J": -1,
                    "g": 0.5,
                    "lattice": "square",
                    "size": "infinite",
                },
                sampler={"beta": beta, "envelope": "flat"},
                protocol={"initial": "up" if beta > 2 else "mixed", "tolerance": 1e-5},
                engine={"max_bond": bond, "bond_check": False, "boundary_bond": 12},
            )
            result = tngibbs.run(spec)
            distances[bond] = f"{result.final['energy_density'] - exact:+.1e}"
            if any("did not converge" in text for text in result.diagnostics["warnings"]):
                flagged.append(bond)
        print(f"beta {beta}: E − QMC by D: {distances}; unconverged: {flagged}", flush=True)


if __name__ == "__main__":
    main()
