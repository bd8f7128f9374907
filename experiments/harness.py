"""What every study shares: its flags, its store of finished runs, and where its output goes."""

import argparse
import csv
import hashlib
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

import tngibbs
from experiments import style
from experiments.table import Row, Table

ROOT = Path(__file__).resolve().parents[1]
T = TypeVar("T")


@dataclass(frozen=True)
class Study:
    """Runs are kept in `store` under a hash of their spec, so a study resumes where it stopped."""

    store: Path
    size: str

    def pick(self, usual: T, *, quick: T, full: T | None = None) -> T:
        return {"quick": quick, "full": usual if full is None else full}.get(self.size, usual)

    def run(self, spec: tngibbs.Spec) -> tngibbs.Result:
        spec = spec.updated({"measure.exact": False})
        folder = self.store / "runs" / _key(spec.to_dict())
        if (folder / "result.json").exists():
            return tngibbs.load_result(folder)
        if spec.compile:
            spec = spec.updated({"compile.store": self.store / "gadgets"})
        result = tngibbs.run(spec, out=folder, resume=True, checkpoint_every=60)
        (folder / "checkpoint.h5").unlink()
        return result

    def report(self, analysis: Callable[[tngibbs.Spec], Any], spec: tngibbs.Spec) -> dict[str, Any]:
        """The fields of `tngibbs.baseline(spec)`, or of its like."""
        path = self.store / analysis.__name__ / f"{_key(spec.to_dict())}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(".part")
            draft.write_text(json.dumps(analysis(spec).to_dict()))
            draft.replace(path)
        return json.loads(path.read_text())

    def gibbs(self, spec: tngibbs.Spec) -> dict[str, Any]:
        """The true thermal values of what the spec measures."""
        needed = {"model": spec.model, "measure": spec.measure, "baseline": spec.baseline}
        thermal = tngibbs.Spec(**needed, sampler={"beta": spec.sampler.beta})
        return self.report(tngibbs.baseline, thermal)["final"]

    def errors(self, spec: tngibbs.Spec) -> np.ndarray:
        """The energy density at each step, less the Gibbs state's."""
        energies = np.array(self.run(spec).history["energy_density"])
        return energies - self.gibbs(spec)["energy_density"]


def _key(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def main(
    compute: Callable[[Study], Iterable[Row]],
    draw: Callable[[Table], Figure] | None = None,
    arguments: Sequence[str] | None = None,
) -> None:
    """Run a study from the command line. Its table and figure are named after its file."""
    module = sys.modules[compute.__module__]
    name = Path(str(module.__file__)).stem
    parser = argparse.ArgumentParser(description=module.__doc__)
    sizes = parser.add_mutually_exclusive_group()
    for size, meaning in (
        ("quick", "a few spins and steps: checks the script, and says nothing about physics"),
        ("full", "the paper's sizes without any shortcut, which can take days"),
        ("draw", "only redraw the committed table"),
    ):
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, help=meaning)
    parser.add_argument(
        "--out", type=Path, default=ROOT / "results" / "experiments", help="where runs are kept"
    )
    options = parser.parse_args(arguments)

    table, picture = ROOT / "experiments/data" / f"{name}.csv", ROOT / f"docs/figures/{name}.png"
    if options.size in ("quick", "full"):  # the committed files are of the usual size
        table, picture = (options.out / options.size / path.name for path in (table, picture))
    if options.size != "draw":
        with warnings.catch_warnings():
            warnings.simplefilter("always", tngibbs.AccuracyWarning, append=True)
            _write(table, list(compute(Study(options.out, options.size))))
    if draw:
        with style.applied():
            style.save(draw(Table.read(table)), picture)
    print(f"Wrote {table}" + (f" and {picture}" if draw else ""))


def _write(path: Path, rows: list[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.7g}" if isinstance(v, float) else v for k, v in row.items()})
