"""Tuned gadgets on the square ferromagnet, on both sides of its transition, against Monte Carlo.

The runs are those of `peps_known_values` at g = 0.5, with tuned gadgets in place of the flat
envelope. The quick mode takes g = 0, where there is nothing to fit.
"""

from collections.abc import Iterator

from experiments.beyond.peps_known_values import PUBLISHED, ferromagnet, ising_energy
from experiments.harness import Study, main
from experiments.table import Row


def compute(study: Study) -> Iterator[Row]:
    side, field = study.pick((32, 0.5), quick=(4, 0.0))
    for beta, known in study.pick(PUBLISHED, quick={1.5: ising_energy(4, 1.5)}).items():
        changes = {
            "protocol.channel": "tuned",
            "protocol.jumps": "all",
            "protocol.initial": "up" if beta > 2 else "mixed",
            "engine.max_bond": 2,
            "engine.samples": 8,
            "engine.bond_check": False,
            "engine.precision": study.pick(7e-4, quick=0.1, full=1e-4),
        }
        result = study.run(ferromagnet(side, field, beta, changes))
        tuning = result.diagnostics["tuning"]
        yield {
            "beta": beta,
            "known": known,
            "difference": result.final["energy_density"] - known,
            "stderr": result.stderr["energy_density"],
            "bias": result.diagnostics["bias"]["energy_density"],
            "steps": result.history["step"][-1],
            "softness": tuning["softness"],
            "leaf_weight": tuning["weights"].get("leaf x", 1.0),
            "validation_error": tuning["error"],
            "untrained_error": tuning["untrained_error"],
        }


if __name__ == "__main__":
    main(compute)
