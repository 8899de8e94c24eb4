"""From a table's cells to its layout."""

import re

import numpy as np

from gridloop.formats.guessing import roles
from gridloop.formats.guessing.clocks import clock_of
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.tables import cells
from gridloop.formats.tables.layout import Clock, Dialect, Layout
from gridloop.formats.tables.table import UNIT, Table, split_unit


def guess_layout(table: Table, dialect: Dialect | None, hints: Hints) -> Layout:
    """`table.warnings` gets the doubts that the user must know of."""
    chosen = [table.find("columns", c) for c in hints.columns]
    found = roles.Found([table.find("time", c) for c in hints.time or ()])
    if hints.time is None:
        found = roles.find_clock(table, chosen)
    counter = roles.counter(table)
    if not chosen:
        chosen = [c for c in roles.channels(table) if c not in found.columns]
        chosen = [c for c in chosen if c != counter] or chosen
    if not chosen or not len(table.lines):
        raise table.no_samples()
    numeric = [
        c for c in found.columns if not roles.holds_times(table.columns[c], cells.is_like_time)
    ]
    decimal = hints.decimal or _decimal_mark(table, chosen + numeric)
    clock = None
    try:
        if found.columns:
            clock = clock_of(table, found, decimal, hints)
    except ValueError as error:
        if not found.presumed:
            raise
        table.do_without_time(error)
    if not clock and counter is not None and counter not in chosen and hints.time is None:
        clock = _counted(table, counter, decimal, bool(hints.columns))
    used = {*chosen, *table.index, *(clock.columns if clock and found.columns else ())}
    every = range(len(table.columns))
    return Layout(
        table.source, dialect, table.header, tuple(map(table.label, every)), tuple(chosen),
        *_labels(table, chosen), clock, tuple(c for c in every if c not in used), decimal,
        tuple(hints.missing),
    )  # fmt: skip


def _counted(table: Table, counter: int, decimal: str, presumed: bool) -> Clock | None:
    """A counter of the rows tells the time if a setting states their interval."""
    if table.interval:
        return Clock((counter,), "counts", table.interval, weak=True, presumed=presumed)
    for row in np.flatnonzero(np.diff(cells.numbers(table, counter, decimal)) > 1)[:1]:
        cause = f"{table.label(counter)} skips a number, but each row is taken as a step."
        remedy = "Add a row of NaN for each lost packet, or pass time=False."
        table.warnings.append(str(table.error(row + 1, f"{cause} {remedy}")))
    return None


def _decimal_mark(table: Table, columns: list[int]) -> str:
    """The mark that these columns use. "1,234" alone could mean either, and is refused."""
    texts = {i: "\n".join(table.columns[i]) for i in columns if table.columns[i].dtype == object}
    text = "\n".join(texts.values())
    if "," not in text:
        return table.decimal
    text = re.sub(r"(?m)^[^\d\n]+$", "", text)  # a point in "n.a." is no evidence
    for mark, other in (",", "."), (".", ","):
        # Either it follows the other mark, or it does not stand as a thousands mark would.
        m, o = re.escape(mark), re.escape(other)
        if re.search(
            rf"{o}\d{{3}}{m}\d|{m}(?!\d{{3}}(?![\deE]))|(?<![\d.,])0?{m}|\d{{4}}{m}", text
        ):
            return mark
    if table.delimiter == ";" and "." not in text:
        return ","
    column = next(i for i in texts if "," in texts[i])
    row = next(row for row, cell in enumerate(table.columns[column]) if "," in cell)
    raise table.error(
        row,
        f"the comma in {table.columns[column][row]!r} may mark decimals or thousands. "
        "Pass decimal=',' or decimal='.'",
    )


def _labels(table: Table, chosen: list[int]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A bracket is a unit unless it belongs to the name, as in V(out) or P (north), P (south)."""
    names, units = [], []
    bare = [split_unit(name)[0] for name in table.names]
    for c in chosen if table.names else ():
        whole = table.names[c]
        name, unit = split_unit(whole)
        known = UNIT.fullmatch(unit) and not unit.isdigit()
        own = whole[len(name) : len(name) + 1] == "(" or table.units[c] or unit.isdigit()
        if bare.count(name) > 1 or (own and not known):
            name, unit = whole, unit if known else ""
        names.append(name)
        units.append(unit or table.units[c])
    return tuple(names), tuple(units)
