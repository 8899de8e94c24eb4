"""PSS/E's .raw files, as records whose fields go by the format's own names."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from gridloop.formats.decoding import decode, read_bytes
from gridloop.formats.matlab import MAX_BYTES, NUMBER

_REVISIONS = (32, 33, 34, 35)
_SAVE = "Save the case from PSS/E as a .raw file of revision 32 to 35."
_NUMBER = re.compile(NUMBER)
_FIELD = re.compile(
    r"""\s* (?: (?P<comment>/|@!) | ,
    | (?P<field> '(?:[^']|''|'(?=[^\s,/]))*+' | "[^"]*" | [^\s,/'"][^\s,/]*) \s*,?
    | (?P<unclosed>['"]) )""",
    re.VERBOSE,
)

_SECTIONS = [
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area",
    "two-terminal DC line", "VSC DC line", "impedance correction", "multi-terminal DC line",
    "multi-section line", "zone", "inter-area transfer", "owner", "FACTS device", "switched shunt",
    "GNE device", "induction machine", "substation",
]  # fmt: skip
_OPTIONAL = _SECTIONS[-3:]  # many programs stop before these

# The fields of each kind of line, from the revision given. A number stands for so many unused ones.
_LAYOUTS = {
    "header": {32: "IC SBASE REV 2 BASFRQ"},
    "bus": {32: "I 1 BASKV IDE 3 VM VA 4"},
    "load": {
        32: "I ID STATUS 2 PL QL IP IQ YP YQ 3",
        34: "I ID STATUS 2 PL QL IP IQ YP YQ 3 DGENP DGENQ DGENF 1",
    },
    "fixed shunt": {32: "I ID STATUS GL BL"},
    "generator": {
        32: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT 1 STAT RMPCT 10 WMOD WPF",
        34: "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT 1 STAT RMPCT 10 WMOD WPF 1",
        35: "I ID PG QG QT QB VS IREG 1 MBASE ZR ZX RT XT 1 STAT RMPCT 11 WMOD WPF",
    },
    "branch": {
        32: "I J CKT R X B 3 GI BI GJ BJ STAT 10",
        34: "I J CKT R X B NAME 12 GI BI GJ BJ STAT 10",
    },
    "switching device": {34: "I J CKT X 12 STAT 4"},
    "transformer": {
        32: "I J K CKT CW CZ CM MAG1 MAG2 2 STAT 9",
        34: "I J K CKT CW CZ CM MAG1 MAG2 2 STAT 9 ZCOD",
    },
    "impedance": {32: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 2"},
    "winding": {
        32: "WINDV NOMV ANG 3 COD 6 TAB 3",
        34: "WINDV NOMV ANG 12 COD 6 TAB 4",
        35: "WINDV NOMV ANG 12 COD 7 TAB 3",
    },
    "area": {32: "5"},
    "two-terminal DC line": {32: "NAME MDC 10"},
    "VSC DC line": {32: "NAME MDC 9"},
    "multi-terminal DC line": {32: "NAME NCONV NDCBS NDCLN MDC 3"},
    "multi-section line": {32: "13"},
    "zone": {32: "2"},
    "inter-area transfer": {32: "4"},
    "owner": {32: "2"},
    "FACTS device": {32: "NAME 2 MODE 18"},
    "switched shunt": {
        32: "I 2 STAT 5 BINIT 16",
        34: "I 2 STAT 5 BINIT 17",
        35: "I ID 2 STAT 6 BINIT 24",
    },
    "induction machine": {32: "I ID STAT 31"},
    "substation": {34: "5"},
    "node": {34: "NI 1 I STATUS 2"},
    "switch": {34: "NI NJ 3 STATUS 5"},
    "terminal": {34: "I NI 4"},
}


class Record(NamedTuple):
    """One line. A field that is empty, or that its revision lacks, takes the default given."""

    path: str
    line: int
    fields: list[str]
    places: dict[str, int]
    parts: tuple["Record", ...] = ()  # the further lines of a record that has several
    kind: str = ""

    def text(self, name: str, default: str = "") -> str:
        return self._field(name).strip("'\"").strip().upper() or default

    def number(self, name: str, default: float | None = None) -> float:
        if field := self._field(name):
            return self._parsed(name, field)
        if default is None:
            raise self.error(f"this {self.kind} lacks {name}, which has no default. Fill it in.")
        return default

    def numbers(self) -> list[float]:
        return [self._parsed("each value", field or "0") for field in self.fields]

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.error(f"{name} must be above 0, not {value:g}.")
        if not 1e-12 < value < 1e12:
            raise self.error(f"{name} is {value:g}, which no grid has. Check its unit.")
        return value

    def integer(self, name: str, default: int | None = None) -> int:
        if (value := self.number(name, default)) % 1 or abs(value) > 1e15:
            raise self.error(f"{name} must be a whole number, not {value:g}.")
        return int(value)

    def code(self, name: str, default: int = 1, allowed: range = range(2)) -> int:
        if (value := self.integer(name, default)) not in allowed:
            choices = f"{', '.join(map(str, allowed[:-1]))} or {allowed[-1]}"
            raise self.error(f"this {self.kind}'s {name} must be {choices}, not {value}.")
        return value

    def error(self, reason: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {reason}")

    def warn(self, reason: str) -> None:
        warnings.warn(str(self.error(reason)), stacklevel=2)

    def _field(self, name: str) -> str:
        place = self.places.get(name, len(self.fields))
        return self.fields[place] if place < len(self.fields) else ""

    def _parsed(self, name: str, field: str) -> float:
        if _NUMBER.fullmatch(field):
            value = float(field.lower().replace("d", "e"))
            if math.isfinite(value):
                return value
        raise self.error(
            f"{name} of this {self.kind} must be a number, not {field[:30]!r}. Mend it, and check "
            "the revision on the first line."
        )


class Raw(NamedTuple):
    path: str
    revision: int
    base: float  # MVA
    frequency: float
    sections: dict[str, list[Record]]


def read(path: str) -> Raw:
    data = read_bytes(path, MAX_BYTES, "No case is so large. Check its path.")
    lines = _Lines(path, decode(path, data, _SAVE, errors="replace"))
    header = lines.header()
    sections = defaultdict[str, list[Record]](list)
    for kind in _SECTIONS:
        if lines.has(kind):
            sections[kind] = [lines.whole(first) for first in lines.section(kind)]
    lines.finish()
    base, frequency = header.positive("SBASE", 100), header.number("BASFRQ", 0)
    if frequency < 0:
        raise header.error(f"BASFRQ must be above 0, not {frequency:g}.")
    return Raw(path, lines.revision, base, frequency or 60.0, sections)


class _Lines:
    """A place in the file, which moves on as records are taken."""

    def __init__(self, path: str, text: str) -> None:
        self.path, self.revision, self.taken, self.quit = path, _REVISIONS[0], 0, False
        self.lines = text.rstrip().split("\n")

    def header(self) -> Record:
        fields = self.fields()
        if not fields or not _NUMBER.fullmatch(fields[0] or "0"):
            raise ValueError(f"{self.path} does not start with IC, SBASE and REV. {_SAVE}")
        header = self.record("header", fields)
        if header.code("IC", 0):
            raise header.error(f"IC = 1 marks changes to another case. Apply them. {_SAVE}")
        self.revision = header.integer("REV", 0)
        if self.revision not in _REVISIONS:
            which = f"revision {self.revision} is not read" if self.revision else "REV is missing"
            raise header.error(f"{which}. {_SAVE}")
        self.taken = min(
            self.taken + 2, len(self.lines)
        )  # the titles may be blank or hold anything
        if self.revision >= 34:
            self.skip_settings()
        return header

    def skip_settings(self) -> None:
        """The system-wide data, such as NEWTON, ITMXN=20. Not every file has the section."""
        while True:
            before, fields = self.taken, self.fields()
            if not fields or not fields[0][:1].isalpha() or fields[0].upper() == "Q":
                self.taken = self.taken if fields[:1] == ["0"] else before
                return

    def has(self, kind: str) -> bool:
        if kind in ("switching device", "substation") and self.revision < 34:
            return False
        # Some programs leave the section out, and only the comment before it shows that.
        return kind != "switching device" or not re.search(
            r"(?i)BEGIN\s+TRANSFORMER", self.lines[self.taken - 1]
        )

    def section(self, kind: str) -> Iterator[Record]:
        """The first line of each record, up to the 0 that ends them. Q ends all sections."""
        started = False
        while not self.quit:
            if not (fields := self.fields()):
                if kind in _OPTIONAL and not started:
                    return
                raise self.cut_short(f"its {kind} data")
            self.quit, started = fields[0].upper() == "Q" and len(fields) == 1, True
            if self.quit or fields[0] == "0":
                return
            yield self.record(kind, fields)

    def whole(self, first: Record) -> Record:
        parts: list[Record] = []
        if first.kind == "transformer":
            kinds = ["impedance"] + ["winding"] * (3 if first.integer("K", 0) else 2)
            parts = [self.further(first, kind) for kind in kinds]
        elif first.kind in ("two-terminal DC line", "VSC DC line"):
            parts = [self.further(first, "converter") for _ in range(2)]
        elif first.kind == "multi-terminal DC line":
            count = sum(first.integer(name) for name in ("NCONV", "NDCBS", "NDCLN"))
            parts = [self.further(first, "converter") for _ in range(count)]
        elif first.kind == "impedance correction" and self.revision >= 34:
            last = first
            while any(last.numbers()[-3:]):  # a point of three zeros ends the table
                parts.append(last := self.further(first, first.kind))
        elif first.kind == "substation":
            parts = [part for kind in ("node", "switch", "terminal") for part in self.section(kind)]
        elif first.kind == "GNE device":
            raise first.error("GNE devices are not modelled. Replace this one by loads.")
        elif first.kind == "branch" and _NUMBER.fullmatch(first._field("NAME")):
            raise first.error(
                f"in revision {self.revision}, a branch's seventh field is its name, in quotes. "
                "Add it, or correct the revision on the first line."
            )
        return first._replace(parts=tuple(parts)) if parts else first

    def further(self, first: Record, kind: str) -> Record:
        if not (fields := self.fields()):
            raise self.cut_short(f"the {first.kind} of line {first.line}")
        return self.record(kind, fields)

    def finish(self) -> None:
        while not self.quit and (fields := self.fields()) and fields[0].upper() != "Q":
            if fields[0] != "0":
                raise self.record("", fields).error(
                    "this record follows the last section. Remove it, or the 0 too many before it."
                )

    def record(self, kind: str, fields: list[str]) -> Record:
        places, width = _layout(kind, self.revision)
        record = Record(self.path, self.taken, fields, places, kind=kind)
        if any(fields[width:]) and width:
            raise record.error(
                f"a line of {kind} data has at most {width} fields, but this has {len(fields)}. "
                "Check the revision on the first line, that a 0 ends each section, that names are "
                "in quotes and that numbers have a decimal point."
            )
        return record

    def fields(self) -> list[str]:
        """Those of the next line that has any, or none at the end of the file."""
        fields: list[str] = []
        while not fields and self.taken < len(self.lines):
            self.taken += 1
            for found in _FIELD.finditer(self.lines[self.taken - 1].strip()):
                if found.lastgroup == "comment":
                    break
                if found.lastgroup == "unclosed":
                    raise self.record("", []).error("a quote is not closed. Close it.")
                fields.append(found["field"] or "")
        return fields

    def cut_short(self, within: str) -> ValueError:
        return ValueError(
            f"{self.path}, line {len(self.lines)}: the file ends within {within}, so it may be cut "
            "short. Copy it again, or if it is whole, end it with a line Q."
        )


@cache
def _layout(kind: str, revision: int) -> tuple[dict[str, int], int]:
    """Where each named field is, and how many there are, or 0 if that varies."""
    layouts = [names for since, names in _LAYOUTS.get(kind, {}).items() if since <= revision]
    places, width = {}, 0
    for name in layouts[-1].split() if layouts else ():
        places[name] = width
        width += int(name) if name.isdigit() else 1
    return places, width
