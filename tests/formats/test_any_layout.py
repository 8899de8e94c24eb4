"""A known table in a random layout is read as that table or refused, and never as another."""

import csv
import io
import random
from datetime import datetime, timedelta

import numpy as np

from gridloop import blocks as b
from support import replayed

STARTS = [
    datetime(2021, 3, 15, 9),
    datetime(2023, 12, 31, 23, 59, 58),
    datetime(2024, 5, 6, 23, 58),
]
DATES = [
    "%Y-%m-%d ",
    "%Y-%m-%dT",
    "%d.%m.%Y ",
    "%m/%d/%Y ",
    "%d/%m/%y ",
    "%y-%m-%d ",
    "%d-%b-%y ",
    "",
]
UNITS = {"s": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "minutes": 60, "h": 3600}
ABOVE = ["Feeder 7", "Gerät 3, 20 °C", "# exported", "Model|XY-2", "Gain|10", "Date|2021-03-15", ""]
BELOW = ["End of data", "# done", "Total|12", "", "Exported by|the logger"]
NAMES = [["Va", "Vb", "Vc"], ["P (MW)", "Größe", "f [Hz]"], ["4", "7", "9"], ["Bus\n1", "I", "Q"]]


def clock(rng, seconds, number):
    """The name of the time column, and its cells."""
    kind, start = rng.randrange(5), rng.choice(STARTS)
    unit = rng.choice(list(UNITS))
    counts = [number(round(s / UNITS[unit], 12)) for s in seconds]
    if kind == 0:
        return rng.choice(["Time ({})", "t [{}]", "elapsed_{}", "Zeit in {}"]).format(unit), counts
    name = rng.choice(["Time", "timestamp", "Stamp", "when"])
    if kind == 1:
        return name, [f"{count} {unit}" for count in counts]
    if kind == 2:
        return "unix_time", [f"{1.6e12 + 1e3 * s:.0f}" for s in seconds]
    date, mark = rng.choice(DATES), rng.choice(".,:")
    moments = [start + timedelta(seconds=s) for s in seconds]
    fraction = any(s % 1 for s in seconds) or rng.random() < 0.3
    form = f"{date}%H:%M:%S{mark}%f"
    return name, [m.strftime(form)[: -3 if fraction else -7] for m in moments]


def written(rng):
    """A file's content, its period, and the values of each step."""
    count, width, dt = rng.choice([4, 7, 40]), rng.randint(1, 3), rng.choice([0.02, 0.5, 1, 60])
    delimiter, timed = rng.choice(",;\t"), rng.random() < 0.85
    decimal, digits = rng.choice(".," if delimiter != "," else "."), rng.choice([0, 2, 4])
    values = np.round([[rng.uniform(-50, 300) for _ in range(width)] for _ in range(count)], digits)
    values[rng.randrange(count), rng.randrange(width)] *= rng.choice([1, np.nan])
    lost = rng.choice(["NaN", "?", "n/a", "-", *[""] * timed])

    def number(x):
        return lost if x != x else f"{x:.12g}".replace(".", decimal)

    names = rng.choice(NAMES if timed else NAMES[:2])[:width]
    head, rows = [names], [list(map(number, row)) for row in values]
    if timed:
        name, times = clock(rng, [k * dt for k in range(count)], number)
        head = [[name, *names], *rng.choice([[], [], [["", *["kV"] * width]]])]
        head = rng.choice([[], [], [], [["", *["North"] * width]]]) + head
        rows = [[time, *row] for time, row in zip(times, rows, strict=True)]
        if rng.random() < 0.4:
            del rows[2]
            values[2] = np.nan
    extra = rng.randrange(8)
    if extra < 2:
        head = [[["No.", ""][extra] * (row is head[0]), *row] for row in head]
        rows = [[str(k + 1 - extra), *row] for k, row in enumerate(rows)]
    elif extra == 2:
        head, rows = (
            [[*row, "State" * (row is head[0])] for row in head],
            [[*r, "ok"] for r in rows],
        )
    elif extra == 3 and timed:
        rows[0] += ["", "Operator", "Kim"]
        rows[1] += ["", "Range", "5"]
    above, below = (rng.sample(lines, rng.choice([0, 0, 1, 3])) for lines in (ABOVE, BELOW))
    text, end = io.StringIO(), rng.choice(["\n", "\r\n"])
    quoting = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
    text.writelines(line.replace("|", delimiter) + end for line in above)
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(
        head + rows
    )
    text.writelines(line.replace("|", delimiter) + end for line in below)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    return text.getvalue().encode(encoding), dt, values


def test_the_table_or_a_refusal(tmp_path):
    refused, path = 0, tmp_path / "log.csv"
    for seed in range(300):
        content, dt, values = written(random.Random(seed))
        path.write_bytes(content)
        try:
            y = replayed(b.Recording(path), dt)
        except (ValueError, UserWarning):
            refused += 1
        else:
            np.testing.assert_array_equal(y, values, f"seed {seed}: {content!r}", strict=True)
    assert refused < 30
