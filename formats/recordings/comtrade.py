"""Reading a COMTRADE record (IEEE C37.111) into a table, through the `comtrade` package."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.formats.decoding import decode, read_bytes
from gridloop.formats.recordings import stamps
from gridloop.formats.tables.table import MAX_BYTES, Table

_COUNTS = re.compile(r"(?i).*\n *\d+ *, *(\d+) *A *, *(\d+) *D")
_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)[^\n]*--- *\r?\n")
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_PADDING = b"\r\n\x1a\0"
_REMEDY = "Export the record again as COMTRADE."


class _Timing(NamedTuple):
    rates: list[tuple[float, int]]  # in Hz, each with the number of its last sample
    by_stamps: bool
    base: float  # the seconds in a stamp's unit, before the multiplier
    multiplier: float


def read_record(path: str, encoding: str | None) -> Table | None:
    """The record that a .cfg, .dat or .cff file belongs to. None for any other file."""
    suffix = Path(path).suffix.lower()
    if suffix == ".cff":
        settings, data = _sections(path)
        return _table(path, decode(path, settings, _REMEDY, encoding), data)
    cfg = path if suffix == ".cfg" else _sibling(path, ".cfg") if suffix == ".dat" else None
    if cfg is None:
        return None
    content = _read(cfg)
    if not _COUNTS.match(
        content[:2000]
        .replace(b"\0", b"")
        .decode("latin-1")
        .replace("\r", "\n", b"\n" not in content)
    ):
        return None
    dat = path if suffix == ".dat" else _sibling(path, ".dat")
    if dat is None:
        raise ValueError(f"{path} has its samples in {Path(path).stem}.dat. Put that beside it.")
    return _table(path, decode(cfg, content, _REMEDY, encoding), _read(dat))


def _read(path: str) -> bytes:
    return read_bytes(path, MAX_BYTES, "Split the record.")


def _sibling(path: str, suffix: str) -> str | None:
    folder, wanted = Path(path).parent, Path(path).stem + suffix
    names = os.listdir(folder) if os.access(folder, os.R_OK) and folder.is_dir() else []
    found = [name for name in names if name.lower() == wanted.lower()]
    return str(folder / max(found, key=lambda n: n.startswith(wanted[:-4]))) if found else None


def _sections(path: str) -> tuple[bytes, bytes]:
    """The package's own reader drops a last line that has no line end, and all but UTF-8."""
    parts = _SECTION.split(_read(path), maxsplit=4)
    found = dict(zip(map(bytes.upper, parts[1::2]), parts[2::2], strict=True))
    if not {b"CFG", b"DAT"} <= set(found):
        raise ValueError(f"{path} lacks its CFG or its DAT section. {_REMEDY}")
    return found[b"CFG"], found[b"DAT"]


def _table(path: str, settings: str, data: bytes) -> Table:
    import comtrade

    record = comtrade.Comtrade(
        use_double_precision=True, use_numpy_arrays=True, ignore_warnings=True
    )
    try:
        head, timing, kind = _settings(settings)
        cfg = comtrade.Cfg(ignore_warnings=True)
        cfg.read(_untimed(head, kind, 0))
        content, numbers, ticks, held = (
            _text_samples(path, cfg, data) if kind == "ASCII" else _binary_samples(cfg, data)
        )
        if whole := held == len(numbers) > 0:
            record.read(_untimed(head, kind, len(numbers)), content)
    except (ValueError, TypeError, IndexError, KeyError, comtrade.ComtradeError) as error:
        raise ValueError(f"{path} cannot be read as COMTRADE ({error}). {_REMEDY}") from None
    # The count is the last sample's number, so it is off where they start at 0 or skip some.
    stated = timing.rates[-1][1]
    if not whole or stated not in (held, numbers[-1]):
        raise ValueError(
            f"{path} states {stated} samples, but its data hold {held:g}. Correct the number "
            "after the last rate, or export the record again."
        )
    analog = cfg.analog_channels
    for channel, values in zip(analog, record.analog, strict=True):
        if cfg.ft.upper() == "FLOAT32":  # a lost value is the largest that fits
            values[np.abs(values - channel.b) > 3.4e38 * abs(channel.a)] = np.nan
    names = [c.name or f"channel {i}" for i, c in enumerate([*analog, *cfg.status_channels])]
    units = [channel.uu for channel in analog] + [""] * cfg.status_count
    columns = [*record.analog, *record.status]
    table = Table(
        path, [*names, "time"], [*units, "s"], columns, np.arange(len(ticks)) + 1, "sample"
    )
    table.columns.append(_times(table, timing, numbers, ticks))
    if kind == "ASCII" and cfg.rev_year == "2013":
        _check_old_marks(table, analog)
    table.clock = table.index = [len(names)]
    table.header = f"COMTRADE {cfg.rev_year}, {cfg.ft}, from {cfg.station_name}"
    if len(timing.rates) > 1:
        rates = ", ".join(f"{rate:g} Hz up to sample {last}" for rate, last in timing.rates)
        table.remarks.append(f"The rates are {rates}.")
    table.remarks += [
        f"{c.name} is in secondary values. Multiply by {c.primary:g}/{c.secondary:g} for primary."
        for c in analog
        if c.pors.upper() == "S"
    ]
    return table


