"""How the cost of the structure factor and the susceptibility grows with a chain's length.

Both are measured on the state of a Heisenberg chain at bond 32. The structure factor is taken at
all n wave vectors. The peer sums the same state's correlators, from each site in turn. Like
`routines`, this reaches into the internals, to time a measurement apart from its run.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tngibbs
from experiments.benchmarks import common
from tngibbs.machine.threads import one_blas_thread
from tngibbs.specs.building import build_observables

NAMES = ("susceptibility", "structure_factor")
SIZES = (100, 1000)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    with one_blas_thread():
        return function(), time.perf_counter() - start


def by_correlators(state: Any) -> np.ndarray:
    """S(q) at q = 2πk/n."""
    pairs = np.array([state.pairs_from(site, 3, 3) for site in range(state.sites)]) / 4
    return np.diagonal(np.fft.ifft(np.fft.fft(pairs, axis=0), axis=1)).real


def measure(sites: int) -> dict:
    spec = tngibbs.Spec(model={"name": "heisenberg", "size": sites}, measure={"observables": NAMES})
    simulation = tngibbs.Simulation(spec)
    simulation.advance(5)
    state = simulation.state
    each = build_observables(spec, simulation.sampler.hamiltonian).each
    contenders = [partial(each[name].measure, state) for name in NAMES]
    contenders.append(partial(by_correlators, state))
    found = common.best_of(3, *(partial(timed, contender) for contender in contenders))
    (susceptibility, first), (structure, second), (peer, third) = found
    differences = [*(structure["value"] - peer), susceptibility - structure["connected"][0]]
    seconds = {"susceptibility": first, "structure_factor": second, "peer": third}
    return {"sites": sites, **seconds, "difference": float(np.abs(differences).max())}


def main() -> None:
    short, long = map(measure, SIZES)
    powers = {f"{name}_power": math.log(long[name] / short[name], 10) for name in NAMES}
    common.report("measurements", [short, long, powers])


if __name__ == "__main__":
    main()
