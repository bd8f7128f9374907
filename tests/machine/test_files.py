"""Shared folders, file systems without locks, and old consoles."""

import ast
import errno
import fcntl
import json
import os
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import tngibbs
from tests import oracle
from tngibbs import InputError, Spec
from tngibbs.machine.locks import MARKER_FILE, sole_writer
from tngibbs.plots.figures import plot_folder

SMALL = Spec(model={"size": 2}, protocol={"steps": 1})


def write_circuits(folder):
    tngibbs.load_circuits(oracle.stored_circuits()).save(folder, overwrite=True)


def write_gadgets(folder):
    tngibbs.run(SMALL.updated({"compile.method": "exact", "compile.store": folder}))


def write_run(folder):
    tngibbs.run(SMALL, out=folder, overwrite=True)
    plot_folder(folder)


def write_sweep(folder):
    tngibbs.sweep(SMALL, {"sampler.beta": [1]}, folder)


@pytest.mark.parametrize("mask", [0o002, 0o077])
@pytest.mark.parametrize("write", [write_circuits, write_gadgets, write_run, write_sweep])
def test_writers_keep_a_folders_mode_and_follow_the_umask(tmp_path, write, mask):
    tmp_path.chmod(0o2775)
    previous = os.umask(mask)
    try:
        write(tmp_path)
        write(tmp_path)
    finally:
        os.umask(previous)
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o2775
    modes = {path: path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")}
    assert len(modes) > 1
    assert modes == {path: (0o777 if path.is_dir() else 0o666) & ~mask for path in modes}


@pytest.fixture(params=[errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_run_without_locks_warns_and_is_stored(tmp_path, no_locks):
    with pytest.warns(UserWarning, match="has no locks"):
        result = tngibbs.run(SMALL, out=tmp_path)
    assert tngibbs.load_result(tmp_path).final == result.final
    assert not (tmp_path / MARKER_FILE).exists()


@pytest.mark.filterwarnings("ignore:The file system")
def test_without_locks_a_living_writer_keeps_others_out_and_a_dead_one_does_not(tmp_path, no_locks):
    with sole_writer(tmp_path), pytest.raises(InputError, match="Another tngibbs process"):
        tngibbs.run(SMALL, out=tmp_path)

    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    marker = tmp_path / MARKER_FILE
    marker.write_text(json.dumps({"host": socket.gethostname(), "pid": ended.pid}))
    tngibbs.run(SMALL, out=tmp_path)

    marker.write_text(json.dumps({"host": "another node", "pid": ended.pid}))
    with pytest.raises(InputError, match="If it was killed, delete"):
        tngibbs.run(SMALL, out=tmp_path, resume=True)
    os.utime(marker, (0, 0))
    assert tngibbs.run(SMALL, out=tmp_path, resume=True).history["step"] == [0, 1]


def test_every_message_is_ascii():
    """Docstrings and figures may use Greek, and patterns must match what users type."""
    for path in Path(tngibbs.__file__).parent.rglob("*.py"):
        if path.parent.name == "plots" or path.name == "drawing.py":
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings and " " in node.value:
                assert node.value.isascii(), (path, node.value)


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        (["run", "--set", "protocol.tau=5"], 2, "tau ||L||^2 <= 1"),
        (["run", "--set", "model.size=3", "--out", "β"], 0, "has settled"),
        (["run", "--help"], 0, "--resume"),
    ],
)
def test_a_cp1252_console(tmp_path, arguments, status, expected):
    done = subprocess.run(
        [sys.executable, "-m", "tngibbs", *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == status
    assert expected in done.stdout + done.stderr
