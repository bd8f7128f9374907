"""The dense engine's update for large states, tried on small ones against plain matrices."""

import numpy as np
import pytest

import tngibbs
from tests import oracle
from tngibbs.engines import dense
from tngibbs.engines.sectors import gates, update
from tngibbs.engines.sectors.charges import charge_changes

pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")

HEISENBERG = {"name": "custom", "terms": {"xx": 1, "yy": 1, "zz": 1}}
UNEVEN = {"h": [0.1, 0.9, -0.4, 0.6, 0.2, -0.8], "size": 6}
NEARLY_REAL = {"name": "custom", "terms": {"zz": 1, "x": 0.6, "y": 1e-9}, "size": 6}
TORUS = {"name": "transverse_field_ising", "lattice": "square", "size": [2, 3], "periodic": True}
RING = {"size": 6, "periodic": True}
CASES = {
    "real": (RING, 1, {"initial": "up"}),
    "mirrored": (RING | {"name": "transverse_field_ising"}, 2, {"channel": "dilation"}),
    "every charge kept": (RING | HEISENBERG, 2, {"jumps": "all"}),
    "start breaks a symmetry": (RING | HEISENBERG, 1, {"initial": "01", "jumps": "random"}),
    "no mirror": (UNEVEN, 2, {}),
    "complex": (RING | oracle.CHIRAL, 2, {}),
    "barely complex": (NEARLY_REAL, 1, {}),
    "one gate breaks it": (NEARLY_REAL | {"terms": {"zz": 1, "x": 0.6, "Y3": 0.5}}, 1, {}),
    "torus": (TORUS, 1, {"channel": "exponential"}),
}


@pytest.fixture(autouse=True)
def many_small_blocks(monkeypatch):
    monkeypatch.setattr(dense, "_MOST_PLAIN_SITES", 0)
    monkeypatch.setattr(dense, "_MOST_PLAIN_SITES_WITH_WIDE_GATES", 0)
    monkeypatch.setattr(update, "_INNER_SITES", 2)
    monkeypatch.setattr(update, "_TILE", 2)
    monkeypatch.setattr(update, "allowed_threads", lambda: 2)
    monkeypatch.setattr(gates, "_BLOCK_ENTRIES", 1)
    monkeypatch.setattr(gates, "_LEAST_COLUMNS_OF_MATRIX", 3)
    monkeypatch.setattr(gates, "_FEWEST_QUBITS_MIRRORED", 3)


@pytest.mark.parametrize("widest_matrix", [4, 0], ids=["matrices", "kraus"])
@pytest.mark.parametrize("case", CASES)
def test_sectors_give_the_plain_density_matrix(case, widest_matrix, monkeypatch):
    model, radius, protocol = CASES[case]
    if case == "mirrored" and widest_matrix:  # only here, since a five-site matrix is slow to build
        widest_matrix = 5
    monkeypatch.setattr(gates, "MAX_TRANSFER_QUBITS", widest_matrix)
    simulation = tngibbs.Simulation(
        tngibbs.Spec(
            model=model,
            sampler={"beta": 2.0, "radius": radius},
            protocol=protocol,
            engine={"name": "dense"},
        )
    )
    start = simulation.state.reduced_density_matrix(range(6))
    simulation.advance(2)
    expected = oracle.evolve(simulation.sampler.protocol, start, 2)
    assert np.abs(simulation.state.reduced_density_matrix(range(6)) - expected).max() < 1e-13


@pytest.mark.parametrize(
    ("model", "charges", "mirrored"),
    [(UNEVEN, 4, False), ({"name": "transverse_field_ising"}, 2, True), (HEISENBERG, 1, True)],
)
def test_the_symmetries_that_save_the_work_are_found(model, charges, mirrored):
    protocol = oracle.sampler_of(model=model | {"size": 6}, sampler={"radius": 2}).protocol
    [channel] = [op.channel for layer in protocol.step(0) for op in layer if op.sites[0] == 2]
    assert len(charge_changes(channel)) == charges
    images = gates._mirror_images(channel.short_kraus(), 5, base=2)
    assert (images != np.arange(32)).any() == mirrored
