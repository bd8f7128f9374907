"""Custom terms, power laws and disorder."""

import hashlib
import json

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from tngibbs import InputError, ModelSpec, Spec
from tngibbs.models.paulis import X, Z, format_pauli, sparse_matrix
from tngibbs.specs.model import build_model

UNIFORM = {"disorder": "uniform", "width": 1.0}
DIPOLAR = {"value": 1.0, "power": 3, "range": 2}
SQUARE = {"lattice": "square", "size": [2, 3]}
INFINITE = {"size": "infinite"}


def custom(terms, **keys):
    keys = {"size": 4, "operators": "pauli"} | keys
    return build_model(ModelSpec(name="custom", terms=terms, **keys))


def labelled(terms, **keys):
    return {format_pauli(string): value for string, value in custom(terms, **keys).terms.items()}


@pytest.mark.parametrize(
    ("terms", "keys", "expected"),
    [
        ({"xz@y": [1, 2, 3]}, SQUARE, {"X0 Z3": 1, "X1 Z4": 2, "X2 Z5": 3}),
        ({"xz@2": [1, 2, 3, 4]}, SQUARE, {"X0 Z4": 1, "X1 Z3": 2, "X1 Z5": 3, "X2 Z4": 4}),
        ({"ixyz@plaquette": 1}, SQUARE, {"X1 Z3 Y4": 1, "X2 Z4 Y5": 1}),
        ({"zz@2": 1}, {"periodic": True}, {"Z0 Z2": 2, "Z1 Z3": 2}),
        ({"zz@2": 1}, {"lattice": "graph", "edges": [[0, 1], [1, 3]]}, {"Z0 Z3": 1}),
        ({"xx, yy": 2}, {"size": 2}, {"X0 X1": 2, "Y0 Y1": 2}),
        ({"+-": 2, "-+": 2}, {"size": 2}, {"X0 X1": 1, "Y0 Y1": 1}),
        ({"zz": DIPOLAR}, {"size": 3}, {"Z0 Z1": 1, "Z1 Z2": 1, "Z0 Z2": 0.125}),
    ],
)
def test_where_a_term_goes(terms, keys, expected):
    assert labelled(terms, **keys) == expected


@pytest.mark.parametrize(
    ("terms", "keys", "message"),
    [
        ({"+-": 1}, {}, r"non-Hermitian.*'\+- \+ h.c.'"),
        ({"+-": 1j, "-+": 1j}, {}, "non-Hermitian"),
        ({"+-": UNIFORM, "-+": UNIFORM}, {}, "non-Hermitian"),
        ({"nn": 1j}, {}, "non-Hermitian"),
        ({"+-+h.c.": 1}, {}, "could be the raising operator"),
        ({"zz@2": 1}, {"size": 3, "periodic": True}, "no place"),
        ({"xx+yy": 1}, {"size": 8}, "with commas"),
        ({"zz@0": 1}, {}, "unknown place"),
        ({"zz@z": 1}, SQUARE, "Use x or y"),
        ({"z@2": 1}, {}, "two letters"),
        ({"zzz@plaquette": 1}, SQUARE, "Give 4 letters"),
        ({"zz@x": 1}, {"lattice": "heavy_hex", "size": [1, 1]}, "needs a crystal"),
        ({"zz,x": 1}, {}, "differ in length"),
        ({"n4": 1}, {}, "off the lattice"),
        ({"zz": {"value": 1, "power": 3}}, {}, "lacks the key 'range'"),
        ({"zz": DIPOLAR | {"range": 0.5}}, {}, "Raise its range"),
        ({"zz@2": DIPOLAR}, {}, "cannot take a power law"),
        ({"z": UNIFORM | {"disorder": "gauss"}}, {}, "normal"),
        ({"z": UNIFORM | {"probability": 0.1}}, {}, "only binary"),
        ({"z": UNIFORM}, INFINITE, "no disorder"),
        ({"zz@3": 1}, INFINITE, "long ring"),
        ({"zz@2": 1}, SQUARE | INFINITE, "large torus"),
    ],
)
def test_a_bad_term_is_refused_with_its_cause(terms, keys, message):
    with pytest.raises(InputError, match=message):
        custom(terms, **keys)


