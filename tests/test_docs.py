"""The docs' code runs as it is printed, their links lead somewhere, and the API page is whole."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tngibbs
from tngibbs.simulation.forecast import forecast
from tngibbs.specs.reading import parse_spec

ROOT = Path(__file__).parent.parent
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
BLOCK = re.compile(r"```(python|toml|sh|text)\n(.*?)```", re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def shell(commands):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", commands], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


@pytest.mark.parametrize(
    "page", [p for p, text in PAGES.items() if BLOCK.search(text)], ids=name_of
)
@pytest.mark.filterwarnings("error::tngibbs.AccuracyWarning")
def test_a_page_runs_without_a_warning(page, tmp_path, monkeypatch, capsys):
    """A text block holds lines that the Python before it prints. Only tutorials' commands run."""
    monkeypatch.chdir(tmp_path)
    names, printed = {}, []
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out.splitlines()
        elif language == "text":
            assert [line for line in code.splitlines() if line not in printed] == [], printed
        elif language == "toml":
            assert forecast(parse_spec(code))[0]["engine"]
            if named := re.match(r"# (\S+\.toml)\n", code):
                Path(named[1]).write_text(code, encoding="utf-8")
        elif page.parent.name == "tutorials":
            shell(code)


def test_every_link_leads_to_a_file_and_a_heading():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page, anchor)


def test_the_api_page_has_every_public_name_with_its_true_signature():
    def signature(function):
        plain = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(function).parameters.values()
            if parameter.name != "self"
        ]
        return str(inspect.Signature(plain))

    text = PAGES[ROOT / "docs" / "api.md"]
    calls = dict(re.findall(r"^\| `([\w.]+)(\(.*?\))`", text, re.MULTILINE))
    for name in tngibbs.__all__:
        assert name in calls if name.islower() else f"`{name}`" in text, name
    for name, written in calls.items():
        owner, _, method = name.partition(".")
        found = getattr(tngibbs, owner)
        assert signature(getattr(found, method) if method else found) == written, name


def test_every_public_name_has_a_full_docstring():
    for name in tngibbs.__all__:
        found = getattr(tngibbs, name)
        sections = re.findall(r"^(\w+)\n-+$", inspect.getdoc(found), re.MULTILINE)
        assert "Examples" in sections, name
        if inspect.isfunction(found):
            assert "Returns" in sections, name
            arguments = inspect.signature(found).parameters
        else:
            arguments = [k for k in getattr(found, "__annotations__", {}) if k[0] != "_"]
        for argument in set(arguments) - {"prefix", "lattice"}:
            entry = rf"^(\w+, )*{argument}(, \w+)* : "
            assert re.search(entry, inspect.getdoc(found), re.MULTILINE), (name, argument)
