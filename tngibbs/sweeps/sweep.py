"""A grid of runs. Each is stored under a hash of its spec, so a rerun does what is missing."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tngibbs.errors import InputError
from tngibbs.machine.files import claim_folder, write_json, write_text
from tngibbs.machine.workers import on_cluster, on_processes
from tngibbs.reports.report import Report
from tngibbs.reports.summary import text_table
from tngibbs.simulation.checkpoint import CHECKPOINT_FILE
from tngibbs.simulation.checkpointer import sole_writer
from tngibbs.simulation.forecast import forecast
from tngibbs.simulation.gibbs_sampler import make_plan
from tngibbs.simulation.result import RESULT_FILE
from tngibbs.simulation.runner import execute, execute_in
from tngibbs.specs.spec import Spec, checked
from tngibbs.sweeps.grid import coupling_file, grid_points, point_key
from tngibbs.sweeps.table import as_csv, failure_cells, result_cells, tally

SWEEP_FILE = "sweep.json"
_ROWS_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    """`rows` is the table of sweep.csv: one dict for each point, starting with the swept `keys`."""

    keys: list[str]
    rows: list[dict[str, Any]]

    def to_dataframe(self) -> Any:
        """The table as a pandas DataFrame. pandas must be installed."""
        import pandas

        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        lines = [[*self.keys, "status", "energy density"]]
        for row in self.rows[:_ROWS_SHOWN]:
            energy = f"{row['energy_density']:.8f}" if row["status"] == "done" else ""
            lines.append([*(str(row[key]) for key in self.keys), row["status"], energy])
        counts = "{points} point(s): {computed} computed, {reused} reused, {failed} failed."
        return f"{text_table(lines)}\n\n{counts.format(**self.diagnostics)}"


def sweep(
    spec: Spec,
    over: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run every combination of the values in `over`, such as {"sampler.beta": [1, 2, 3]}.

    The points run on `workers` local processes, or on the Dask cluster at `scheduler`. A point
    that fails is recorded in its row, and tried again by the next call.
    """
    return run_sweep(checked(spec), over, Path(out), workers, scheduler)._announced()


def point_specs(spec: Spec, points: list[dict[str, Any]]) -> list[Spec | InputError]:
    """If no point is valid, the cause is a typo and not a point, so the sweep is refused."""
    found: list[Spec | InputError] = []
    for point in points:
        try:
            found.append(spec.updated(point))
        except InputError as error:
            found.append(error)
    if not any(isinstance(entry, Spec) for entry in found):
        raise InputError(str(found[0]))
    return found


def forecast_sweep(spec: Spec, over: Mapping[str, Iterable[Any]]) -> dict[str, Any]:
    """The largest point's memory, and the time of all points one after another."""
    points, costs, warnings = grid_points(over), [], []
    for point, entry in zip(points, point_specs(spec, points), strict=True):
        try:
            if isinstance(entry, InputError):
                raise entry
            costs.append(forecast(make_plan(entry)))
        except InputError as error:
            warnings.append(f"The point {point} would fail: {error}")
    return {
        "points": len(points),
        "memory_bytes": max((cost["memory_bytes"] for cost in costs), default=0),
        "seconds": sum(cost["seconds"] for cost in costs),
        "steps_guessed": any(cost["steps_guessed"] for cost in costs),
        "warnings": warnings,
    }


def run_sweep(
    spec: Spec,
    over: Mapping[str, Iterable[Any]],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    points = grid_points(over)
    specs = point_specs(spec, points)
    keys = [point_key(entry) if isinstance(entry, Spec) else "" for entry in specs]
    claim_folder(folder, SWEEP_FILE, overwrite=True)
    with sole_writer(folder):
        homes = {key: folder / "points" / key for key in keys if key}
        missing = {
            key: entry
            for key, entry in zip(keys, specs, strict=True)
            if isinstance(entry, Spec) and not (homes[key] / RESULT_FILE).exists()
        }
        cells = {key: result_cells(homes[key]) for key in homes.keys() - missing.keys()}
        order = list(missing)
        if scheduler and order:
            files = [coupling_file(entry) for entry in missing.values()]
            shipped = [
                (s, f and f.read_bytes()) for s, f in zip(missing.values(), files, strict=True)
            ]
            finished = on_cluster(scheduler, _remote_point, shipped)
        else:
            finished = on_processes(_local_point, [(missing[k], homes[k]) for k in order], workers)
        for done, (index, outcome) in enumerate(finished, 1):
            key = order[index]
            if isinstance(outcome, dict):
                homes[key].mkdir(parents=True, exist_ok=True)
                write_json(homes[key] / RESULT_FILE, outcome)
            cells[key] = (
                failure_cells(outcome)
                if isinstance(outcome, BaseException)
                else result_cells(homes[key])
            )
            progress(done, len(order))

        rows = [
            point
            | (cells[key] if isinstance(entry, Spec) else failure_cells(entry))
            | {"point": key}
            for point, key, entry in zip(points, keys, specs, strict=True)
        ]
        found = Sweep(spec.to_dict(), tally(rows, list(over), set(order)), list(over), rows)
        write_text(folder / "sweep.csv", as_csv(rows))
        write_json(folder / SWEEP_FILE, json.loads(json.dumps(found.to_dict(), default=str)))
    return found


def _local_point(spec: Spec, home: Path) -> None:
    execute_in(make_plan(spec), home, resume=True)
    (home / CHECKPOINT_FILE).unlink(missing_ok=True)


def _remote_point(spec: Spec, coupling_map: bytes | None) -> dict[str, Any]:
    """Everything that the point needs comes with it, and its result goes back the same way."""
    with tempfile.TemporaryDirectory() as scratch:
        if coupling_map and spec.compile:
            copy = Path(scratch, Path(spec.compile.device).name)
            copy.write_bytes(coupling_map)
            spec = spec.updated({"compile.device": copy})
        return execute(make_plan(spec)).to_dict()