@pytest.mark.parametrize("lattice", [{"size": 7}, {"lattice": "kagome", "size": [1, 2]}], ids=str)
def test_the_dropped_tail_is_the_norm_of_the_missing_terms(lattice):
    cut, whole = (build_model(ModelSpec(name="rydberg", V=5, range=r, **lattice)) for r in (1, 99))
    missing = sparse_matrix(whole.terms, cut.sites) - sparse_matrix(cut.terms, cut.sites)
    assert cut.dropped_tail == pytest.approx(np.linalg.norm(missing.toarray(), 2) / cut.sites)
    assert whole.dropped_tail == 0


def test_results_report_the_dropped_tail():
    endless = build_model(ModelSpec(name="rydberg", size="infinite"))
    assert endless.dropped_tail == pytest.approx(np.pi**6 / 945 - 1 - 2**-6)
    spec = Spec(model={"name": "rydberg", "size": 3, "range": 1}, sampler={"radius": 2})
    for found in (tngibbs.run(spec), tngibbs.baseline(spec)):
        assert found.diagnostics["dropped_tail"] == pytest.approx(2**-6 / 3)
        assert "5.2e-03 a site" in str(found)


@pytest.mark.parametrize(
    ("name", "law"), [("uniform", scipy.stats.uniform(-1, 4)), ("normal", scipy.stats.norm(1, 2))]
)
def test_disorder_has_its_distribution(name, law):
    drawn = custom({"z": {"disorder": name, "mean": 1, "width": 2}}, size=4000).terms
    assert scipy.stats.kstest(list(drawn.values()), law.cdf).pvalue > 0.01


def test_binary_disorder_has_its_two_values_and_their_odds():
    table = {"disorder": "binary", "mean": 1, "width": 2, "probability": 0.2}
    drawn = list(custom({"z": table}, size=4000).terms.values())
    assert set(drawn) == {-1, 3}
    assert drawn.count(3) == pytest.approx(800, abs=80)


def test_a_seed_means_the_documented_draws_in_every_release():
    stream = hashlib.shake_256(b"7:h").digest(16)
    expected = [2 * int.from_bytes(stream[k : k + 8]) / 2**64 - 1 for k in (0, 8)]
    model = ModelSpec(name="heisenberg", size=2, J=0, h=UNIFORM, seed=7, operators="pauli")
    assert list(build_model(model).terms.values()) == pytest.approx(expected, abs=1e-15)


@settings(max_examples=15)
@given(st.integers(0, 2**62), st.integers(2, 9))
def test_each_term_has_its_own_stream(seed, size):
    alone = custom({"z": UNIFORM}, seed=seed, size=size).terms
    among = custom({"x": UNIFORM, " Z": UNIFORM}, seed=seed, size=size + 3).terms
    assert alone.items() <= among.items()
    assert among[((0, X),)] != among[((0, Z),)]
    assert custom({"z": UNIFORM}, seed=seed + 1, size=size).terms != alone


def test_a_random_exchange_stays_isotropic_on_each_bond():
    terms = build_model(ModelSpec(name="xxz", size=6, J=UNIFORM, delta=1)).terms
    by_bond = [{terms[(a, p), (a + 1, p)] for p in (1, 2, 3)} for a in range(5)]
    assert [len(values) for values in by_bond] == [1] * 5
    assert len(set(terms.values())) == 5


def test_a_stored_spec_is_plain_and_repeats_the_model():
    terms = {"+- + h.c.": [1j, 0.1 - 2e-5j], "z": UNIFORM, "zz": DIPOLAR | {"value": UNIFORM}}
    spec = Spec(model={"name": "custom", "size": 3, "terms": terms})
    stored = json.loads(json.dumps(tngibbs.baseline(spec).spec))
    assert stored["model"]["seed"] == 0
    assert build_model(Spec(**stored).model).terms == build_model(spec.model).terms


def test_a_setting_replaces_the_term_that_it_names():
    terms = {"+- + h.c.": 1, "- + h.c.": 1, "zz": DIPOLAR | {"value": UNIFORM}}
    changes = {"+- + H.C.": 2, "-- + h.c.": 3, "zz.power": 6, "zz.value.width": 0.5}
    spec = Spec(model={"name": "custom", "size": 3, "terms": terms})
    changed = spec.updated({f"model.terms.{key}": value for key, value in changes.items()})
    law = {"value": {"disorder": "uniform", "mean": 0, "width": 0.5}, "power": 6, "range": 2}
    assert changed.model.terms == {"+- + h.c.": 2, "- + h.c.": 1, "-- + hc": 3, "zz": law}
