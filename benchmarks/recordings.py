"""Reading long CSV files."""

import tempfile
from functools import partial
from pathlib import Path

import harness  # isort: skip
import numpy as np
import pandas as pd

from gridloop import blocks as b


def write(path, rows, clock, **options):
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(rows, 4)).round(6), columns=[*"abcd"]
    )
    stamps = pd.date_range("2024-01-01", periods=rows, freq="20ms")
    times = stamps.strftime(clock) if clock else np.arange(rows) / 50
    frame.assign(time=times).to_csv(path, index=False, **options)
    return path


FORMS = {
    "seconds": {"clock": None},
    "ISO dates": {"clock": "%Y-%m-%d %H:%M:%S.%f"},
    "German dates, decimal commas": {"clock": "%d.%m.%Y %H:%M:%S,%f", "sep": ";", "decimal": ","},
}


def main():
    harness.heading("A million rows of a time and four numbers")
    with tempfile.TemporaryDirectory() as folder:
        for name, form in FORMS.items():
            files = {n: write(Path(folder, f"{n}.csv"), n, **form) for n in (100_000, 1_000_000)}
            times = harness.best_times({n: partial(b.Recording, f) for n, f in files.items()}, 1)
            ratio = times[1_000_000] / times[100_000]
            print(f"{name}: {times[1_000_000]:.1f} s, {ratio:.1f} times a tenth of the rows")


if __name__ == "__main__":
    main()
