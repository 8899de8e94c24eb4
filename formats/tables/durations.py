"""Units of time, and spans that are written with them, such as "0.1 sec" or "1h30m"."""

import re

import numpy as np

from gridloop.formats.decoding import folded

_SPELLINGS = {
    1e-12: "ps|pico(sec(ond)?)?s?",
    1e-9: "ns|nsecs?|nano(sec(ond)?)?s?",
    1e-6: "[uμ]s|[uμ]secs?|micro(sec(ond)?)?s?",
    1e-3: "ms|msecs?|milli(sec(ond)?)?s?",
    1: "s|se[ck]s?|seconds?|sekunden?|se[cg][ou]nd[eoi]s?",
    60: "m|mins?|minut[eoi][sn]?",
    3600: "h|hrs?|hours?|std|stunden?|heures?|horas?",
    86400: "d|days?|tage?",
    604800: "weeks?",
}
_PART = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|[.,]\d+) ?([^\W\d_]+)\.?[ ,]*"
_SPAN = re.compile(rf"([-+]?)((?:{_PART})+)(?:\+?(\d+):(\d\d):(\d\d(?:[.,]\d+)?))?")
_UNITS = re.compile("|".join(f"(?P<u{i}>{words})" for i, words in enumerate(_SPELLINGS.values())))
_SECONDS = {f"u{i}": seconds for i, seconds in enumerate(_SPELLINGS)}


def unit(word: str) -> float | None:
    """The seconds in a unit of time."""
    found = _UNITS.fullmatch(folded(word).rstrip("."))
    return _SECONDS[str(found.lastgroup)] if found else None


def words(label: str) -> list[str]:
    """Those of "elapsed_time (ms)" or "ElapsedTime", in lower case."""
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)))


def span(cell: str) -> float:
    """The seconds of a span as people, Python, pandas or ISO 8601 write it. NaN if it is none."""
    text = cell.strip().lower().replace("\u2212", "-")
    if iso := re.fullmatch(r"(-?)p(\d+d)?t(\d.*)", text):
        text = "".join(iso.groups(""))
    if len(text) > 80 or not (found := _SPAN.fullmatch(text)):
        return np.nan
    parts = [_number(n) * (unit(word) or np.nan) for n, word in re.findall(_PART, found[2])]
    hours, minutes, seconds = map(_number, found.groups("0")[-3:])
    # In "-1 days +23:59:59" the sign belongs to the days alone.
    return sum(parts) * (-1 if found[1] == "-" else 1) + (hours * 60 + minutes) * 60 + seconds


def _number(text: str) -> float:
    doubtful = re.fullmatch(r"[1-9]\d{0,2},000", text)  # a thousand, or one?
    return np.nan if doubtful else float(text.replace(",", "."))
