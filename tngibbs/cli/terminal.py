"""What the commands share: their options, the progress bar, and where text goes."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from tngibbs.study.spec import Spec

Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Replace a spec value. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and no summary.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the folder holds.")]


def read_spec(path: Path | None, settings: list[str] | None) -> "Spec":
    from tngibbs.study.reading import example_text, load_spec, parse_setting, parse_spec

    changes = dict(map(parse_setting, settings or []))
    return load_spec(path, changes) if path else parse_spec(example_text("chain"), changes)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def report(content: dict[str, Any], summary: str, as_json: bool, warnings: Iterable[str]) -> None:
    print(json.dumps(content) if as_json else summary, flush=True)
    for warning in warnings:
        note(f"Warning: {warning}")


@contextmanager
def progress_bar(total: int | None, unit: str) -> Iterator[Callable[[int, str], None]]:
    """A bar on a terminal. In a log, a line at 1, 2, 4, 8, ... units done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    def status(done: int, text: str) -> str:
        return f"{unit} {done}{'' if total is None else f' of {total}'}: {text}"

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, text: note(status(done, text)) if done.bit_count() == 1 else None
        return
    columns = (BarColumn(), TimeElapsedColumn(), "{task.description}")
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda done, text: bar.update(task, completed=done, description=status(done, text))
