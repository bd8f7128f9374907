"""Which baselines take the frustrated lattices and the models with further terms."""

import pytest

import tngibbs
from tests.baselines.helpers import assert_within_errors, solve
from tngibbs.baselines.choice import choose_methods
from tngibbs.specs.building import build_observables
from tngibbs.specs.model import build_model

QMC = "quantum_monte_carlo"
HEISENBERG = {"name": "heisenberg"}
ENERGY = {"observables": []}


def methods_for(model):
    spec = tngibbs.Spec(model=model)
    return list(choose_methods("auto", build_observables(spec, build_model(spec.model))))


@pytest.mark.parametrize(
    "model",
    [
        HEISENBERG | {"lattice": "triangular", "size": [3, 3]},
        HEISENBERG | {"lattice": "kagome", "size": [2, 2], "periodic": True},
        {"name": "j1_j2", "lattice": "square", "size": [4, 4]},
        {"name": "j1_j2", "size": "infinite"},
        {"name": "kitaev", "lattice": "honeycomb", "size": [2, 2]},
    ],
    ids=["triangular", "kagome", "j1-j2", "infinite-j1-j2", "kitaev"],
)
def test_monte_carlo_refuses_a_sign_problem(model):
    with pytest.raises(tngibbs.InputError, match=r"sign problem.*Use baseline.method"):
        solve(model, 1.0, QMC)


@pytest.mark.parametrize(
    "model",
    [
        {"name": "rydberg", "lattice": "triangular", "size": [2, 3], "detuning": 1.0},
        {"name": "j1_j2", "size": 6, "J2": -0.5},
        HEISENBERG | {"lattice": "kagome", "size": [1, 2], "J": -1.0},
    ],
    ids=["rydberg", "unfrustrated-j1-j2", "kagome-ferromagnet"],
)
def test_monte_carlo_takes_those_without_one(model):
    measure = {"observables": ["structure_factor", "binder_ratio"]}
    found = solve(model, 1.5, QMC, measure, sweeps=8192)
    assert_within_errors(found, solve(model, 1.5, "exact", measure), 4, largest_error=0.05)


def test_the_infinite_rydberg_chain_keeps_its_constant_and_its_second_neighbours(monkeypatch):
    monkeypatch.setattr("tngibbs.baselines.monte_carlo.method._SIDES", {"chain": (106, 108)})
    model = {"name": "rydberg", "V": 1.5, "detuning": 1.0}
    ring = solve(model | {"size": 8, "periodic": True}, 0.5, measure=ENERGY)
    for method in (QMC, "imaginary_time_mpo"):
        found = solve(model | {"size": "infinite"}, 0.5, method, ENERGY, sweeps=1, tolerance=1e-5)
        assert found.final == pytest.approx(
            ring.final, abs=4 * found.error["energy_density"] + 1e-5
        )


def test_onsager_is_not_used_where_the_two_directions_differ():
    square = {"name": "custom", "lattice": "square", "size": "infinite"}
    assert methods_for(square | {"terms": {"zz@x": 1.0, "zz@y": 1.0}}) == ["onsager"]
    assert methods_for(square | {"terms": {"zz@x": 1.0, "zz@y": 0.5}}) == [QMC]
    assert methods_for(square | {"terms": {"zz@x": 1.0}}) == [QMC]


def test_a_small_chain_with_long_terms_goes_to_typicality():
    chain = {"name": "rydberg", "size": 16}
    assert methods_for(chain) == ["imaginary_time_mpo"]
    assert methods_for(chain | {"range": 15}) == ["typicality"]
