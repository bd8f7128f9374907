"""The unit of energy, and the zero of it, change nothing."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from tests import oracle
from tngibbs import Spec
from tngibbs.sweeps.grid import point_key

pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")

TERMS = {"zz": -1.0, "x": 0.6}
EXCHANGE = {"xx": 1.0, "yy": 1.0, "zz": 1.0}
EVERYTHING = {"observables": ["specific_heat", "magnetization", "profile"]}
CHANGES = [(1e-6, 0.0), (1e6, 0.0), (1.0, 1e7)]


def in_units(unit, constant=0.0, terms=TERMS, beta=1.5, size=4, **tables):
    terms = {key: unit * value for key, value in terms.items()}
    terms |= {"constant": constant * unit * size} if constant else {}
    model = {"name": "custom", "terms": terms, "size": size}
    return Spec(model=model, sampler={"beta": beta / unit}, **{"measure": EVERYTHING} | tables)


def wording(report):
    return [re.sub(r"[-+\d.e]*\d", "", text) for text in report.diagnostics["warnings"]]


def assert_alike(plain, other, unit, constant, accuracy=1e-7):
    energy = other.final["energy_density"] / unit - constant
    assert energy == pytest.approx(plain.final["energy_density"], abs=accuracy)
    assert other.final["specific_heat"] == pytest.approx(plain.final["specific_heat"], abs=accuracy)
    assert wording(other) == wording(plain)


@settings(max_examples=10)
@given(
    power=st.floats(-9, 6),
    constant=st.sampled_from([0.0, -1e5]),
    terms=st.sampled_from([TERMS, EXCHANGE, oracle.CHIRAL["terms"]]),
    beta=st.sampled_from([0.5, 2.0, 200.0]),
)
def test_a_run_is_the_same_in_any_units(power, constant, terms, beta):
    unit, protocol = 10.0**power, {"max_steps": 100}
    plain = tngibbs.run(in_units(1.0, 0.0, terms, beta, 3, protocol=protocol))
    other = tngibbs.run(in_units(unit, constant, terms, beta, 3, protocol=protocol))
    assert other.history["step"] == plain.history["step"]
    assert_alike(plain, other, unit, constant)


@pytest.mark.parametrize(
    "engine",
    [
        {"name": "mpo", "max_bond": 3},
        {"name": "pepo", "max_bond": 3},
        {"samples": 30},
        {"name": "peps_trajectories", "samples": 16},
    ],
    ids=["mpo", "pepo", "trajectories", "peps"],
)
def test_every_engine_is_the_same_in_any_units(engine):
    terms = {"zz": -1.0, "z": 0.3} if "peps" in engine.get("name", "") else TERMS
    plain = tngibbs.run(in_units(1.0, terms=terms, engine=engine))
    for unit, constant in CHANGES:
        other = tngibbs.run(in_units(unit, constant, terms, engine=engine))
        assert other.history["step"] == plain.history["step"]
        assert_alike(plain, other, unit, constant, 1e-6)


@pytest.mark.parametrize("method", ["exact", "free_fermions", "typicality", "imaginary_time_mpo"])
def test_a_baseline_is_the_same_in_any_units(method):
    table = {"method": method, "samples": 100, "tolerance": 1e-4}
    plain = tngibbs.baseline(in_units(1.0, baseline=table))
    for unit, constant in CHANGES:
        other = tngibbs.baseline(in_units(unit, constant, baseline=table))
        assert_alike(plain, other, unit, constant, 1e-6)


def test_compare_and_mixing_are_the_same_in_any_units():
    def analysed(*change):
        spec = in_units(*change, size=3, measure={})
        fitted = in_units(*change, size=11, measure={}, engine={"name": "mpo", "max_bond": 8})
        return tngibbs.compare(spec), tngibbs.mixing(fitted.updated({"protocol.steps": 8}))

    comparison, mixing = analysed(1.0)
    for unit, constant in CHANGES:
        other, other_mixing = analysed(unit, constant)
        assert other.largest == comparison.largest
        values = [[part["value"] for part in each.parts.values()] for each in (other, comparison)]
        assert np.divide(values[0], unit) == pytest.approx(values[1], abs=1e-7)
        assert other_mixing.fit == pytest.approx(mixing.fit, rel=0.02)


def test_the_same_digits_are_printed(tmp_path):
    for command in (tngibbs.run, tngibbs.baseline):
        digits = f"{command(in_units(1.0)).final['energy_density']:.8f}"[:-1]
        assert re.search(rf"{digits}\d+e-06", str(command(in_units(1e-6))))
    grid = tngibbs.sweep(in_units(1e-6), {"protocol.seed": [0]}, tmp_path, workers=1)
    assert re.search(r"-0\.\d{8}e-06", str(grid))


def test_the_default_tolerance_follows_the_scale_and_a_given_one_is_an_energy():
    spec = tngibbs.load_spec(oracle.DATA / "cases" / "small-units.toml")
    result = tngibbs.run(spec)
    assert result.final["energy_density"] == pytest.approx(-0.26772e-6, rel=1e-4)
    assert tngibbs.run(Spec(**result.spec)).history == result.history
    loose = tngibbs.run(spec.updated({"protocol.tolerance": 1e-10}))
    assert 1e-12 < abs(loose.final["energy_density"] - result.final["energy_density"]) < 2e-10


def test_a_stored_sweeps_tolerance_keeps_its_hash_only_in_the_usual_units():
    for unit, is_same in ((1.0, True), (1e-6, False)):
        spec = in_units(unit)
        spelt_out = spec.updated({"protocol.tolerance": 1e-7})
        assert (point_key(spelt_out) == point_key(spec)) == is_same
