import pytest

import tngibbs
from tngibbs.analysis.comparison import find_comparison

COMPILE = {"cz": 12, "starts": 4, "iterations": 150}


@pytest.mark.parametrize(
    ("cause", "tables"),
    [
        (
            "gadget",
            {
                "model": {"size": 100},
                "protocol": {"channel": "dilation", "tau": 0.1, "steps": 100},
                "engine": {"max_bond": 8},
                "baseline": {"tolerance": 1e-6},
            },
        ),
        ("radius", {"sampler": {"beta": 3.0}}),
        ("finite_time", {"protocol": {"steps": 2}}),
        ("bond_dimension", {"sampler": {"radius": 2}, "engine": {"name": "mpo", "max_bond": 2}}),
        ("compilation", {"compile": COMPILE | {"cz": 3}, "protocol": {"steps": 15}}),
        (
            "noise",
            {
                "compile": COMPILE | {"thermal_weight": 0},
                "noise": {"p": 0.02},
                "protocol": {"steps": 15},
            },
        ),
    ],
)
def test_a_planted_cause_is_named(cause, tables):
    found = find_comparison(tngibbs.Spec(**{"model": {"size": 6}} | tables))
    assert found.largest == cause
    assert found.remedy in str(found)
    assert sum(part["value"] for part in found.parts.values()) == pytest.approx(found.error)


def test_the_radius_part_is_the_lindbladians_own_error():
    spec = tngibbs.Spec(model={"size": 5}, sampler={"beta": 2.0})
    part = tngibbs.compare(spec).parts["radius"]
    expected = tngibbs.mixing(spec).truncated["energy_error"]
    assert abs(part["value"] - expected) < part["uncertainty"] < 0.05 * abs(expected)


def test_parts_lost_in_sampling_noise_are_marked():
    found = find_comparison(tngibbs.Spec(model={"size": 3}, engine={"samples": 40}))
    assert not found.parts["radius"]["resolved"]
    assert "unresolved" in str(found)
