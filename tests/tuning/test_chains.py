"""Tuned gadgets on chains, held to plain density matrices and to imaginary time."""

import itertools
import json

import numpy as np
import pytest

import tngibbs
from tests import oracle
from tngibbs.specs.building import tuning_task
from tngibbs.tuning import tuner

XXZ = tngibbs.Spec(
    model={"name": "xxz", "size": 7},
    sampler={"beta": 1.0},
    protocol={"channel": "tuned"},
    measure={"exact": False},
)
"""The tests share one training of this."""


def local_strings(sites):
    pairs = itertools.product(range(sites - 1), "XYZ", "XYZ")
    on_sites = [f"{letter}{site}" for site in range(sites) for letter in "XYZ"]
    return on_sites + [f"{first}{site} {second}{site + 1}" for site, first, second in pairs]


def worst_error(spec, steps=40):
    sampler = tngibbs.GibbsSampler(spec)
    sites = sampler.sites
    rho = oracle.evolve(sampler.protocol, np.eye(2**sites) / 2**sites, steps)
    difference = rho - oracle.gibbs(oracle.matrix_of(sampler.hamiltonian), spec.sampler.beta)
    return max(abs(np.vdot(oracle.pauli(s, sites), difference)) for s in local_strings(sites))


@pytest.fixture
def no_training(monkeypatch):
    tngibbs.GibbsSampler(XXZ).tune()
    monkeypatch.setattr(tuner, "_tune", None)


def test_the_validation_is_that_of_plain_density_matrices():
    result = tngibbs.run(XXZ)
    report = result.diagnostics["tuning"]
    assert report["validated_on"] == "a chain of 7 sites (open)"
    assert report["error"] == pytest.approx(worst_error(XXZ), rel=0.06)
    assert report["error"] < report["untrained_error"] / 3
    assert report["detailed_balance"] is False
    assert "give up detailed balance" in str(result)
    assert result.diagnostics["warnings"] == []
    json.dumps(result.to_dict())


def test_a_longer_chain_gains_as_much_from_a_polarized_start_up_to_its_ends(no_training):
    spec = XXZ.updated(
        {"model.size": 14, "measure.paulis": local_strings(14), "measure.observables": []}
        | {"protocol.initial": "up", "protocol.steps": 40, "engine.max_bond": 16}
    )
    exact = tngibbs.baseline(spec).final["paulis"]

    def error(changes):
        found = tngibbs.run(spec.updated(changes | {"engine.name": "mpo"})).final["paulis"]
        return max(abs(found[label] - exact[label]) for label in exact)

    assert error({}) < error({"protocol.channel": "balanced", "sampler.envelope": "flat"}) / 2


def test_the_gadgets_are_real_isometries_that_keep_the_symmetries(no_training):
    sampler = tngibbs.GibbsSampler(XXZ)
    for site, coupling in itertools.product((0, 3, 6), range(3)):
        kraus = sampler.gadget(site, coupling).kraus_operators
        assert np.isrealobj(kraus) and len(kraus) == 2
        assert np.allclose(sum(k.T @ k for k in kraus), np.eye(len(kraus[0])), atol=1e-13)
    rho = sampler.apply(np.eye(2**7), steps=2)
    xx, yy, z = (np.vdot(oracle.pauli(label, 7), rho) for label in ("X2 X3", "Y2 Y3", "Z2"))
    assert xx < -0.1 and xx == pytest.approx(yy, abs=1e-12) and abs(z) < 1e-12


def test_other_units_and_sizes_reuse_the_same_gadgets(no_training):
    other = XXZ.updated({"model.J": 3e-7, "sampler.beta": 1 / 3e-7, "model.size": 500})
    first, second = (tngibbs.GibbsSampler(s).gadget(3, 1).kraus_operators for s in (XXZ, other))
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    "change",
    [
        {"sampler.beta": 1.001},
        {"model.delta": 1},
        {"model.periodic": True},
        {"model.size": 5},
        {"sampler.couplings": ["X", "Z"]},
        {"protocol.jumps": "all"},
        {"protocol.order": "layers"},
        {"protocol.tau": 0.2},
    ],
    ids=str,
)
def test_whatever_changes_the_training_changes_its_key(change):
    samplers = map(tngibbs.GibbsSampler, (XXZ, XXZ.updated(change)))
    assert len({tuning_task(sampler.spec, sampler.covering).key for sampler in samplers}) == 2


@pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")
def test_a_complex_model_with_no_mirror_symmetry_is_tuned_too():
    model = {"name": "custom", "size": 3, "terms": {"xy": 1.0, "zz": 0.7, "y": 0.4, "x": 0.5}}
    spec = tngibbs.Spec(
        model=model, sampler={"beta": 2}, protocol={"channel": "tuned", "jumps": "all"}
    )
    untrained = spec.updated({"protocol.channel": "balanced", "sampler.envelope": "flat"})
    assert worst_error(spec) < worst_error(untrained) / 3


def test_trajectories_take_the_same_gadgets(no_training):
    spec = XXZ.updated({"model.size": 6, "protocol.steps": 2})
    dense = tngibbs.run(spec).final["energy_density"]
    sampled = tngibbs.run(spec.updated({"engine.name": "trajectories", "engine.samples": 200}))
    assert abs(sampled.final["energy_density"] - dense) < 4 * sampled.stderr["energy_density"]


@pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")
def test_compare_and_mixing_study_the_gadgets_that_run(no_training):
    spec = XXZ.updated({"model.size": 6})
    comparison = tngibbs.compare(spec)
    assert comparison.parts["gadget"]["value"] == 0
    assert comparison.parts["radius"]["value"] == pytest.approx(comparison.error, abs=1e-5)
    step = tngibbs.mixing(spec).step
    assert step["energy_error"] == pytest.approx(comparison.error, abs=1e-6)
    assert step["detailed_balance_residual"] > 1e-3


@pytest.mark.parametrize("engine", ["dense", "trajectories"])
def test_a_stored_run_keeps_its_gadgets_where_the_store_has_none(
    engine, no_training, tmp_path, monkeypatch
):
    spec = XXZ.updated({"model.size": 6, "engine.name": engine, "protocol.steps": 2})
    if engine == "trajectories":
        spec = spec.updated({"engine.samples": 32})
    longer = spec.updated({"protocol.steps": 4})
    whole = tngibbs.run(longer)
    stored = tngibbs.run(spec, out=tmp_path / "job")
    monkeypatch.setenv("TNGIBBS_STORE", str(tmp_path / "another machine"))
    start = {"protocol.channel": "balanced", "protocol.initial_state": tmp_path / "job"}
    again = tngibbs.run(spec.updated(start | {"protocol.steps": 0}))
    assert again.final["energy_density"] == pytest.approx(stored.final["energy_density"], abs=1e-12)
    resumed = tngibbs.run(longer, out=tmp_path / "job", resume=True)
    assert resumed.final["energy_density"] == whole.final["energy_density"]
    assert resumed.diagnostics["tuning"] == whole.diagnostics["tuning"]
