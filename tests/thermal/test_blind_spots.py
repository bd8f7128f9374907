"""Runs that a small cluster misjudges: long correlations, traps, far terms and extreme cold."""

import numpy as np
import pytest

import tngibbs

pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")


def run(terms, size, beta, paulis=(), **protocol):
    result = tngibbs.run(
        tngibbs.Spec(
            model={"name": "custom", "terms": terms, "size": size},
            sampler={"beta": beta, "envelope": "metropolis"},
            protocol=protocol,
            engine={"max_bond": 8},
            measure={"paulis": paulis},
        )
    )
    found = result.diagnostics
    warning = "".join(text for text in found["warnings"] if "thermal:" in text)
    return result.final, found["gibbs_distance"], found["gibbs_check"], warning


@pytest.mark.parametrize(
    ("terms", "size", "beta", "label", "gibbs", "protocol"),
    [
        ({"zz": -1.0}, 40, 12, "Z0 Z39", np.tanh(3) ** 39, {"initial": "up", "steps": 60}),
        ({"zz": -1.0, "Z0": 1.0}, 30, 8, "Z15", -np.tanh(4) * np.tanh(2) ** 15, {"steps": 150}),
    ],
    ids=["long string", "far field"],
)
def test_a_value_beyond_the_clusters_reach_is_not_passed(terms, size, beta, label, gibbs, protocol):
    final, distance, check, warning = run(terms, size, beta, [label], **protocol)
    truth = abs(final["paulis"][label] - gibbs)
    assert truth > 0.1 and check["cause"] == "time" and "Pauli strings" in warning
    assert distance["paulis"] is None or distance["paulis"] > truth / 10


def test_a_remedy_that_only_the_cluster_is_small_enough_for_is_not_offered():
    _, _, check, _ = run({"zz": -1.0}, 40, 10, steps=60)
    assert check["cause"] == "time" and "remedies" not in check


@pytest.mark.parametrize(("initial", "is_trapped"), [("mixed", False), ("up", True)])
def test_a_false_order_counts_only_if_the_run_is_in_it(initial, is_trapped):
    """The field favours down. From a mixed state only a small ring falls whole into up."""
    steps = 12 if is_trapped else None
    final, distance, check, _ = run({"zz": -1.0, "z": 0.3}, 14, 12, initial=initial, steps=steps)
    ground = -13 / 14 / 4 - 0.15
    assert (final["energy_density"] - ground > 0.1) == is_trapped
    assert check.get("cause") == ("time" if is_trapped else None)
    assert (distance["energy_density"] > 0.1) == is_trapped


def test_a_term_that_no_patch_holds_is_counted_and_blamed():
    terms = {"z": 0.3, "x": 0.3, "Z2 Z11": 8.0}
    final, distance, check, warning = run(terms, 14, 1, ["Z2 Z11"], steps=30)
    spec = tngibbs.Spec(
        model={"name": "custom", "terms": {"z": 0.3, "x": 0.3, "Z0 Z1": 8.0}, "size": 2}
    )
    field = 0.3 * 2**0.5 / 2
    gibbs = (2 * tngibbs.baseline(spec).final["energy_density"] - 12 * field * np.tanh(field)) / 14
    assert distance["energy_density"] == pytest.approx(final["energy_density"] - gibbs, rel=0.1)
    assert distance["paulis"] is None
    assert check["cause"] == "radius" and "Z2 Z11" in warning


@pytest.mark.parametrize("beta", [30, 500])
def test_an_envelope_that_overflows_or_crawls_is_not_advised(beta):
    _, distance, check, _ = run({"xx": 1.0, "yy": 1.0, "zz": 1.0}, 4, beta)
    assert distance["energy_density"] > 0.01
    assert all(r["changes"].get("sampler.envelope") != "flat" for r in check["remedies"])
