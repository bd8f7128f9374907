"""A networkx graph as the lattice."""

import json

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from tngibbs import InputError, ModelSpec, Spec
from tngibbs.models.paulis import X, Z
from tngibbs.specs.model import build_model


def with_positions(graph, positions):
    networkx.set_node_attributes(graph, dict(zip(graph, positions, strict=False)), "pos")
    return graph


@settings(max_examples=20)
@given(st.permutations([0, "a", (1, 2), frozenset([3]), 2.5]), st.integers(0, 1000))
def test_sites_follow_the_order_of_the_nodes(labels, seed):
    plain = networkx.gnp_random_graph(5, 0.5, seed=seed)
    model = ModelSpec(lattice=networkx.relabel_nodes(plain, dict(enumerate(labels))))
    assert networkx.utils.graphs_equal(
        networkx.Graph(build_model(model).lattice.to_networkx().edges), networkx.Graph(plain.edges)
    )
    assert model.size == (5,)


def test_whole_numbers_are_sorted_and_arrows_orient_the_bonds():
    model = ModelSpec(name="custom", edges=networkx.DiGraph([(30, 10), (10, 20)]), terms={"xz": 4})
    assert build_model(model).terms == {((0, Z), (2, X)): 1, ((0, X), (1, Z)): 1}


def test_attributes_are_coefficients():
    ring = networkx.MultiGraph([(0, 1, {"weight": 2, "c": 5}), (1, 2, {"c": 6}), (0, 2, {"c": 7})])
    networkx.set_node_attributes(ring, {0: 0.1, 1: 0.2, 2: 0.3}, "c")
    assert ModelSpec(name="heisenberg", lattice=ring).J == (2, 1, 1)
    assert ModelSpec(name="heisenberg", lattice=ring, J="3").J == 3
    model = ModelSpec(name="custom", lattice=ring, terms={"zz": "c", "x": "c"})
    assert model.edges == ((0, 1), (0, 2), (1, 2))
    assert model.terms == {"zz": (5, 7, 6), "x": (0.1, 0.2, 0.3)}


def test_a_power_law_goes_by_positions_or_else_by_bonds():
    law = {"name": "custom", "terms": {"zz": {"value": 4, "power": 1, "range": 4.5}}}
    plain = build_model(ModelSpec(lattice=networkx.path_graph(3), **law))
    assert list(plain.terms.values()) == [1, 0.5, 1]
    corner = with_positions(networkx.path_graph(3), [(0, 0), (3, 0), np.array([3, 4])])
    placed = build_model(ModelSpec(lattice=corner, **law))
    assert list(placed.terms.values()) == pytest.approx([1 / 3, 1 / 4])
    assert placed.dropped_tail == pytest.approx(1 / 5 / 3)


def test_the_stored_spec_repeats_the_run():
    graph = with_positions(networkx.grid_2d_graph(2, 2), [(0, 0), (0, 1), (1, 0), (1, 1)])
    graph.add_node("lone", pos=(2, 2))
    spec = Spec(model={"size": 9}, sampler={"beta": 0.1}).updated({"model.lattice": graph})
    first = tngibbs.run(spec)
    again = tngibbs.run(Spec(**json.loads(json.dumps(first.spec))))
    assert again.final == first.final
    assert first.spec["model"]["positions"][4] == [2, 2]
    assert first.diagnostics["warnings"] == []


@pytest.mark.parametrize(
    ("graph", "keys", "message"),
    [
        (networkx.Graph(), {}, "no nodes"),
        (networkx.Graph([("a", "a")]), {}, "'a' to itself"),
        (networkx.MultiGraph([(0, 1), (0, 1)]), {}, "more than once"),
        (networkx.DiGraph([(0, 1), (1, 0)]), {}, "more than once"),
        (networkx.path_graph(2), {"J": "length"}, r"edge \(0, 1\).*no attribute 'length'"),
        (networkx.path_graph(3), {"name": "j1_j2", "J2": "weight"}, "Give a number"),
        (with_positions(networkx.path_graph(2), [(0, 0)]), {}, "node 1"),
        (with_positions(networkx.path_graph(2), [(0, 0, 0)] * 2), {}, "one or two numbers"),
        (with_positions(networkx.path_graph(2), [0, 1e-70]), {"name": "rydberg"}, "on top"),
        (with_positions(networkx.cycle_graph(4), range(4)), {"name": "rydberg"}, "longer than"),
    ],
)
def test_a_graph_that_is_no_lattice_is_refused(graph, keys, message):
    with pytest.raises(InputError, match=message):
        build_model(ModelSpec(lattice=graph, **keys))
