"""The imaginary-time MPO against TeNPy's purification, on one thread. Needs the `bench` extra.

TeNPy's second-order steps are extrapolated just as ours are, which is its quickest way to this
accuracy. The mixed-field chain has no closed form, so a tighter run of ours is the reference.
"""

import logging
import time

import numpy as np
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.models.spins import SpinChain
from tenpy.networks.purification_mps import PurificationMPS
from threadpoolctl import threadpool_limits

import tngibbs
from experiments.benchmarks import common

SITES, BETA = 50, 3.0


def with_tenpy() -> tuple[float, float]:
    couplings = {"Jx": 0, "Jy": 0, "Jz": 1, "hx": -common.FIELD_X, "hz": -common.FIELD_Z}
    model = SpinChain({"L": SITES, "S": 0.5, "conserve": None, "bc_MPS": "finite"} | couplings)
    start, energies = time.perf_counter(), []
    for steps in (4, 8, 16):
        state = PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=SITES)
        options = {"dt": BETA / 2 / steps, "trunc_params": {"chi_max": 64, "svd_min": 1e-7}}
        PurificationTEBD(state, model, options).run_imaginary(BETA / 2)
        energies.append(np.sum(model.bond_energies(state)) / SITES)
    return np.dot(energies, [1, -20, 64]) / 45, time.perf_counter() - start


def with_tngibbs(tolerance: float = 1e-6) -> tuple[float, float]:
    spec = tngibbs.Spec(
        model={"size": SITES}, sampler={"beta": BETA}, baseline={"tolerance": tolerance}
    )
    start = time.perf_counter()
    return tngibbs.baseline(spec).final["energy_density"], time.perf_counter() - start


def main() -> None:
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        reference, _ = with_tngibbs(1e-10)
        (ours, seconds), (theirs, their_seconds) = common.best_of(2, with_tngibbs, with_tenpy)
    row = {
        "tngibbs_s": seconds,
        "tenpy_s": their_seconds,
        "ratio": their_seconds / seconds,
        "tngibbs_error": abs(ours - reference),
        "tenpy_error": abs(theirs - reference),
    }
    common.report("baseline", [row])


if __name__ == "__main__":
    main()
