"""A 100-spin chain at radius 3, against Kraus operators applied to a merged seven-site block.

The peer is only the gate: six real Kraus operators on the 32 × 32 operators of one block, by matrix
products. It leaves out the change of basis and the splitting, which our time includes.
"""

import itertools
import time
import timeit
import warnings

import numpy as np

import tngibbs
from experiments.benchmarks import common

SITES, BETA, BOND, STEPS = 100, 3.0, 32, 4


def cool() -> dict:
    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    spec = tngibbs.Spec(
        model={"size": SITES},
        sampler={"beta": BETA, "radius": 3},
        protocol={"steps": STEPS},
        engine={"max_bond": BOND},
    )
    clock = [time.perf_counter()]
    result = tngibbs.run(spec, progress=lambda *_: clock.append(time.perf_counter()))
    return {
        "tngibbs_s_per_gate": (clock[-1] - clock[-3]) / (2 * SITES),
        "total_s": clock[-1] - clock[0],
        "peak_mb": common.peak_megabytes(),
        "bond": result.diagnostics["max_bond"],
        "gate_error": result.diagnostics["gate_error"],
        "truncation_error": result.diagnostics["truncation_error"],
    }


def merged_block() -> float:
    matrix = common.ising_matrix(7, list(itertools.pairwise(range(7))))
    kraus = np.concatenate(common.balanced_gadgets(matrix, 3, BETA, 0.5))
    kraus = kraus.real + kraus.imag  # each is real or imaginary
    block = np.random.default_rng(0).normal(size=(BOND**2, 128, 128))
    return min(timeit.repeat(lambda: sum(k @ block @ k.T for k in kraus), number=1, repeat=3))


def main() -> None:
    row, peer = common.in_new_process(cool), merged_block()
    common.report(
        "radius3", [row | {"merged_s_per_gate": peer, "ratio": peer / row["tngibbs_s_per_gate"]}]
    )


if __name__ == "__main__":
    main()
