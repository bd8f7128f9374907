import itertools

import pytest

import tngibbs
from tests.baselines.helpers import (
    HEISENBERG,
    ISING,
    SQUARE,
    TRIANGLES,
    assert_within_errors,
    solve,
)

PEPO = "imaginary_time_pepo"
ENERGY = {"observables": []}
TAIL = {"lattice": "graph", "edges": [[0, 1], [0, 2], [1, 2], [2, 3], [3, 4], [4, 5], [5, 6]]}


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (HEISENBERG | TRIANGLES, ENERGY),
        (TAIL, {"observables": "profile", "paulis": ["Z0 X2 Z4"]}),
        (ISING | {"size": 3, "J": [1.0, 0.0]}, {"observables": "correlator"}),
        (ISING | {"size": 1}, {"observables": "specific_heat"}),
    ],
    ids=["frustrated", "loop-with-a-tail", "loose-site", "one-site"],
)
def test_it_meets_exact_diagonalization(model, measure):
    found, exact = (solve(model, 0.7, method, measure) for method in (PEPO, "exact"))
    assert_within_errors(found, exact, 1, largest_error=5e-3)


def test_a_loop_too_long_for_any_cluster_counts_in_the_error():
    ring = ISING | {"size": 25, "periodic": True, "g": 0}
    found = solve(ring, 5.0, PEPO, ENERGY)
    missed = abs(found.final["energy_density"] - solve(ring, 5.0).final["energy_density"])
    assert 1e-3 < missed < found.error["energy_density"]


def test_an_ordered_phase_draws_a_warning_or_fails():
    tetrahedron = {"lattice": "graph", "edges": list(itertools.combinations(range(4), 2))}
    polarized = solve(tetrahedron | {"J": -1.0, "g": 0.0, "h": 0.02}, 5.0, PEPO, ENERGY)
    assert any("more than one stable state" in w for w in polarized.diagnostics["warnings"])
    with pytest.raises(tngibbs.ComputationError, match=r"imaginary_time_pepo.*ower sampler\.beta"):
        solve(SQUARE | {"size": [3, 3], "g": 0}, 4.0, PEPO, ENERGY)
