"""Finding the rows that name a table's columns."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from gridloop.formats.guessing import notes
from gridloop.formats.guessing.notes import Rows
from gridloop.formats.guessing.roles import counts_rows, names_time
from gridloop.formats.tables import durations
from gridloop.formats.tables.cells import is_missing, is_number, is_value, is_words
from gridloop.formats.tables.table import UNIT, matches

AS_NAME = "\ufeff"  # put before a name such as "5 min", so that it is no value; no text holds it
_PLAIN = re.compile("(?i)t|time|date")  # it heads a row of names, even of "V" and "A"


def is_units(row: Sequence[str], share: float = 1) -> bool:
    some = [cell for cell in row if cell]
    known = sum(bool(UNIT.fullmatch(cell) or durations.unit(cell)) for cell in some)
    known -= some.count("1") * (share < 1)
    return not all(is_missing(c) or is_value(c) for c in row) and known >= share * len(some)


@dataclass
class FirstRows:
    """A file's first rows."""

    rows: Rows
    ends: dict[int, int]  # the line after each row, which may wrap
    comments: set[int]
    samples: list[int]  # the lines of the rows that hold values, and no words in their place
    used: list[int]  # the columns of values
    width: int

    def header(self, wanted: Sequence[str]) -> list[int]:
        """The lines of the header, with its units."""
        rows, first = self.rows, self.samples[0]
        if self._is_numbered(rows[first]):
            return [first]
        above = [i for i in rows if i < first and not all(map(is_missing, rows[i]))]
        plain = [i for i in above if i not in self.comments]
        named = [i for i in above if wanted and all(matches(n, rows[i]) for n in wanted)]
        heads = [i for i in plain if self._heads(rows[i]) and not self._is_setting(i)]
        noted = first - 1 in self.comments and is_wordy(rows.get(first - 1, []))
        if noted and self._heads(rows[first - 1]):  # it goes before a setting further up
            heads = [i for i in heads if is_wordy(rows[i])]
        if named:
            line = max(named, key=lambda i: (i not in self.comments, i))
        elif heads:
            line = heads[-1]
        else:  # NumPy writes the header as a comment
            last = rows[first - 1] if first - 1 in self.comments and first - 1 in rows else []
            fits = last and self.width > 1 and self._heads(last)
            return [first - 1] if fits and (self._is_timed(last) or is_wordy(last)) else []
        lines = self.extended(line)
        upper = {self.ends[i]: i for i in heads if not named}
        if is_units(rows[line]) and heads[-2:-1] and not named:  # across any empty rows
            upper |= {line: heads[-2]} if plain[plain.index(line) - 1] == heads[-2] else {}
        while lines[0] in upper and self._joins(rows[upper[lines[0]]], rows[lines[0]]):
            lines.insert(0, upper[lines[0]])
        between = [rows[i] for i in plain if i > lines[-1]]
        if not named and not any(self._is_timed(rows[i]) for i in lines) and are_settings(between):
            return []
        return lines

    def extended(self, line: int) -> list[int]:
        """A header's line, and those below it that hold units or name the index."""
        lines = [line]
        for i, row in self.rows.items():
            if line < i < self.samples[0] and i not in self.comments:
                if not (is_units(row, 0.5) and is_words(row[0]) and is_wordy(row[: self.width])):
                    lone = is_wordy(row) and not any(row[max(self._index) + 1 :]) and self.width > 1
                    lone = lone and any(map(is_words, (row[c] for c in self.used if c < len(row))))
                    if not lone and not is_units(row) and not self._heads(row):
                        break
                lines.append(i)
        return lines

    def names_levels(self, header: list[int]) -> bool:
        """Whether the first column is pandas' index, under the names of the header's rows."""
        rows = [self.rows[i][: self.width] for i in header if any(self.rows[i][1:])]
        if len(rows) < 2 or any(is_units(r, 0.5) or not r[0] or names_time(r[0]) for r in rows):
            return False
        grouped = any(len(set(row)) < len(row) for row in rows) and rows[0][0] != rows[0][1]
        return grouped and is_number(self.rows[self.samples[0]][0]) and self._first_rises()

    def _heads(self, row: list[str]) -> bool:
        """Whether a row has a name over every column of values, and none past the table."""
        named = [c for c, cell in enumerate(row) if cell]
        if not set(self.used) - self._index <= set(named):
            return False
        over = row[: self.width]
        counted = counts_rows(row[0], True) and (is_wordy(row) or is_units(row[:2]))
        plain = self.width > 1 and (self._is_timed(row) or counted)
        if named[-1] >= self.width and not plain:
            return False
        if self.used and all(is_missing(row[c]) for c in self.used if c < len(row)):
            return False
        if not any(map(is_value, over)):
            alike = len(self.used) > 1 and len({row[c] for c in self.used if c < len(row)}) == 1
            under = any(r is not row and is_wordy(r) for r in self._before(row)[-1:])
            return not all(map(is_missing, row)) and not (alike and under and not is_units(row))
        # Names may be numbers, such as those of buses. A sample with a bad cell must not pass.
        lead = next(filter(None, over))
        if not is_words(lead) or (not row[0] and row.index(lead) > 1 and not self._is_timed(row)):
            return False
        words = set(filter(is_words, over))
        whole = all(map(str.isdigit, filter(is_value, over)))
        settings = not any(is_value(row[c]) for c in self.used if c < len(row))
        if self._is_timed(row) or (counts_rows(row[0]) and (whole or settings)):
            return True
        if (
            not row[0]
            and whole
            and self._first_rises()
            and not is_number(self.rows[self.samples[0]][1])
        ):
            return True  # after pandas' index, the name of a column of text or dates
        if upper := list(filter(is_wordy, filter(self._covers, self._before(row)))):
            lower = (
                whole
                and (self._first_rises() or len(self._index) > 1)
                and (self.width > 2 or self._decimals())
            )
            return (
                lower and not any(map(self._is_timed, upper)) and not any(map(is_words, over[1:]))
            )
        whole = whole and len(set(over)) == len(over)
        return whole and (len(words) > 1 or self._first_rises() or self._has_units(row))

    @cached_property
    def _index(self) -> set[int]:
        """The columns that may be pandas' index, which it leaves unnamed."""
        first = self.rows[self.samples[0]]
        leading = itertools.takewhile(lambda c: not is_number(first[c]), range(self.width - 1))
        return {0, *(c for c in leading if not is_missing(first[c]))}

    def _covers(self, row: list[str]) -> bool:
        return all(c < len(row) and row[c] for c in self.used[1:] or self.used)

    def _before(self, row: list[str]) -> list[list[str]]:
        plain = (r for i, r in self.rows.items() if i not in self.comments)
        return list(itertools.takewhile(lambda r: r is not row, plain))

    def _has_units(self, row: list[str]) -> bool:
        under = self._before(self.rows[self.samples[0]])[-1]
        return under is not row and is_units(under)

    def _is_setting(self, line: int) -> bool:
        """ "Rate,50" looks like a header of two columns, but stands among its kind."""
        row, before = self.rows[line], self.rows.get(line - 1, [])
        mixed = any(map(is_value, row[: self.width])) and not self._is_timed(row)
        among = line - 1 not in self.comments and any(map(is_number, before[1:2]))
        among = among and sum(map(bool, row)) <= sum(map(bool, before))
        among = among or (self.ends[line] not in self.rows and len(row) == 2)
        return mixed and not self._has_units(row) and (among or bool(notes.interval({0: row})))

    def _is_timed(self, row: list[str]) -> bool:
        return any(names_time(cell) for cell in row[: self.width])

    def _joins(self, above: list[str], row: list[str]) -> bool:
        """Whether the row above belongs to the header, and is no title or setting."""
        if is_units(row):
            return True
        if self.width == 1 or any(map(is_value, above)):
            return False
        repeats = any(len(set(r[: self.width])) < len(r[: self.width]) for r in (row, above))
        grouped = not above[0] or (repeats and all(above[: max(self.used, default=0) + 1]))
        grouped = grouped or row[0].startswith("b:tnow")  # PowerFactory names the objects above
        return grouped or self._is_timed(above) or not self._is_timed(row)

    def _first_rises(self, skip: int = 0) -> bool:
        texts = [self.rows[i][0] for i in self.samples[skip : skip + 50]]
        try:
            values = [float(text.replace(",", ".")) for text in texts]
        except ValueError:
            return all(map(is_value, texts))
        return all(a < b for a, b in itertools.pairwise(values))

    def _is_numbered(self, row: list[str]) -> bool:
        """A header of numbers alone, as pandas writes for columns that have no names."""
        below = [self.rows[i] for i in self.samples[1:]]
        if not below or any(map(is_wordy, filter(self._covers, self._before(row)))):
            return False
        if row[0]:
            return self.width > 2 and self.counts_columns()
        if len(set(row)) < len(row) or not all(map(str.isdigit, row[1:])):
            return False
        counted = below[0][0] == "0" or row[1:] == list(map(str, range(len(row) - 1)))
        return self._first_rises(1) and (counted or not is_number(below[0][0]) or self._decimals(1))

    def _decimals(self, skip: int = 0) -> bool:
        """Whether a channel has no whole number, so that one above it is no sample."""
        rows = [self.rows[i] for i in self.samples[skip:]]
        return any(_has_decimals([row[c]] for row in rows) for c in self.used if c)

    def counts_columns(self) -> bool:
        """Whether the first row is 0, 1, 2, ..., over columns that are written with decimals."""
        row, *below = (self.rows[i] for i in self.samples)
        return bool(below) and row == list(map(str, range(len(row)))) and _has_decimals(below)


