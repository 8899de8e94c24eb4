"""Which columns are the time, which only count the rows, and which are channels."""

import re
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.formats.decoding import folded
from gridloop.formats.tables import cells, durations
from gridloop.formats.tables.layout import CALENDAR
from gridloop.formats.tables.table import UNIT, Table, split_unit

_PLAINLY = re.compile(
    r"(t|time|time ?stamp|date[ _/]?time|date|epoch|seconds)([ _/]+([nuμm]?s|min|h|d|utc))?"
    r"|(.*[ (])?b:tnow( in \w+)?\)?"  # PowerFactory's
)
_TIME_WORD = re.compile(
    r"\w*(time|stamp|zeit)s?|time\w+|zeit\w+|t|ts|tout|tnow|dates?|datum|epoch|elapsed|utc|gmt|unix|clock"
    r"|temps|tiempo|tempo|tijd|tid|czas|fecha|время|дата|时间|時間|時刻|日時"
)
_OF_A_CLOCK = re.compile(
    r"(sim|simulation|run|rel|relative|abs|absolute|local|sample|system|test|log|gps|posix|real)?"
    r"(time|stamp|timestamp|zeit|zeitstempel|uhrzeit)?|t|ts|tout|tnow|dates?|datetime|datum|epoch|unix"
    r"|unixtime|elapsed|elapsedtime|utc|gmt|clock|in|since|start|of"
)
_COUNTER = re.compile(
    r"(#|№|n°|no|nr|num|number|idx|index|row|sample|record|scan|point|frame|seq|sequence)s?"
    r"[ _.]*(#|no|nr|num|number|index|id|count)?\.?|unnamed: 0"
)


class Found(NamedTuple):
    """The columns of the time, and how sure they are, as in `Clock`."""

    columns: list[int]
    weak: bool = False
    presumed: bool = False


def names_time(label: str) -> bool:
    """Whether a label speaks of time. "T (°C)" does not, and "Elapsed" or "Hours" does."""
    name, unit = split_unit(label)
    if unit and UNIT.fullmatch(unit) and not _is_time_unit(unit):
        return False
    words = durations.words(name)
    if words == ["t"]:
        return not any(map(str.isdigit, name))
    spelled = bool(words) and words[0] not in ("min", "std", "tag") and len(words[0]) > 2
    return any(map(_TIME_WORD.fullmatch, words)) or bool(spelled and durations.unit(words[0]))


def counts_rows(label: str, or_axis: bool = False) -> bool:
    return bool(_COUNTER.fullmatch(folded(label))) or (or_axis and folded(label) in ("x", "n"))


def holds_times(column: Array, test: cells.Test = cells.is_time) -> bool:
    if column.dtype != object:
        return column.dtype.kind in "mM"
    some = cells.filled(column)
    return 2 * sum(map(test, some)) > len(some)


