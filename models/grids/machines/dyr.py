"""Reading the records of a PSS/E `.dyr` file: BUS 'MODEL' ID, the values, and a slash."""

import math
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from gridloop.formats.decoding import decode, read_bytes

_MOST_BYTES = 64 << 20
_WORD = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,'"/]+|['"]""")
_ANOTHER = re.compile(r"""\s*\d+[\s,]*['"]\s*\w+\s*['"]""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", re.ASCII | re.IGNORECASE)


class Record(NamedTuple):
    where: str  # the file and the line
    bus: str
    model: str
    id: str
    words: tuple[str, ...]

    def error(self, reason: str) -> ValueError:
        return ValueError(f"{self.where}, {self.model} of {self.id!r} at bus {self.bus}: {reason}")

    def number(self, word: str) -> float:
        value = as_number(word)
        if isinstance(value, str):
            raise self.error(f"{word[:20]!r} is no number. Mend it, or add the slash before it.")
        return value


def as_number(word: str) -> float | str:
    """The word itself if it is no finite number."""
    value = float(word.upper().replace("D", "E")) if _NUMBER.fullmatch(word) else math.nan
    return value if math.isfinite(value) else word


def read_records(path: str) -> list[Record]:
    remedy = "Save it as a plain .dyr file."
    text = decode(path, read_bytes(path, _MOST_BYTES, remedy), remedy)
    return list(records(path, text))


def records(name: str, text: str) -> Iterator[Record]:
    """What follows a slash on its line is a comment, and so is a line that starts with @!."""
    words, where = list[str](), ""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")), 1):
        for found in () if line.lstrip().startswith("@!") else _WORD.finditer(line):
            if found[0] in ("'", '"'):
                raise ValueError(f"{name}, line {number}: a quote is never closed. Close it.")
            if found[0] != "/":
                where = where if words else f"{name}, line {number}"
                words.append(found[0].strip("'\"").strip())
                continue
            if words and _ANOTHER.match(line, found.end()):
                raise ValueError(
                    f"{name}, line {number}: PSS/E would take the record after the slash for a "
                    "comment. Give it a line of its own, or delete it."
                )
            if words:
                yield _record(where, words)
            words = []
            break
    if words:
        raise ValueError(f"{where}: this record has no closing slash. Is the file cut short?")


def _record(where: str, words: list[str]) -> Record:
    if len(words) < 2 or not re.fullmatch(r"[^\W\d]\w*", words[1]):
        shown = textwrap.shorten(" ".join(words[:9])[:200], 50, placeholder=" ...")
        raise ValueError(f"{where}: {shown!r} is no record. One starts with BUS 'MODEL' ID.")
    bus, model, unit = (*words, "")[:3]
    return Record(where, bus, model.upper(), unit.upper(), tuple(words[3:]))