def _check_old_marks(table: Table, analog: list[Any]) -> None:
    """Since 2013, 99999 is a value, but a recorder may still write it for a lost one."""
    table.marked = []
    for column, channel in enumerate(analog):
        mark = channel.a * 99999 + channel.b
        for row in np.flatnonzero(table.columns[column] == mark)[: int(0 < channel.cmax < 99999)]:
            cause = (
                f"{table.label(column)} holds 99999, beyond its range. Since 2013 it is a value."
            )
            remedy = f"If it marks a lost one, pass missing={mark!r}."
            table.marked.append(str(table.error(row, f"{cause} {remedy}")))


def _settings(text: str) -> tuple[list[str], _Timing, str]:
    """The lines up to the mains frequency as the package needs them, the timing, and the type."""
    rows = [[cell.strip() for cell in line.split(",")] for line in text.split("\n")]
    station, device, year = [*rows[0], "", ""][:3]
    year = (rows[0][-1] if len(rows[0]) > 3 else year) or "1991"
    analog, status = (int(count[:-1]) for count in rows[1][1:3])
    end = 3 + analog + status
    rows[0] = [station, device, year]
    for row in rows[2 : 2 + analog]:  # the limits and the ratio may be left empty
        row[8:12] = [cell or "0" for cell in row[8:12]]
    count = int(rows[end][0])
    listed, (start, trigger, kind, *rest) = (
        rows[end + 1 :][: count or 1],
        rows[end + 1 :][count or 1 :],
    )
    rates = [(float(row[0]), int(row[1])) for row in listed]
    # Only the digits of the dates matter, so they may have the day or the month first.
    fine = re.search(r":\d+.\d{7}", f"{start[-1]} {trigger[-1]}")
    multiplier = float(rest[0][0].strip("\x1a") or 1) if rest and year != "1991" else 1.0
    by_stamps = not count or not all(rate > 0 for rate, _ in rates)
    timing = _Timing(rates, by_stamps, 1e-9 if fine else 1e-6, multiplier or 1.0)
    return list(map(",".join, rows[:end])), timing, kind[0].upper()


def _untimed(head: list[str], kind: str, count: int) -> str:
    """Settings with which the package reads just the values."""
    return "\n".join([*head, "1", f"1,{count}", "", "", kind])


def _times(table: Table, timing: _Timing, numbers: Array, ticks: Array) -> Array:
    rates = timing.rates
    if timing.by_stamps and not np.isnan(ticks).any():
        return stamps.unwrapped(ticks) * timing.base * timing.multiplier
    if not all(rate > 0 for rate, _ in rates):
        cause = "it has no time stamp, and the record states no rate."
        raise table.error(np.argmax(np.isnan(ticks)), f"{cause} {_REMEDY}")
    numbers = stamps.unwrapped(numbers)
    ends = np.array([last for _, last in rates])
    if not np.ptp(numbers) or np.isin(np.flatnonzero(np.diff(numbers) <= 0) + 1, ends).any():
        numbers = np.arange(len(numbers)) + 1.0  # they are not counted, or restart in each segment
    numbers = numbers + (numbers[0] == 0 and numbers[-1] < ends[-1])
    times, table.periods = stamps.by_rates(numbers, rates)
    borders = np.searchsorted(numbers, ends[:-1], "right") - 1
    return stamps.corrected(table, times, ticks, timing.base * timing.multiplier, borders)


def _binary_samples(cfg: Any, data: bytes) -> tuple[bytes, Array, Array, float]:
    """The data as the package needs them, their numbers and stamps, and how many there are."""
    size = 8 + _BYTES[cfg.ft] * cfg.analog_count + 2 * -(-cfg.status_count // 16)
    # A file may be filled up to a whole block.
    count = -(-len(data.rstrip(_PADDING)) // size)
    while (rest := data[count * size :][:size]) and len(rest) == size and _is_sample(rest, count):
        count += 1
    held = min(count, len(data) / size)
    heads = np.ndarray((int(held), 2), "<u4", data, strides=(size, 4)).astype(float)
    return data, heads[:, 0], np.where(heads[:, 1] == 0xFFFFFFFF, np.nan, heads[:, 1]), held


def _is_sample(row: bytes, before: int) -> bool:
    """Samples 10, 13 and 26 may hold only bytes that also serve as padding."""
    return int.from_bytes(row[:4], "little") in (before, before + 1)


def _text_samples(path: str, cfg: Any, data: bytes) -> tuple[str, Array, Array, float]:
    text = re.sub("[ \t\x1a]", "", decode(path, data, _REMEDY))
    rows = [line.split(",") for line in text.split()]
    end = 2 + cfg.analog_count
    width = end + cfg.status_count
    # The package takes 99999 as lost in 2013 too, so it gets another spelling of that number.
    lost = {"1991": "999999", "2013": ""}.get(cfg.rev_year, "99999")
    respelled = {"99999": "99999.0"} | {"": "nan", lost: "nan"}
    for number, row in enumerate(rows, 1):
        if len(row) < width or any(row[width:]):
            raise ValueError(f"sample {number} has {len(row)} cells, and not {width}")
        row[2:] = [respelled.get(cell, cell) for cell in row[2:end]] + row[end:width]
    numbers, ticks = (np.array([float(row[c] or "nan") for row in rows]) for c in (0, 1))
    ticks[ticks == 0xFFFFFFFF] = np.nan
    return "\n".join(map(",".join, rows)), numbers, ticks, len(rows)
