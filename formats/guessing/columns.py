"""From a table's cells to its layout."""

import re

import numpy as np

from gridloop.formats.guessing import readings, roles
from gridloop.formats.guessing.clocks import clock_of
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.tables import cells
from gridloop.formats.tables.layout import Clock, Dialect, Layout
from gridloop.formats.tables.table import UNIT, Table, split_unit

_PROBED = {"V": r"V$|(?i:volt|p\.?u)|%", "I": r"A$|(?i:amp|p\.?u)|%"}  # their own units


def guess_layout(table: Table, dialect: Dialect | None, hints: Hints) -> Layout:
    """`table.warnings` gets the doubts that the user must know of."""
    chosen = [table.find("columns", c) for c in hints.columns]
    found = roles.Found([table.find("time", c) for c in hints.time or ()])
    if hints.time is None:
        found = roles.find_clock(table, chosen)
        for c in roles.repeats(table, found.columns):
            if c < max(chosen, default=np.inf) and not roles.is_copy(table, c, found.columns[0]):
                table.warnings.append(
                    f"{table.source}: {table.label(c)} holds other times than "
                    f"{table.label(found.columns[0])}, and is ignored. Read the channels after it "
                    "with a Recording of their own, by columns=... and time=..."
                )
    counter = roles.counter(table)
    if not chosen:
        chosen = _channels(table, found.columns, counter)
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
    if not clock and table.axes and table.interval and not found.columns and hints.time is None:
        clock = Clock((), "rows", table.interval, weak=True, presumed=bool(hints.columns))
    suffixes = tuple(readings.suffix(table.columns[c]) for c in chosen)
    names, units = _labels(table, chosen)
    units = tuple(suffix or unit for suffix, unit in zip(suffixes, units, strict=False))
    used = {*chosen, *table.index, *(clock.columns if clock and found.columns else ())}
    every = range(len(table.columns))
    return Layout(
        table.source, dialect, table.header, tuple(map(table.label, every)), tuple(chosen),
        names, units, suffixes, clock, tuple(c for c in every if c not in used), decimal,
        tuple(hints.missing),
    )  # fmt: skip


def _channels(table: Table, clock: list[int], counter: int | None) -> list[int]:
    """Every column of numbers but the time. Any other that holds readings gives a warning."""
    empty = [c for c in table.axes if not readings.holds_any(table.columns[c])]
    times = {*clock, *empty, *table.axes[1:], *table.index, *roles.repeats(table, clock)}
    if len(clock) == 1 and table.names:
        twins = (
            c
            for c, name in enumerate(table.names)
            if name == table.names[clock[0]] or roles.is_plainly_named(table, c)
        )
        times |= {c for c in twins if roles.is_copy(table, c, clock[0])}
    chosen = [c for c in roles.channels(table) if c not in times]
    chosen = [c for c in chosen if c != counter] or chosen
    others = [c for c in range(len(table.columns)) if c not in {*chosen, *times, counter}]
    chosen = chosen or [c for c in others if readings.suffix(table.columns[c])]
    for column in (c for c in others if c not in chosen):
        readings.warn_if_left_out(table, column)
    return chosen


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
        if probe := re.fullmatch(r"([VI])\(.*\)", whole):  # V(m) is the voltage at the node m
            known = known if re.search(_PROBED[probe[1]], unit) else None
        own = whole[len(name) : len(name) + 1] == "(" or table.units[c] or unit.isdigit()
        if bare.count(name) > 1 or (own and not known):
            name, unit = whole, unit if known else ""
        names.append(name)
        units.append(unit or table.units[c])
    return tuple(names), tuple(units)