def are_settings(rows: list[list[str]]) -> bool:
    labels = {row[0] for row in rows}
    several = len(labels) > 1 or notes.interval(dict(enumerate(rows))) is not None
    return several and all(map(is_words, labels))


def is_wordy(row: list[str]) -> bool:
    return any(map(is_words, row)) and not any(map(is_value, row))


def _has_decimals(rows: Iterable[list[str]]) -> bool:
    return not any(re.fullmatch(r"-?\d+", cell) for row in rows for cell in row)


def labels(rows: list[list[str]], width: int) -> tuple[list[tuple[str, ...]], list[str]]:
    """For each column the parts of its name, one from each row of the header, and its unit."""
    rows = [([c.removeprefix(AS_NAME) for c in r] + [""] * width)[:width] for r in rows]
    listed = [
        r for r in rows[1:] if (is_units(r) or is_units(r, 0.5)) and not _PLAIN.fullmatch(r[0])
    ]
    parts = [row for row in rows if not any(row is other for other in listed)]
    for row in parts[:-1]:  # a merged cell of a spreadsheet spans the empty ones after it
        for c in range(1, width):
            row[c] = row[c] or (row[c - 1] if parts[-1][c] and c > 1 else "")
    units = [cell.strip("[]()") for cell in listed[0]] if listed else [""] * width
    return [tuple(filter(None, column)) for column in zip(*parts, strict=True)], units
