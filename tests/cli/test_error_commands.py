import json
from pathlib import Path

import pytest

from tests import oracle


def test_baseline_compare_and_mixing(cli):
    Path("spec.toml").write_text(cli("init").out)
    spec = ("spec.toml", "--set", "model.size=4")
    truth, run = (json.loads(cli(command, *spec, "--json").out) for command in ("baseline", "run"))
    assert (truth["method"], truth["final"]) == ("exact", run["gibbs"])
    assert "The largest part is the truncation radius" in cli("compare", *spec, "--out", "out").out
    stored = json.loads(Path("out/comparison.json").read_text())
    assert stored["error"] == pytest.approx(
        run["final"]["energy_density"] - run["gibbs"]["energy_density"]
    )
    assert Path("out/comparison.png").exists()
    assert "Method exact" in cli("baseline", *spec).out
    assert "full Lindbladian" in cli("mixing", *spec).out


def test_a_comparison_of_format_1_is_drawn_again_unless_damaged(cli):
    stored = json.loads((oracle.DATA / "comparison-format-1.json").read_text())
    Path("comparison.json").write_text(json.dumps(stored))
    assert cli("plot", ".", "--format", "svg").out.split() == ["comparison.svg"]
    assert "truncation radius" in Path("comparison.svg").read_text()
    del stored["parts"]
    Path("comparison.json").write_text(json.dumps(stored))
    assert "it has no 'parts'" in cli("plot", ".").err
