"""The reader follows a layout and guesses nothing."""

from dataclasses import replace

import pytest

from gridloop.formats.guessing.columns import guess_layout
from gridloop.formats.guessing.dialect import guess_dialect
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.tables.delimited import read_cells
from gridloop.formats.tables.layout import Clock, Dialect
from gridloop.formats.tables.samples import read_samples

TEXT = "Feeder 7\nt (ms);V (kV);state\n0;1,5;ok\n20;2,5;ok\n\nEnd of data\n"


@pytest.fixture
def layout():
    dialect = guess_dialect("log.csv", TEXT, Hints())
    return guess_layout(read_cells("log.csv", TEXT, dialect), dialect, Hints())


def test_a_layout_prints(layout):
    assert str(layout).splitlines() == [
        "Source:   log.csv, with the delimiter ';' and the decimal mark ','",
        "Header:   line 2",
        "Time:     column 't (ms)'",
        "Channels: V (kV)",
        "Skipped:  column 'state'",
    ]


def test_the_reader_follows_it(layout):
    def read(layout):
        samples = read_samples(read_cells("log.csv", TEXT, layout.dialect), layout)
        return samples.values.ravel().tolist(), samples.elapsed.tolist()

    assert read(layout) == ([1.5, 2.5], [0, 0.02])
    assert read(replace(layout, channels=(0,), clock=Clock((1,), "numbers", 60))) == (
        [0, 20],
        [0, 60],
    )
    with pytest.raises(ValueError, match="line 6: it has 1 cells"):
        read(replace(layout, dialect=Dialect(";", 2, 3, units=("",) * 3)))
