"""The hardware recipes beside the paper's, on the 12-site mixed-field Ising ring at β = 1.

Writes experiments/data/recipes.csv. Compiled gadgets are stored, so a rerun skips the compiling.
"""

import csv
import warnings
from pathlib import Path

import tngibbs

SITES = 12
OURS = {"protocol": {"tau": 0.75, "steps": 5}, "compile": {"cz": 20, "thermal_weight": 100}}
PAPERS = {
    "protocol": {"channel": "dilation", "tau": 0.1, "steps": 100},
    "compile": {"method": "paper", "cz": 18},
}
OTHER_FIELDS = [{"g": 0.5, "h": 0.3}, {"g": 1.4, "h": 0.2}, {"g": 0.4, "h": 1.2}]


def errors(name: str, recipe: dict, fields: dict, p: float) -> dict:
    bonds = [f"Z{site} Z{(site + 1) % SITES}" for site in range(SITES)]
    spec = tngibbs.Spec(
        model={"size": SITES, "periodic": True} | fields,
        measure={"observables": ["magnetization"], "paulis": bonds},
        noise={"p": p},
        **recipe,
    )
    result = tngibbs.run(spec)

    def values(table: dict) -> dict:
        return {
            "energy": table["energy_density"],
            "Sx": table["magnetization"]["x"],
            "Sz": table["magnetization"]["z"],
            "SzSz": sum(table["paulis"].values()) / (4 * SITES),
        }

    found, exact = values(result.final), values(result.gibbs)
    return {
        "recipe": name,
        **{key: round(result.spec["model"][key], 3) for key in "gh"},
        "p": p,
        "cz_per_site": round(result.diagnostics["cz_per_site"], 1),
        **{key: f"{found[key] - exact[key]:+.1e}" for key in found},
    }


def main() -> None:
    warnings.simplefilter("always", tngibbs.AccuracyWarning)
    jobs = [("tngibbs", OURS, fields) for fields in [{}, *OTHER_FIELDS]] + [("paper", PAPERS, {})]
    rows = []
    for job in jobs:
        for p in (0.0, 1e-3):
            rows.append(errors(*job, p))
            print(rows[-1], flush=True)
    with (Path(__file__).parent / "data" / "recipes.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    main()
