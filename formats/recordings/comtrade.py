"""Reading a COMTRADE record (IEEE C37.111) into a table, through the `comtrade` package."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.formats.decoding import decode, read_bytes
from gridloop.formats.tables.table import MAX_BYTES, Table

_COUNTS = re.compile(r"(?i).*\n *\d+ *, *(\d+) *A *, *(\d+) *D")
_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)[^\n]*--- *\r?\n")
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_REMEDY = "Export the record again as COMTRADE."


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
    # It needs a fraction in each time of day, and follows the time stamps only if no rate is named.
    settings = re.sub(r"(?m)(:\d\d:\d\d) *$", r"\1.0", settings)
    settings = re.sub(r"(?m)^ *1 *\n(?= *0[.0]* *, *\d+ *$)", "0\n", settings)
    try:
        cfg = comtrade.Cfg(ignore_warnings=True)
        cfg.read(settings)
        content, held = _samples(path, cfg, data)
        if held == (stated := cfg.sample_rates[-1][1]):
            record.read(settings, content)
    except (ValueError, TypeError, IndexError, KeyError, comtrade.ComtradeError) as error:
        raise ValueError(f"{path} cannot be read as COMTRADE ({error}). {_REMEDY}") from None
    if held != stated:  # the package would fill up with zeros, or drop the rest
        raise ValueError(
            f"{path} states {stated} samples, but its data hold {held:g}. Correct the number "
            f"after the last rate, or {_REMEDY.lower().replace('comtrade', 'COMTRADE')}"
        )
    analog = cfg.analog_channels
    for channel, values in zip(analog, record.analog, strict=True):
        if cfg.ft.upper() == "FLOAT32":  # a lost value is the largest that fits
            values[np.abs(values - channel.b) > 3.4e38 * abs(channel.a)] = np.nan
    names = [c.name or f"channel {i}" for i, c in enumerate([*analog, *cfg.status_channels])]
    units = [channel.uu for channel in analog] + [""] * cfg.status_count
    columns = [*record.analog, *record.status, record.time]
    table = Table(path, [*names, "time"], [*units, "s"], columns, np.arange(held) + 1, "sample")
    table.clock = table.index = [len(names)]
    table.header = f"COMTRADE {cfg.rev_year}, {cfg.ft}, from {cfg.station_name}"
    if len(cfg.sample_rates) > 1:
        rates = ", ".join(f"{rate:g} Hz up to sample {last}" for rate, last in cfg.sample_rates)
        table.remarks.append(f"The rates are {rates}.")
    table.remarks += [
        f"{c.name} is in secondary values. Multiply by {c.primary:g}/{c.secondary:g} for primary."
        for c in analog
        if c.pors.upper() == "S"
    ]
    return table


def _samples(path: str, cfg: Any, data: bytes) -> tuple[str | bytes, float]:
    """The data as the package needs them, and how many samples they hold."""
    if cfg.ft.upper() != "ASCII":
        size = 8 + _BYTES[cfg.ft.upper()] * cfg.analog_count + 2 * -(-cfg.status_count // 16)
        count, rest = divmod(len(data), size)
        padding = not data[len(data) - rest :].strip(b"\r\n\x1a\0")
        return data, count if padding else len(data) / size
    rows = [line.split(",") for line in re.sub("[ \t]", "", decode(path, data, _REMEDY)).split()]
    width = 2 + cfg.analog_count + cfg.status_count
    lost = ("", "999999" if cfg.rev_year == "1991" else "99999")
    for number, row in enumerate(rows, 1):
        if len(row) < width or any(row[width:]):
            raise ValueError(f"sample {number} has {len(row)} cells, and not {width}")
        end = 2 + cfg.analog_count
        row[2:] = ["nan" if cell in lost else cell for cell in row[2:end]] + row[end:width]
    return "\n".join(map(",".join, rows)), len(rows)
