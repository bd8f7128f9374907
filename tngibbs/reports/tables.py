"""A summary is a list of lines and tables. Here it becomes text, or HTML for a notebook."""

from collections.abc import Sequence
from html import escape

Rows = list[list[str]]
"""A table. Its first row is the heading; its first column is aligned left, and the others right."""

Summary = list[str | Rows]
"""An empty line only spaces out the text."""


def as_text(summary: Summary) -> str:
    return "\n".join(part if isinstance(part, str) else _text_table(part) for part in summary)


def as_html(summary: Summary, warnings: Sequence[str]) -> str:
    """The warnings are spelt out, because a notebook may hide those that Python issues."""
    parts = [
        f"<p>{escape(part)}</p>" if isinstance(part, str) else _html_table(part)
        for part in summary
        if part
    ]
    parts += [f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
    return "\n".join(["<div>", *parts, "</div>"])


def _text_table(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    return "\n".join([lines[0], rule, *lines[1:]])


def _html_table(rows: Rows) -> str:
    def line(row: list[str], tag: str) -> str:
        sides = ["left", *["right"] * (len(row) - 1)]
        cells = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


class Summarized:
    """Prints as text, and shows as tables in a notebook."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _warnings(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary(), self._warnings())
