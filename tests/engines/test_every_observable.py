"""The shared suite's second half: fluctuations, order parameters and entropies on every engine."""

import numpy as np
import pytest

from tests import oracle
from tests.engines.test_every_engine import ENGINES, TOLERANCE
from tests.measurements import ENTROPIES, FLUCTUATIONS, assert_close, expected

# Each has its model, its sites' places, its sublattices, the axis, and the order parameter.
CASES = {
    "chain": ({"size": 5}, [(a, 0) for a in range(5)], [1, -1, 1, -1, 1], "z", "staggered"),
    "ring": (
        {"size": 5, "periodic": True},
        [(a, 0) for a in range(5)],
        None,
        "y",
        [1, 0.5, 0, -2, 1],
    ),
    "ladder": (
        {"lattice": "square", "size": [2, 3]},
        [(column, -row) for row in range(2) for column in range(3)],
        [1, -1, 1, -1, 1, -1],
        "x",
        "uniform",
    ),
}


@pytest.mark.parametrize(
    "engine", ["dense", "mpo", "mpo-gram", "mpo-quimb", "pepo", "trajectories", "peps"]
)
@pytest.mark.parametrize("case", CASES)
def test_against_the_density_matrix(engine, case):
    lattice, points, signs, axis, pattern = CASES[case]
    names = FLUCTUATIONS + ENTROPIES + (["staggered_magnetization"] if signs else [])
    measure = {"observables": names, "correlators": ["xx", "xy", "zx"], "exact": False}
    measure |= {"axis": axis, "order_parameter": pattern, "blocks": [[3, 0], [2], [1, 2]]}
    tables = {
        "model": oracle.CHIRAL | lattice,
        "sampler": {"beta": 1.5},
        "protocol": {"steps": 2, "initial": [0.48, 0.6, 0.64]},
    }
    result = oracle.simulate(engine=ENGINES[engine], measure=measure, **tables)

    sampler = oracle.sampler_of(**tables)
    rho = oracle.evolve(sampler.ideal_protocol, oracle.product_state(sampler.bloch), 2)
    weights = {"staggered": signs, "uniform": None}.get(str(pattern), pattern)
    weights = None if weights is None else np.array(weights)
    truth = expected(rho, result.final, 1.5, points, axis, weights, signs)
    assert set(truth) == {*names, "correlators"}
    # The engines for two dimensions are held to the errors that they report.
    reported = result.diagnostics.get("error_estimate") or result.diagnostics.get("bias") or {}
    for key in truth:
        tolerance = reported.get(key, 10 * TOLERANCE.get(engine, 1e-12))
        if engine == "pepo":
            tolerance = min(tolerance, 5e-3 if case == "ladder" else 10 * TOLERANCE[engine])
        assert_close(result.final, {key: truth[key]}, tolerance, result.stderr)
    assert result.final["block_mutual_information"]["pairs"] == [[0, 1], [0, 2]]