def find_clock(table: Table, chosen: list[int]) -> Found:
    """The column that is the time, or those that are its parts. Plain signs go before weak ones."""
    if table.clock:
        return Found(table.clock)
    if table.axes:
        return _axis(table, chosen)
    every = range(len(table.columns))
    own = [c for c in every if c not in table.index]
    dated = [c for c in own if holds_times(table.columns[c])]
    named = [c for c in own if is_plainly_named(table, c)]
    if any((np.diff(_numbers(table, c)) >= 0).all() for c in named if c not in dated):
        # Durations such as a latency yield to a column that is named as the time.
        native = [c for c in dated if table.columns[c].dtype.kind == "m"]
        dated = [c for c in dated if c not in native or any(map(names_time, table.parts(c)))]
    loose = [c for c in every if holds_times(table.columns[c], cells.is_like_time)]
    for pair in dated, loose:
        if found := _date_and_time(table, pair):
            return Found([c for c in found if c not in chosen], pair is loose)
    if (found := _calendar(table)) and not dated and not set(found) & set(chosen):
        return Found(found, True, bool(chosen))
    found = [c for c in named if c in dated] or dated or named
    if not all(is_copy(table, c, found[0]) for c in found[1:]):
        listed = " and ".join(map(table.label, found))
        raise ValueError(f"{table.source} has times in {listed}. Name one as time=...")
    if found:
        return Found([c for c in found[:1] if c not in chosen])
    timed = [c for c in every if any(map(names_time, table.parts(c)))]
    for c in sorted(set(every) - set(chosen), key=lambda c: (c not in loose, c not in timed, c)):
        column = table.columns[c]
        if column.dtype == object and not any(map(cells.is_number, some := cells.filled(column))):
            digits = c in timed and any(map(str.isdigit, "".join(some)))
            spans = np.diff([durations.span(cell) for cell in some[:20]])
            lengths = c not in timed and (spans <= 0).mean() > 0.2 if len(spans) else False
            if (c in loose or digits) and (len(set(some)) > 1 or len(column) == 1) and not lengths:
                return Found([c], True, bool(chosen) or (c > 0 and c not in timed))
        elif c in loose or _rises_like_time(table, c, c in timed):
            unnamed = not table.parts(c) and (c in table.index or bool(table.names))
            if unnamed or c in loose or _leads(table, c) or _is_a_clocks(table, c):
                return Found([c], True, bool(chosen) or unnamed or not _leads(table, c))
            if len(table.lines) > 5:
                table.warnings.append(
                    f"{table.source}: {table.label(c)} rises like a time, but is not taken as one. "
                    "Name it as time=..., or pass time=False."
                )
    for c in [c for c in own if _holds_epochs(table, c)][:1]:
        table.warnings.append(
            f"{table.source}: {table.label(c)} looks like seconds since 1970, but each row is "
            "taken as a step. Name it as time=..., with any fraction of a second from another "
            "column added to it, or pass time=False."
        )
    return Found([])


def _holds_epochs(table: Table, column: int) -> bool:
    """Whether it counts seconds within one year of this century, as a PMU's SOC does."""
    first = cells.plain_number(str(next(iter(table.columns[column]), "")).strip(), ".")
    if not 1e9 < first < 4e9:
        return False
    values = _numbers(table, column)
    return bool((np.diff(values) >= 0).all() and values[-1] - first < 3e7)


def repeats(table: Table, clock: list[int]) -> list[int]:
    """The columns that have the time's name again, which pandas respells as "Time.1"."""
    if len(clock) != 1 or not any(table.names[clock[0] :][:1]):
        return []
    again = re.compile(re.escape(table.names[clock[0]]) + r"\.\d+")
    return [c for c, name in enumerate(table.names) if again.fullmatch(name)]


def is_copy(table: Table, column: int, original: int) -> bool:
    """Some programs write the same times before each channel."""
    a, b = table.columns[column], table.columns[original]
    return a.dtype == b.dtype and np.array_equal(a, b, equal_nan=a.dtype != object)


def _axis(table: Table, chosen: list[int]) -> Found:
    """The times that the channels share, where each follows its own."""
    wanted = chosen or [c for c in range(len(table.columns)) if c not in table.axes]
    axes = sorted({max(a for a in table.axes if a <= c) for c in wanted})
    if not axes or axes[0] in chosen or np.isnan(_numbers(table, axes[0])).all():
        return Found([])
    if not all(is_copy(table, c, axes[0]) for c in axes[1:]):
        raise ValueError(
            f"{table.source} has other times for each channel, in columns {axes}. Read each "
            "with a Recording of its own, by columns=..., or name one time for all as time=..."
        )
    return Found(axes[:1], True, bool(chosen))


def counter(table: Table) -> int | None:
    """The column that only numbers the rows."""
    for c in range(len(table.columns) - 1 if not table.clock else 0):
        parts = (*table.parts(c), table.units[c])
        named = any(counts_rows(part, c == 0 and table.interval is not None) for part in parts)
        if named and _leads(table, c) and len(values := _numbers(table, c)) > 1:
            steps = np.diff(values)
            if (values % 1 == 0).all() and steps.min() == 1:
                return c
    return None


def _leads(table: Table, column: int) -> bool:
    """Whether no channel comes before a column."""
    return all(
        (bool(table.names) and not table.names[c])
        or any(counts_rows(part) or names_time(part) for part in table.parts(c))
        for c in range(column)
    )


