"""An earlier release as a peer: unpacked from the checkout's history, and run in a subprocess.

`timed_run(**tables)` runs one spec there. `call(function, *arguments)` runs any function there.
"""

import inspect
import json
import os
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

COMMIT = "3f720fb"
_CHECKOUT = Path(__file__).parents[2]

_SCRIPT = """\
from __future__ import annotations
import json, pathlib, sys, time, warnings
import numpy as np
import tngibbs
{source}
answer = {name}(*json.loads(sys.argv[1]))
pathlib.Path(sys.argv[2]).write_text(json.dumps(answer, default=lambda array: array.tolist()))
"""


@cache
def _unpacked() -> tempfile.TemporaryDirectory:
    """The folder is removed when the process ends."""
    archive = subprocess.run(
        ["git", "archive", COMMIT, "tngibbs"], cwd=_CHECKOUT, capture_output=True, check=False
    )
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a git clone that holds commit {COMMIT}.")
    folder = tempfile.TemporaryDirectory(prefix="tngibbs-released-")
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def call(function: Callable[..., Any], *arguments: Any, released: bool = True) -> Any:
    """Run `function` in a new process, with the release or else with today's code as `tngibbs`.

    Only its source is sent. It may use `tngibbs`, `np`, `time` and `warnings`, and must import
    anything else itself. Its arguments and its answer travel as JSON.
    """
    source = textwrap.dedent(inspect.getsource(function))
    script = _SCRIPT.format(source=source, name=function.__name__)
    package = _unpacked().name if released else str(_CHECKOUT)
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        subprocess.run(
            [sys.executable, "-c", script, json.dumps(arguments), answer],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": package},
            check=True,
        )
        return json.loads(answer.read_text())


def timed_run(released: bool = True, **tables: dict) -> dict[str, Any]:
    """A whole run with its set-up, but without the imports.

    Returns its `final` values, its `diagnostics`, and its `seconds` and `cpu_seconds`.
    With `released=False` today's code is timed in the same way.
    """
    return call(_run, tables, released=released)


def _run(tables: dict) -> dict[str, Any]:
    import time
    import warnings

    import tngibbs

    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    small = tngibbs.Spec(model={"size": 4}, protocol={"steps": 1}, engine={"name": "mpo"})
    tngibbs.run(small)  # imports what a run needs
    start, cpu_start = time.perf_counter(), time.process_time()
    result = tngibbs.run(tngibbs.Spec(**tables))
    return {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "final": dict(result.final),
        "diagnostics": dict(result.diagnostics),
    }
