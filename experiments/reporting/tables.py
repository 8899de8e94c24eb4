"""Findings as tables for people: one for each metric, with notes beneath."""

import io
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from gridloop.experiments.reporting.rows import Point, Row, digits, has_interval
from gridloop.formats.text import printable, showable

ADVICE = " Use more runs before you quote it."
CURVES = "Kept for each step, and shown by plot()"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class Contents(NamedTuple):
    tables: list[Table]
    notes: list[str]


def as_text(contents: Contents) -> str:
    tables, notes = contents
    return "\n\n".join([*map(aligned, tables), "\n".join(map(showable, notes))])


def as_html(contents: Contents) -> str:
    def line(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{text(cell)}</{tag}>' for cell in cells)}</tr>\n"

    tables, notes = contents
    parts = [
        f"<table>\n{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"
        for header, rows in tables
    ]
    parts += [f"<p>{text(note)}</p>" for note in notes]
    # The classes keep a notebook from reading dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def text(words: object) -> str:
    return escape(printable(str(words)))


def aligned(table: Table) -> str:
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid.grid(padding=(0, 3))
    for row in (table.header, *table.rows):
        grid.add_row(*(Text(showable(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def contents(heading: str, points: list[Point], metrics: Sequence[str], compared: bool) -> Contents:
    tables: dict[str, Table] = {}
    notes = [heading]
    width = 6 if compared else 3
    for at, rows, caveats in points:
        point = [f"{value:g}" if isinstance(value, float) else str(value) for value in at.values()]
        where = "".join(f" at {name} = {value}" for name, value in zip(at, point, strict=True))
        for row in rows:
            title = f"{row.metric} ({row.unit})" if row.unit else row.metric
            gap = ["difference", "95% interval", "verdict"]
            header = [*at, *[title, "mean", "95% interval", *gap][:width]]
            table = tables.setdefault(row.metric, Table(header, []))
            table.rows.append(point + _cells(row)[:width])
            if row.runs == 1 and row.low < row.high:
                notes.append("One run of something random gives no interval.")
            if row.rough:
                notes.append(f"* A few runs dominate this mean.{ADVICE}")
        notes += [f"{variant}{where}: {caveat}" for variant, caveat in caveats]
    if curves := [metric for metric in metrics if metric not in tables]:
        notes.append(f"{CURVES}: {', '.join(curves)}.")
    return Contents(list(tables.values()), list(dict.fromkeys(notes)))


def _cells(row: Row) -> list[str]:
    name = f"{row.variant} [{row.element}]" if row.element else row.variant
    if row.diverged:
        return [name, "diverged", f"in {row.diverged} of {row.runs} runs", "", "", ""]
    own = [
        name,
        f"{row.mean:.{digits(row)}g}" + "*" * row.rough,
        _span(row.low, row.high, digits(row)),
    ]
    if row.verdict in ("baseline", "identical", "not comparable"):
        return [*own, "", "", row.verdict]
    span = _span(row.difference_low, row.difference_high)
    return [*own, f"{row.difference:+.3g}", span, row.verdict]


def _span(low: float, high: float, shown: int = 4) -> str:
    return f"{low:.{shown}g} to {high:.{shown}g}" * has_interval(low, high)