def _is_a_clocks(table: Table, column: int) -> bool:
    """Whether a name has only the words of a clock, as "Elapsed time" has and "Trip time" not."""
    words = [durations.words(split_unit(part)[0]) for part in table.parts(column)]
    plural = [
        [w for w in some if not durations.unit(w) or (len(some) == 1 and w[-1] != "s")]
        for some in words
    ]
    return any(
        some and all(map(_OF_A_CLOCK.fullmatch, rest))
        for some, rest in zip(words, plural, strict=True)
    )


def channels(table: Table) -> list[int]:
    """A column of text has no number at all, so that no bad cell can hide a whole column."""

    def counts(column: Array) -> bool:
        if column.dtype != object:
            return column.dtype.kind in "biuf"
        some = cells.filled(column)
        return not some or any(map(cells.is_number, some))

    named = [bool(name) for name in table.names] or [True] * len(table.columns)
    found = [c for c, column in enumerate(table.columns) if named[c] and counts(column)]
    return [c for c in found if c not in table.index]


def _is_time_unit(unit: str) -> bool:
    return bool(durations.unit(unit.strip("[]()")) or re.search("(?i)utc|mm|ss|yy|^-$", unit))


def is_plainly_named(table: Table, column: int) -> bool:
    for name, unit in map(split_unit, table.parts(column) if table.names else ()):
        unit = unit or table.units[column]
        other = folded(name) == "t" and UNIT.fullmatch(unit) and not _is_time_unit(unit)
        if _PLAINLY.fullmatch(folded(name)) and not other:
            return True
    return False


def _date_and_time(table: Table, columns: list[int]) -> list[int]:
    texts = {
        c: cells.filled(table.columns[c])[0] for c in columns if table.columns[c].dtype == object
    }
    days = [c for c in texts if ":" not in texts[c] and np.isnan(durations.span(texts[c]))]
    hours = [c for c in texts if re.match(r"\d+:", texts[c])]
    return days + hours if len(texts) == 2 and len(days) == len(hours) == 1 else []


def _calendar(table: Table) -> list[int]:
    names = [folded(name).removesuffix("s") for name in table.names]
    found = []
    for part in CALENDAR:
        spellings = [name for name in (part, part[:3]) if name in names]
        if not spellings:
            break
        found.append(names.index(spellings[0]))
    return found if len(found) > 2 else []


def _rises_like_time(table: Table, column: int, named: bool) -> bool:
    """A column such as "trip time" is a channel unless it rises from row to row."""
    unit = table.units[column] or "".join(split_unit(p)[1] for p in table.parts(column))
    first = column == 0 and len(table.columns) > 1
    unit = unit or "".join(durations.words("".join(table.parts(column)[:1]))[1:][-1:])
    alone = len(table.columns) == 1
    named = not alone and (named or (first and unit != "m" and bool(durations.unit(unit))))
    index = column in table.index or (first and bool(table.names) and not table.names[0])
    if not (named or index or (first and (table.interval or table.beside))):
        return False
    values = _numbers(table, column)
    lost = np.isnan(values)
    empty = (
        cells.is_missing(str(other[row])) for other in table.columns for row in np.flatnonzero(lost)
    )
    complete, values = all(empty), values[~lost]
    steps = np.diff(values)
    # A few rows out of order are a fault to report, and do not make it a channel.
    clock = named and _is_a_clocks(table, column)
    if not len(steps) or (steps > 0).mean() < (0.6 if clock and first else 0.9):
        return False
    if clock or table.beside:
        return True
    if named:
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        whole = np.abs(steps - usual * np.rint(steps / (usual or 1))) < 0.2 * usual
        return bool(complete and (len(steps) > 1 or table.units[column]) and whole.mean() > 0.8)
    if index:  # integers count the rows, unless they are as large as epochs
        text = (table.example or [str(table.columns[column][0])])[0]
        return not table.parts(column) and bool(not text.isdigit() or values[0] > 1e9)
    return bool(np.isclose(np.median(steps), table.interval or 0, rtol=1e-2, atol=0))


def _numbers(table: Table, column: int) -> Array:
    """NaN throughout if the column cannot be read."""
    for mark in ".,":
        try:
            return cells.numbers(table, column, mark)
        except ValueError:
            continue
    return np.full(len(table.lines), np.nan)
