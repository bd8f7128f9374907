"""The variational recipe beside the paper's, on the 12-site mixed-field Ising ring at β = 1."""

from collections.abc import Iterator
from itertools import product

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

RECIPES = {
    "variational": {
        "protocol": {"tau": 0.75, "steps": 5},
        "compile": {"cz": 20, "thermal_weight": 100},
    },
    "paper": {
        "protocol": {"channel": "dilation", "tau": 0.1, "steps": 100},
        "compile": {"method": "paper", "cz": 18},
    },
}
OTHER_FIELDS = [{"g": 0.5, "h": 0.3}, {"g": 1.4, "h": 0.2}, {"g": 0.4, "h": 1.2}]
QUICK = {"compile.cz": 4, "compile.starts": 2, "compile.iterations": 20}


def compute(study: Study) -> Iterator[Row]:
    sites = study.pick(12, quick=4)
    bonds = [f"Z{site} Z{(site + 1) % sites}" for site in range(sites)]

    def values(table: dict) -> dict[str, float]:
        return {
            "energy": table["energy_density"],
            "Sx": table["magnetization"]["x"],
            "Sz": table["magnetization"]["z"],
            "SzSz": sum(table["paulis"].values()) / (4 * sites),
        }

    cases = [("variational", fields) for fields in [{}, *OTHER_FIELDS]] + [("paper", {})]
    for (name, fields), p in study.pick(product(cases, (0.0, 1e-3)), quick=[(cases[0], 0.0)]):
        spec = tngibbs.Spec(
            model={"size": sites, "periodic": True} | fields,
            measure={"observables": ["magnetization"], "paulis": bonds},
            noise={"p": p},
            **RECIPES[name],
        )
        result = study.run(spec.updated(study.pick({}, quick=QUICK)))
        found, exact = values(result.final), values(study.gibbs(spec))
        yield {
            "recipe": name,
            **{key: round(result.spec["model"][key], 3) for key in "gh"},
            "p": p,
            "cz_per_site": round(result.diagnostics["cz_per_site"], 1),
            **{key: f"{found[key] - exact[key]:+.1e}" for key in found},
        }


if __name__ == "__main__":
    main(compute)
