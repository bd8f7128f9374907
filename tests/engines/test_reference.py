"""The values that an independent dense program gives, from tests/data/reference.json."""

import pytest

from tests import oracle

CASES = oracle.REFERENCE["computed"]


def label(case):
    model = case["spec"]["model"]
    return f"{CASES.index(case)}-{model['name']}-{'x'.join(map(str, model['size']))}"


def check(case, engine, tolerance, exact=False):
    expected = case["final"]
    measure = {"observables": ["specific_heat"], "paulis": [*expected["paulis"]], "exact": exact}
    result = oracle.simulate(**case["spec"], engine=engine, measure=measure)
    for key, value in expected.items():
        assert result.final[key] == pytest.approx(value, abs=tolerance, rel=0)
    assert result.diagnostics["warnings"] == []
    return result


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["spec"]["model"]["size"] != [12]], ids=label
)
def test_dense(case):
    """The 12-site case would take minutes here, and is left to the MPO."""
    result = check(case, {"name": "dense"}, 1e-9, exact=True)
    for key, value in case["gibbs"].items():
        assert result.gibbs[key] == pytest.approx(value, abs=1e-9, rel=0)


@pytest.mark.parametrize(
    "case", [c for c in CASES if len(c["spec"]["model"]["size"]) == 1], ids=label
)
def test_mpo(case):
    if case["spec"]["model"]["size"] == [12]:
        check(case, {"name": "mpo", "max_bond": 64}, 1e-4)
    else:
        bond = 64 if case["spec"]["sampler"]["radius"] == 2 else 256
        check(case, {"name": "mpo", "max_bond": bond}, 1e-6)


@pytest.mark.parametrize(
    "case", [c for c in CASES if len(c["spec"]["model"]["size"]) == 2], ids=label
)
def test_pepo(case):
    torus, expected = case["spec"]["model"]["periodic"], case["final"]
    engine = {"name": "pepo", "max_bond": 4, "bond_check": False}
    if torus:  # its loops limit the accuracy, and its 450 gates are slow at their full rank
        engine["gate_cutoff"] = 1e-2
    final = oracle.simulate(
        **case["spec"], engine=engine, measure={"observables": "specific_heat"}
    ).final
    assert final["energy_density"] == pytest.approx(
        expected["energy_density"], abs=2e-3 if torus else 1e-4
    )
    assert torus or final["specific_heat"] == pytest.approx(expected["specific_heat"], rel=0.02)
