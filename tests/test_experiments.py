"""Every study runs in its quick mode, gives its known numbers, and draws its committed table."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import tngibbs
from experiments import style
from experiments.harness import ROOT, Study, main
from experiments.paper import cooling, noise
from experiments.table import Table
from tests import oracle

STUDIES = [
    importlib.import_module(f"experiments.{folder}.{path.stem}")
    for folder in ("paper", "beyond")
    for path in sorted((ROOT / "experiments" / folder).glob("*.py"))
    if "def compute(" in path.read_text(encoding="utf-8")
]
BY_LINE_SEARCH = ("gadgets", "recipes", "tuned_circuits")
"""A line search turns one machine's rounding into another circuit."""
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
    known = Table.read(oracle.DATA / "quick-studies" / f"{name}.csv")
    closeness = {"rel": 0.05} if name in BY_LINE_SEARCH else {"rel": 1e-3, "abs": 1e-7}
    for row, expected in zip(quick.rows, known.rows, strict=True):
        for column, value in expected.items():
            if not isinstance(value, str):
                value = pytest.approx(value, nan_ok=True, **closeness)
            assert row[column] == value, column
    if draw:
        assert (tmp_path / "quick" / f"{name}.png").stat().st_size > 10_000
        assert (ROOT / "docs" / "figures" / f"{name}.png").exists()
        assert all(axes.has_data() for axes in draw(committed).axes)


@pytest.mark.parametrize(
    ("table", "sites", "column"),
    [
        (oracle.DATA / "quick-studies" / "cooling.csv", 4, "error"),
        (ROOT / "experiments" / "data" / "cooling.csv", 8, "error_of_8_sites"),
    ],
    ids=["quick", "committed"],
)
def test_the_cooling_tables_hold_the_errors_of_plain_density_matrices(table, sites, column):
    rows = Table.read(table).where(time=0.5).rows
    assert len(rows) == 6
    for row in rows:
        sampler = oracle.sampler_of(
            model={"size": sites, "periodic": True},
            sampler={"beta": row["beta"], "radius": row["radius"]},
            protocol={"channel": "dilation", "tau": 0.1},
        )
        matrix = oracle.matrix_of(sampler.hamiltonian)
        rho = oracle.evolve(sampler.ideal_protocol, np.eye(2**sites) / 2**sites, 5)
        error = np.trace((rho - oracle.gibbs(matrix, row["beta"])) @ matrix).real / sites
        assert row[column] == pytest.approx(error, rel=1e-6)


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
