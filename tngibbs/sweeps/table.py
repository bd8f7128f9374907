"""A sweep's table: the cells of each point, their tally, and the CSV."""

import csv
import io
from pathlib import Path
from typing import Any

from tngibbs.reports.values import scalars
from tngibbs.simulation.result import load_result


def result_cells(home: Path) -> dict[str, Any]:
    result = load_result(home)
    cells = {"status": "done", "engine": result.engine, "steps": result.history["step"][-1]}
    for suffix, table in (("", result.final), ("_stderr", result.stderr), ("_exact", result.gibbs)):
        for label, value in scalars(table or {}, result.final).items():
            cells[(label if label[0] == "<" else label.replace(" ", "_")) + suffix] = value
    kept = ("settled", "energy_scale", "max_bond", "discarded_weight", "cz_per_site")
    cells |= {key: result.diagnostics[key] for key in kept if key in result.diagnostics}
    for key in ("error_estimate", "bias", "gibbs_distance"):
        if key in result.diagnostics:
            cells[key] = result.diagnostics[key]["energy_density"]
    return cells | {"warnings": " ".join(result.diagnostics["warnings"])}


def failure_cells(error: BaseException) -> dict[str, Any]:
    return {"status": "failed", "error": " ".join(str(error).split()) or type(error).__name__}


def tally(rows: list[dict[str, Any]], keys: list[str], attempted: set[str]) -> dict[str, Any]:
    done = [row for row in rows if row["status"] == "done"]
    computed = sum(row["point"] in attempted for row in done)
    warnings = [
        f"At {', '.join(f'{key} = {row[key]}' for key in keys)}: {text}"
        for row in rows
        if (text := row.get("error") or row["warnings"])
    ]
    counts = {"computed": computed, "reused": len(done) - computed, "failed": len(rows) - len(done)}
    return {"points": len(rows), **counts, "warnings": warnings}


def as_csv(rows: list[dict[str, Any]], last: tuple[str, ...] = ()) -> str:
    """The columns `last` are always there, at the end."""

    def inert(value: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    columns = [*dict.fromkeys(key for row in rows for key in row if key not in last), *last]
    text = io.StringIO()
    table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([map(inert, line) for line in table])
    return text.getvalue()
