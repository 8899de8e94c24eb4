"""Findings as tables for people: one for each metric, with notes beneath."""

import io
import math
from html import escape
from typing import NamedTuple

import numpy as np

from gridloop.diagrams.drawing.scene import printable
from gridloop.experiments.findings import Findings, Row
from gridloop.experiments.report import Report


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def as_text(findings: Findings) -> str:
    tables, notes = _contents(findings)
    return "\n\n".join([*map(aligned, tables), "\n".join(map(printable, notes))])


def as_html(findings: Findings) -> str:
    def line(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{text(cell)}</{tag}>' for cell in cells)}</tr>\n"

    tables, notes = _contents(findings)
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
        grid.add_row(*(Text(printable(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def _contents(findings: Findings) -> tuple[list[Table], list[str]]:
    tables: dict[str, Table] = {}
    notes = [f"{findings.runs} paired runs of {findings.steps} steps, seed {findings.seed}."]
    width = 6 if len(findings.variants) > 1 else 3
    for at, report in findings._points():
        point = [f"{value:g}" if isinstance(value, float) else str(value) for value in at.values()]
        where = "".join(f" at {name} = {value}" for name, value in zip(at, point, strict=True))
        for row in report._rows(curves=False):
            title = f"{row.metric} ({row.unit})" if row.unit else row.metric
            gap = ["difference", "95% interval", "verdict"]
            header = [*at, *[title, "mean", "95% interval", *gap][:width]]
            table = tables.setdefault(row.metric, Table(header, []))
            table.rows.append(point + _cells(row)[:width])
            if row.rough:
                notes.append("* A few runs dominate this mean. Use more runs before you quote it.")
        notes += [note for variant in report.variants for note in _caveats(report, variant, where)]
    if curves := [metric for metric in findings.metrics if metric not in tables]:
        notes.append(f"Kept for each step, and shown by plot(): {', '.join(curves)}.")
    return list(tables.values()), list(dict.fromkeys(notes))


def _cells(row: Row) -> list[str]:
    name = f"{row.variant} [{row.element}]" if row.element else row.variant
    if row.diverged:
        return [name, "diverged", f"in {row.diverged} of {row.runs} runs", "", "", ""]
    own = [name, f"{row.mean:.4g}" + "*" * row.rough, _span(row.low, row.high)]
    if row.verdict in ("baseline", "identical", "not comparable"):
        return [*own, "", "", row.verdict]
    span = _span(row.difference_low, row.difference_high)
    return [*own, f"{row.difference:+.3g}", span, row.verdict]


def _span(low: float, high: float) -> str:
    return "" if math.isnan(low) or low == high else f"{low:.4g} to {high:.4g}"


def _caveats(report: Report, variant: str, where: str) -> list[str]:
    part, notes = report._part(variant), []
    kept = {m: values[~part["diverged"]] for m, values in part["values"].items()}
    if 0 < (count := report.diverged(variant)) < report.runs:
        means = ", ".join(f"{m} {v.mean():.4g}" for m, v in kept.items() if v.ndim == 1)
        rest = f" The other runs alone, which flatter it, give {means}." if means else ""
        notes.append(f"{variant}{where}: {count} of {report.runs} runs diverged.{rest}")
    for metric, values in kept.items():
        if count := int((~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).sum()):
            notes.append(f"{variant}{where}: {metric} is not finite in {count} of the runs.")
    return notes
