"""Site numbers mean what the user means: on an infinite lattice, and in a list of edges."""

import numpy as np
import pytest

import tngibbs
from tests import oracle
from tngibbs import Spec

pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")

CHAIN = tngibbs.load_spec(oracle.DATA / "cases" / "infinite-string-wraps.toml")
FROM_ONE = tngibbs.load_spec(oracle.DATA / "cases" / "edges-from-one.toml")


def test_a_string_does_not_wrap_round_the_infinite_chain():
    """The classical Ising chain has ⟨Z_a Z_b⟩ = tanh(β/4)^|a − b|."""
    spec = CHAIN.updated({"sampler.beta": 8, "measure.paulis": ["Z0 Z104", "Z3 Z63"]})
    expected = {"Z0 Z104": np.tanh(2) ** 104, "Z3 Z63": np.tanh(2) ** 60}
    found = tngibbs.baseline(spec.updated({"baseline.method": "imaginary_time_mpo"}))
    assert found.final["paulis"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("engine", ["mpo", "pepo"])
def test_the_ends_of_the_chains_window_are_far_apart(engine):
    result = tngibbs.run(
        CHAIN.updated(
            {
                "engine.name": engine,
                "engine.bond_check": False,
                "engine.max_bond": 2,
                "protocol.steps": 1,
            }
        )
    )
    assert result.state.expectation("Z0 Z1") > 0.1
    assert result.final["paulis"]["Z0 Z104"] == pytest.approx(0, abs=1e-9)
    if engine == "mpo":  # a PEPO finds it from the strings
        ends = result.state.reduced_density_matrix([104, 0])
        assert ends == pytest.approx(np.eye(4) / 4, abs=1e-9)


def test_the_edges_of_the_square_window_are_far_apart():
    changes = {"model.lattice": "square", "measure.paulis": [], "protocol.steps": 1}
    engine = {"engine.max_bond": 2, "engine.boundary_bond": 4, "engine.bond_check": False}
    state = tngibbs.run(CHAIN.updated(changes | engine)).state
    for each in (state, state.by_clusters(0)):
        assert each.expectation("Z0 Z1") > 0.05
        for string in ("Z0 Z9", "Z0 Z90"):
            assert each.expectation(string) == pytest.approx(0, abs=1e-6)


def test_edges_numbered_from_one_warn_in_every_command():
    spec = FROM_ONE.updated({"model.edges": [[1, 2]], "protocol.steps": 0})
    found = [f(spec).diagnostics for f in (tngibbs.run, tngibbs.baseline, tngibbs.compare)]
    found.append(tngibbs.mixing(spec).diagnostics)
    compiled = spec.updated({"compile.method": "exact", "compile.circuits": 1})
    found.append(tngibbs.build_circuits(compiled).manifest)
    for each in found:
        assert sum("subtract 1 from every number" in text for text in each["warnings"]) == 1


def test_a_gap_warns_unless_the_free_spin_is_meant():
    def warned(**keys):
        model = {"lattice": "graph", "edges": [[0, 1], [1, 3]]} | keys
        return " ".join(tngibbs.baseline(Spec(model=model)).diagnostics["warnings"])

    assert "skips the site(s) 2" in warned() and "skips" in warned(size=4)
    assert not warned(free_spins=True)
    assert not warned(name="custom", terms={"zz": 1, "X2": 1})
    assert not warned(edges=[[0, 1]], size=3)
    with pytest.raises(tngibbs.InputError, match="subtract 1"):
        warned(edges=[[1, 2], [2, 3]], size=3)
