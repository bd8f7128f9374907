import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.transpiler import Target

import tngibbs
from tests import oracle
from tests.circuits.helpers import hardware_spec
from tngibbs.circuits.coupling_maps import read_coupling_map
from tngibbs.circuits.device import from_edges
from tngibbs.circuits.layout import find_layout
from tngibbs.models.lattice import grid, heavy_hex


def layout_of(model, edges):
    covering = oracle.sampler_of(model=model).covering
    return covering, find_layout(covering, from_edges("test", edges), 0)


@pytest.mark.parametrize(
    ("model", "device", "aside"),
    [
        ({"size": 21}, heavy_hex(3, 3), 10),
        ({"size": 12, "periodic": True}, heavy_hex(3, 3), 6),
        ({"size": 20}, grid([7, 7], [False] * 2), 0),
        ({"lattice": "square", "size": [3, 3]}, grid([6, 6], [False] * 2), 1),
    ],
)
def test_layouts_without_swaps_are_found(model, device, aside):
    _, layout = layout_of(model, device.bonds)
    assert layout.cost()[0] == 0
    assert layout.cost()[1] <= aside


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_every_gadget_finds_its_sites_on_coupled_qubits(seed):
    graph = networkx.connected_watts_strogatz_graph(9, 2, 0.4, seed=seed)
    covering, layout = layout_of({"lattice": "square", "size": [2, 3]}, graph.edges)
    for ball, station in zip(covering.balls, layout.stations, strict=True):
        tenants = dict.fromkeys(graph) | {qubit: site for site, qubit in enumerate(layout.homes)}
        for a, b in station.swaps:
            assert graph.has_edge(a, b)
            tenants[a], tenants[b] = tenants[b], tenants[a]
        assert [tenants[qubit] for qubit in station.qubits] == [*ball, None]
        assert all(graph.has_edge(station.qubits[a], station.qubits[b]) for a, b in station.edges)
        assert networkx.is_connected(networkx.Graph(station.edges))


@pytest.mark.parametrize(
    "text",
    [
        "[[0, 1], [1, 2]]",
        '{"Coupling-Map": [["0", "1"], [1, 2]]}',
        "0 1\r\n\r\n1\t2  # a comment\r\n",
        'from;to\n"0";"1"\n1;2\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_coupling_maps_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "map").write_bytes(text.encode(encoding))
    assert read_coupling_map(tmp_path / "map") == [(0, 1), (1, 2)]


@pytest.mark.parametrize("cell", ["NaN", "#N/A", "about 0"])
def test_a_broken_first_row_is_not_taken_for_a_heading(tmp_path, cell):
    (tmp_path / "map.csv").write_text(f"from,to\n{cell},1\n1,2\n")
    with pytest.raises(tngibbs.InputError, match="line 2"):
        read_coupling_map(tmp_path / "map.csv")


class NoReset:
    name, num_qubits, target = "old", 8, Target(num_qubits=8)
    target.add_instruction(CZGate())
    target.add_instruction(Measure())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol__channel": "exponential"}, "no one-ancilla circuit"),
        ({"protocol__steps": None}, "need protocol.steps"),
        ({"compile__device": "FakeManilaV2", "model__size": 8}, "too small"),
        ({"compile__device": NoReset()}, "no reset"),
        ({"compile__device": "FakeFezz"}, "Did you mean 'fakefez'"),
        ({"compile__device": "missing.json"}, "a file that exists"),
        ({"model__size": 8, "sampler__radius": 3}, "up to 5 sites"),
    ],
)
def test_bad_hardware_input(changes, message):
    with pytest.raises(tngibbs.InputError, match=message):
        tngibbs.build_circuits(hardware_spec(**changes))


def test_noise_needs_compiled_gates():
    with pytest.raises(tngibbs.InputError, match=r"no \[compile\]"):
        oracle.simulate(model={"size": 3}, noise={"p": 0.01})
