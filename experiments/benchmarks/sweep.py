"""A sweep on two processes against one, and the memory of a very long run."""

import tempfile
import time

import psutil

import tngibbs
from experiments.benchmarks import common

SPEC = tngibbs.Spec(model={"size": 300}, protocol={"steps": 20}, engine={"max_bond": 16})
BETAS = [0.5 + 0.05 * k for k in range(16)]


def sweep(workers: int) -> tuple[list[dict], float]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        rows = tngibbs.sweep(SPEC, {"sampler.beta": BETAS}, folder, workers=workers).rows
        return rows, time.perf_counter() - start


def long_run() -> dict:
    resident = {}

    def watch(step: int, energy: float) -> None:
        if step in (100, 10_000):
            resident[f"mb_at_step_{step}"] = psutil.Process().memory_info().rss / 2**20

    changes = {"model.size": 14, "protocol.steps": 10_000, "engine.max_bond": 8}
    with tempfile.TemporaryDirectory() as folder:
        tngibbs.run(SPEC.updated(changes), out=folder, checkpoint_every=0.01, progress=watch)
    return resident


def main() -> None:
    (first, one), (second, two) = common.best_of(1, lambda: sweep(1), lambda: sweep(2))
    row = {
        "one_process_s": one,
        "two_processes_s": two,
        "ratio": one / two,
        "same": first == second,
    }
    common.report("sweep", [row, common.in_new_process(long_run)])


if __name__ == "__main__":
    main()
