"""How soon `variational` reaches the diamond-norm upper bounds of `paper`, and what `exact` costs.

Each contender compiles the three gadgets of the mixed-field ring in a fresh process with an empty
store, so its time includes JAX's compilation. `variational` tries rising efforts until every one
of its three bounds is at or below the paper method's.
"""

import importlib
import tempfile
import time
import warnings

import tngibbs
from experiments.benchmarks import common

SETTINGS = [(0.5, 12), (0.1, 18)]  # the paper's τ and CZ counts
EFFORTS = [(2, 100), (4, 150), (6, 250), (4, 800), (8, 800), (16, 800)]


def compile_ring(tau: float, table: dict) -> tuple[list[dict], float]:
    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    importlib.import_module("optax")  # imports are the same for all, and are not timed
    build = tngibbs.build_circuits
    with tempfile.TemporaryDirectory() as store:
        spec = tngibbs.Spec(
            model={"size": 4, "periodic": True},
            protocol={"channel": "dilation", "tau": tau, "steps": 1},
            compile=table | {"circuits": 1, "store": store},
        )
        start = time.perf_counter()
        return build(spec).manifest["gadgets"], time.perf_counter() - start


def main() -> None:
    rows = []
    for tau, cz in SETTINGS:
        paper, paper_seconds = common.in_new_process(
            compile_ring, tau, {"method": "paper", "cz": cz}
        )
        for starts, iterations in EFFORTS:
            table = {"cz": cz, "starts": starts, "iterations": iterations, "thermal_weight": 0}
            ours, seconds = common.in_new_process(compile_ring, tau, table)
            pairs = zip(ours, paper, strict=True)
            if reached := all(a["diamond_upper"] <= b["diamond_upper"] for a, b in pairs):
                break
        exact, _ = compile_ring(tau, {"method": "exact"})
        rows.append(
            {
                "tau": tau,
                "cz": cz,
                "reached": reached,
                "effort": f"{starts}x{iterations}",
                "variational_s": seconds,
                "paper_s": paper_seconds,
                "ratio": paper_seconds / seconds,
                "variational_bounds": [round(gadget["diamond_upper"], 4) for gadget in ours],
                "paper_bounds": [round(gadget["diamond_upper"], 4) for gadget in paper],
                "exact_cz": [gadget["cz"] for gadget in exact],
            }
        )
    common.report("compiler", rows)


if __name__ == "__main__":
    main()
