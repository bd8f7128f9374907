"""Named envelopes with parameters, against the same formulas given as functions."""

import numpy as np
import pytest

import tngibbs

BETA = 2.0


def jumps(**sampler):
    spec = tngibbs.Spec(model={"name": "xxz", "size": 5}, sampler={"beta": BETA} | sampler)
    return tngibbs.GibbsSampler(spec).patch(2).jump_operators


@pytest.mark.parametrize(
    ("table", "formula"),
    [
        ({"envelope": "soft_metropolis"}, lambda nu: np.exp(1 - np.hypot(1, BETA * nu / 4))),
        (
            {"envelope": "soft_metropolis", "softness": 1},
            lambda nu: np.exp((1 - np.hypot(1, BETA * nu)) / 4),
        ),
        ({"envelope": "gaussian", "width": 3}, lambda nu: np.exp(-((BETA * nu) ** 2) / 72)),
        ({"envelope": "fixed_gaussian", "width": 2}, lambda nu: np.exp(-(nu**2) / 8)),
    ],
)
def test_a_named_envelope_is_its_formula(table, formula):
    assert jumps(**table) == pytest.approx(jumps(envelope=formula), abs=1e-13)


def test_the_soft_family_runs_from_metropolis_to_flat():
    hardest, softest = (jumps(envelope="soft_metropolis", softness=a) for a in (1, 1e6))
    assert hardest == pytest.approx(np.exp(0.25) * jumps(envelope="metropolis"), abs=1e-13)
    assert softest == pytest.approx(jumps(envelope="flat"), abs=1e-5)


def test_a_parameter_of_another_envelope_is_refused():
    with pytest.raises(tngibbs.InputError, match=r"softness does not belong.*'soft_metropolis'"):
        tngibbs.SamplerSpec(envelope="metropolis", softness=2)


def test_a_parameter_is_swept_and_stored(tmp_path):
    spec = tngibbs.Spec(model={"size": 4}, sampler={"envelope": "soft_metropolis"})
    rows = tngibbs.sweep(spec, {"sampler.softness": [1, 8]}, out=tmp_path, workers=1).rows
    assert rows[0]["energy_density"] != rows[1]["energy_density"]
    stored = tngibbs.load_result(tmp_path / "points" / rows[1]["point"])
    assert "softness 8" in str(stored)
    assert tngibbs.run(tngibbs.Spec(**stored.spec)).final == pytest.approx(stored.final)
