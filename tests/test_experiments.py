"""Every study runs in its quick mode, gives its known numbers, and draws its committed table."""

import importlib
from pathlib import Path

import numpy as np
import pytest
import qiskit

import tngibbs
from experiments import style
from experiments.harness import ROOT, Study, main
from experiments.paper import cooling, noise
from experiments.paper.symmetric_ring import symmetric_evolution
from experiments.table import Table
from tests import oracle

STUDIES = [
    importlib.import_module(f"experiments.{folder}.{path.stem}")
    for folder in ("paper", "beyond")
    for path in sorted((ROOT / "experiments" / folder).glob("*.py"))
    if "def compute(" in path.read_text(encoding="utf-8")
]
BY_ROUNDING = ("gadgets", "recipes", "tuned_circuits", "device")
"""A line search, or Qiskit's synthesis, turns one machine's rounding into another circuit."""
pytestmark = pytest.mark.filterwarnings("ignore::tngibbs.AccuracyWarning")


def name_of(module):
    return Path(module.__file__).stem


@pytest.mark.parametrize("module", STUDIES, ids=name_of)
def test_the_quick_mode_gives_its_known_numbers(module, tmp_path):
    name, draw = name_of(module), getattr(module, "draw", None)
    main(module.compute, draw, ["--quick", "--out", str(tmp_path)])
    quick = Table.read(tmp_path / "quick" / f"{name}.csv")
    committed = Table.read(ROOT / "experiments" / "data" / f"{name}.csv")
    assert list(quick.rows[0]) == list(committed.rows[0])
    if name == "device":
        against_aer, chosen, blind = quick.rows
        assert against_aer["aer_difference"] < 3e-6  # chances are rounded to a million shots
        assert chosen["energy_error"] < blind["energy_error"]
        if tuple(map(int, qiskit.__version__.split(".")[:2])) < (2, 6):
            pytest.skip("The known numbers are those of the shorter circuits of Qiskit 2.6.")
    known = Table.read(oracle.DATA / "quick-studies" / f"{name}.csv")
    closeness = {"rel": 0.05, "abs": 3e-7} if name in BY_ROUNDING else {"rel": 1e-3, "abs": 1e-7}
    for row, expected in zip(quick.rows, known.rows, strict=True):
        for column, value in expected.items():
            if not isinstance(value, str):
                value = pytest.approx(value, nan_ok=True, **closeness)
            assert row[column] == value, column
    if draw:
        assert (tmp_path / "quick" / f"{name}.png").stat().st_size > 10_000
        assert (ROOT / "docs" / "figures" / f"{name}.png").exists()
        assert all(axes.has_data() for axes in draw(committed).axes)


def test_the_cooling_table_is_within_its_uncertainty_of_plain_density_matrices():
    rows = Table.read(oracle.DATA / "quick-studies" / "cooling.csv").where(time=0.5).rows
    assert len(rows) == 6
    for row in rows:
        sampler = oracle.sampler_of(
            model={"size": 4, "periodic": True},
            sampler={"beta": row["beta"], "radius": row["radius"]},
            protocol={"channel": "dilation", "tau": 0.1},
        )
        matrix = oracle.matrix_of(sampler.hamiltonian)
        rho = oracle.evolve(sampler.ideal_protocol, np.eye(16) / 16, 5)
        error = np.trace((rho - oracle.gibbs(matrix, row["beta"])) @ matrix).real / 4
        assert abs(row["error"] - error) < row["uncertainty"] + 1e-7 < 1e-3


@pytest.mark.parametrize(("name", "radius"), [("mixed_field_ising", 1), ("xxz", 2)])
def test_the_symmetric_ring_follows_a_sweep_of_plain_density_matrices(name, radius):
    """Seven sites leave some outside the patch, so that every symmetry has work to do."""
    tables = {
        "model": {"name": name, "size": 7, "periodic": True},
        "sampler": {"beta": 3.0, "radius": radius},
        "protocol": {"channel": "dilation", "tau": 0.01, "steps": 4, "initial": "mixed"},
    }
    found, sampler = symmetric_evolution(tngibbs.Spec(**tables)), oracle.sampler_of(**tables)
    rho = oracle.evolve(sampler.ideal_protocol, np.eye(128) / 128, 4)
    energy = np.trace(rho @ oracle.matrix_of(sampler.hamiltonian)).real / 7
    assert found.energy_density[4] == pytest.approx(energy, rel=1e-4)
    first, second, pair = (np.trace(rho @ oracle.pauli(p, 7)).real for p in ("Z2", "Z3", "Z2 Z3"))
    assert found.correlator[4][1] == pytest.approx((pair - first * second) / 4, rel=1e-3)


def test_a_study_resumes_without_running_anything_again(tmp_path, monkeypatch):
    arguments, table = ["--quick", "--out", str(tmp_path)], tmp_path / "quick" / "cooling.csv"
    main(cooling.compute, None, arguments)
    first = table.read_text()
    table.unlink()
    monkeypatch.setattr(tngibbs, "run", None, raising=False)
    main(cooling.compute, None, arguments)
    assert table.read_text() == first


def test_a_figure_with_an_unlabelled_axis_is_refused(tmp_path):
    figure, (axes,) = style.panels(1)
    axes.set_xlabel("time")
    with pytest.raises(ValueError, match="no label"):
        style.save(figure, tmp_path / "figure.png")


def test_the_variance_of_a_shot_matches_the_density_matrix(tmp_path):
    spec = tngibbs.Spec(model={"size": 5, "periodic": True}, protocol={"steps": 3})
    _, found = noise.shot_variance(Study(tmp_path, "quick"), spec)
    result = tngibbs.run(spec)
    rho, model = result.state.reduced_density_matrix(range(5)), result.spec["model"]
    spins = 0.5 - np.array([[k >> bit & 1 for bit in range(5)] for k in range(32)])
    to_x = np.array([[(-1) ** (a & b).bit_count() for a in range(32)] for b in range(32)]) / 32**0.5
    expected = 0.0
    for chances, energies in (
        (rho.diagonal(), (spins * np.roll(spins, 1, axis=1) + model["h"] * spins).sum(axis=1)),
        ((to_x @ rho @ to_x).diagonal(), model["g"] * spins.sum(axis=1)),
    ):
        expected += (chances.real @ energies**2 - (chances.real @ energies) ** 2) / 25
    assert found == pytest.approx(expected, rel=1e-9)
