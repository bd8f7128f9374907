"""The Python and the specs in the docs run as they are printed."""

import re
from pathlib import Path

import pytest

from tngibbs.study.planning.plan import make_plan
from tngibbs.study.specs.reading import parse_spec

ROOT = Path(__file__).parent.parent
BLOCKS = [
    pytest.param(language, code, id=f"{page.stem}-{index}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for index, (language, code) in enumerate(
        re.findall(r"```(python|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    )
]


@pytest.mark.parametrize(("language", "code"), BLOCKS)
@pytest.mark.filterwarnings("error::tngibbs.AccuracyWarning")
def test_an_example_runs_without_a_warning(language, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if language == "python":
        exec(code, {})
    else:
        assert make_plan(parse_spec(code)).hamiltonian.terms
