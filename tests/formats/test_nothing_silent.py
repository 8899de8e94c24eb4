"""Rows, readings and times that could be dropped or mistaken without a word."""

import numpy as np
import pandas as pd
import pytest

from gridloop import blocks as b
from support import replayed


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return replayed(b.Recording(tmp_path / "log.csv", **options), 1).T

    return read


@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("delimiter", "; ")
@pytest.mark.parametrize("error", ["#WERT!", "########", "#¿NOMBRE?", "#DIV/0!", "#N/D", "#ЗНАЧ!"])
def test_a_spreadsheets_error_is_a_lost_value(read, error, delimiter, row):
    lines = [f"{error if k == row else k + 0.5}{delimiter}{k}.25" for k in range(4)]
    expected = [[np.nan if k == row else k + 0.5 for k in range(4)], np.arange(4) + 0.25]
    np.testing.assert_array_equal(read("\n".join([f"f{delimiter}V", *lines])), expected)


@pytest.mark.parametrize("comment", ["########", "#####;;", "#NOTE!", "#Why?;1", "# 3;4", "## 2 V"])
def test_a_comment_stays_one(read, comment):
    assert read(f"f;V\n1;2\n{comment}\n3;4\n").tolist() == [[1, 3], [2, 4]]


def test_errors_in_a_single_column(read):
    np.testing.assert_array_equal(read("f\n1\n#WERT!\n3\n", missing="#WERT!"), [[1, np.nan, 3]])
    with pytest.warns(UserWarning, match="line 3: ###### is skipped"):
        read("f\n1\n######\n3\n")


@pytest.mark.parametrize("cell", ["WAHR", "faux", "np.float64(1.5)", "np.int64(3)", "L0.95"])
def test_readings_that_are_left_out(read, cell):
    with pytest.warns(UserWarning, match="'x' is left out"):
        assert read(f"time,f,x\n0,5,{cell}\n1,6,{cell}\n").tolist() == [[5, 6]]


def test_a_pmus_seconds(read):
    with pytest.warns(UserWarning, match="'SOC' looks like seconds since 1970"):
        read("SOC,FRACSEC,f\n1700000000,0,50.1\n1700000000,20000,50.2\n", columns="f")


def test_a_time_that_comes_twice(read):
    assert read("Time,a,Time.1,b\n0,5,0,7\n1,6,1,8\n").tolist() == [[5, 6], [7, 8]]
    with pytest.warns(UserWarning, match="'Time.1' holds other times"):
        read("Time,a,Time.1,b\n0,5,0.5,7\n1,6,1.5,8\n")
    with pytest.raises(ValueError, match=r"column 0 \('Time'\) and column 2 \('Time'\)"):
        read("Time,a,Time,b\n0,5,0.5,7\n1,6,1.5,8\n")


def test_a_latency_is_not_the_time():
    latency = pd.to_timedelta([3, 4, 5], unit="ms")
    with pytest.warns(UserWarning, match="'latency' is left out"):
        log = b.Recording(pd.DataFrame({"time": [0, 1, 3], "f": [5, 6, 7], "latency": latency}))
    np.testing.assert_array_equal(replayed(log, 1).T, [[5, 6, np.nan, 7]])


def test_milliseconds_in_a_column_of_their_own(read):
    with pytest.raises(ValueError, match="10:00:00 is a duplicate.*column 'ms'"):
        read("Date,Time,ms,f\n2024-01-01,10:00:00,0,50.1\n2024-01-01,10:00:00,20,50.2\n")
