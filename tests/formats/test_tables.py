"""Tables as instruments, simulators and pandas write them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gridloop import blocks as b
from support import replayed

N = np.nan


@pytest.fixture
def log(tmp_path):
    def log(content, **options):
        (tmp_path / "log.csv").write_text(content.replace("|", "\n"), "utf-8")
        return b.Recording(tmp_path / "log.csv", **options)

    return log


def channels(recording):
    return recording.explain().partition("Channels: ")[2].partition("\n")[0]


# Each is steps 0, 1 and 3.
TIMES = [
    ("Time", 0.1, "0 sec|0.1 sec|0.3 sec"),
    ("x", 0.5, "0|500ms|1.5 s"),
    ("x", 1800, "1h|1h30m|2 hours 30 minutes"),
    ("x", 1, "PT59S|PT1M|PT1M2S"),
    ("x", 1, "-1 days +23:59:59|0 days 00:00:00|0 days 00:00:02"),
    ("x", 1, "23:59:59|1 day, 0:00:00|1 day, 0:00:02"),
    ("x", 1, "-00:00:01|00:00:00|00:00:02"),
    ("Time (minutes)", 60, "0|1|3"),
    ("Time in hours", 3600, "0|1|3"),
    ("elapsed_msec", 1e-3, "0|1|3"),
    ("ElapsedTimeMs", 1e-3, "0|1|3"),
    ("Zeit [µs]", 1e-6, "0|1|3"),
    ("Relative Time", 1, "0|1|3"),
    ("x (ms)", 1e-3, "0|1|3"),
    ("Time (mm:ss)", 1, "00:59|01:00|01:02"),
    ("Time (hhmmss)", 1, "235959|000000|000002"),
    ("Stamp", 0.02, "2021-03-15 09:00:05:980|2021-03-15 09:00:06:000|2021-03-15 09:00:06:040"),
    ("x", 1, "21-03-15 23:59:59|21-03-16 00:00:00|21-03-16 00:00:02"),
    ("x", 1, "15/03/21 23:59:59|16/03/21 00:00:00|16/03/21 00:00:02"),
    ("x", 1, "31.12.99 23:59:59|01.01.00 00:00:00|01.01.00 00:00:02"),
    ("x", 1, "Mon Mar 15 23:59:59 2021|Tue Mar 16 00:00:00 2021|Tue Mar 16 00:00:02 2021"),
    ("x", 1, "15MAR2021:23:59:59|16MAR2021:00:00:00|16MAR2021:00:00:02"),
    ("x", 1, "15/Mar/2021:23:59:59 +0100|16/Mar/2021:00:00:00 +0100|16/Mar/2021:00:00:02 +0100"),
    ("x", 1, "2021-03-15_23-59-59|2021-03-16_00-00-00|2021-03-16_00-00-02"),
    ("x", 1, "23:59:59 15/03/2021|00:00:00 16/03/2021|00:00:02 16/03/2021"),
    ("x", 1, "2021-3-15 9:5:9|2021-3-15 9:5:10|2021-3-15 9:5:12"),
    ("x", 60, "March 1st, 2021 11:59 a.m.|March 1st, 2021 12:00 p.m.|March 1st, 2021 12:02 p.m."),
    ("time", 1, "20210315235959|20210316000000|20210316000002"),
    ("Date", 900, "45364.375|45364.3854166667|45364.40625"),
    ("date", 86400, "20210331|20210401|20210403"),
    ("x", 1, "23:59:59|00:00:00|00:00:02"),
    ("x", 1, "11:59:59 PM|12:00:00 AM|12:00:02 AM"),
    ("x", 0.5, "59:59.5|00:00.0|00:01.0"),
    ("x", 1800, "2021-11-07 01:30 EDT|2021-11-07 01:00 EST|2021-11-07 02:00 EST"),
    ("x", 1800, "31.10.2021 02:30 CEST|31.10.2021 02:00 CET|31.10.2021 03:00 CET"),
    ("Date/Time", 900, " 02/28  23:45:00| 02/28  24:00:00| 03/01  00:30:00"),
    ("x", 900, "28.02. 23:45|29.02. 00:00|29.02. 00:30"),
    ("x", 1, "Dec 31 23:59:59|Jan  1 00:00:00|Jan  1 00:00:02"),
    ("Year;Month;Day;Hour", 3600, "2021;12;31;23|2022;1;1;0|2022;1;1;2"),
    ("Time;Date", 1, "23:59:59;15.03.2021|00:00:00;16.03.2021|00:00:02;16.03.2021"),
]


@pytest.mark.parametrize(("name", "dt", "times"), TIMES)
def test_times(log, name, dt, times):
    rows = [f"{time};{k}" for time, k in zip(times.split("|"), (5, 6, 8), strict=True)]
    y = replayed(log("|".join([f"{name};v", *rows])), dt)
    np.testing.assert_array_equal(y, [[5], [6], [N], [8]])


# Each holds 1.5, 2.5 and 3.5, half a second apart.
BODY = "0,1.5|0.5,2.5|1,3.5"
LAYOUTS = [
    ("Time,4|" + BODY, "4"),
    ("x-axis,1|second,Volt|" + BODY, "1 (Volt)"),
    ("x-axis,1||second,Volt||" + BODY, "1 (Volt)"),
    ("Length,3,,0,1.5,,|,,,0.5,2.5,,|,,,1,3.5,,|Total,,,1.5,7.5,,", "0"),
    ("x-axis,1|second,Volt|" + BODY + "|,|,", "1 (Volt)"),
    ("Sample Interval\t0.5\t\t0\t1.5|Source\tCH2\t\t0.5\t2.5|\t\t\t1\t3.5", "0"),
    ("Model,XY|Site,North|Time,V|" + BODY, "V"),
    ("Gain,10|Offset,0|Range,5|Probe,1|Points,3|Time,V|" + BODY, "V"),
    ("Gain,10|Offset,0|Source,CH1|Sample Interval,0.5|" + BODY, "0"),
    (",Bus 1|Time,V|" + BODY, "Bus 1 V"),
    ("Time,V|s,furlong|" + BODY, "V (furlong)"),
    ('t,"Voltage|(V)"|' + BODY, "Voltage (V)"),
    ('"Elapsed|time","Bus|voltage"|' + BODY, "Bus voltage"),
    ("t,V(out)|" + BODY, "V(out)"),
    ("t,P (bus 4) (MW)|" + BODY, "P (bus 4) (MW)"),
    ("Time (s)  Bus voltage (V)|" + BODY.replace(",", "  "), "Bus voltage (V)"),
    ("t,v|" + BODY + "|End of data", "v"),
    ("t,v|" + BODY + "||Mean,2.5|Max,3.5", "v"),
    ("t,v|" + BODY + "|Total,7.5", "v"),
    ("t,v|" + BODY + "|3 rows exported", "v"),
    ("t,v|0,1.5|0.5,2.5,breaker opened|1,3.5", "v"),
    ("t,v,,Operator,Kim|0,1.5,,Gain,10|0.5,2.5,,Range,5|1,3.5,,,", "v"),
    ("t,v,,Gain,10|0,1.5,,Range,5|0.5,2.5|1,3.5", "v"),
    ("Length,3,,0,1.5,|Source,CH2,,0.5,2.5,|Units,V,,1,3.5,", "0"),
    ("Length,3,Points,0,1.5|Interval,0.5,s,0.5,2.5|,,,1,3.5", "0"),
    ("X,CH1,Start,Increment,|Sequence,Volt,-1,5e-1|0,1.5,|1,2.5,|2,3.5,", "CH1 (Volt)"),
    ("No.,t,v|1,0,1.5|2,0.5,2.5|3,1,3.5", "v"),
    ("#,v|1,1.5|2,2.5|3,3.5", "v"),
    ("Sample,v|1,1.5|2,2.5|3,3.5", "v"),
    ("T (°C)|1.5|2.5|3.5", "T (°C)"),
    ("t,v|0,1.5|0.5,9|0.5,2.5|1,3.5", "v"),
    ("t,v|0,1.5|0.5,2.5|0.73,9|0.73,8|1,3.5", "v"),
    ("t,v|" + BODY + "|1.05,9", "v"),
    ("t,v|" + BODY + "|1.25,9", "v"),
    ("t,V(m)|" + BODY, "V(m)"),
    ("t,V(kV)|" + BODY, "V (kV)"),
    ("time, V(in)|0.0, 1.5|0.5, 2.5|1.0, 3.5", "V(in)"),
    ("time,V(in)|Step Information: R=1K  (Run: 1/1)|" + BODY, "V(in)"),
    ('Results,Bus 2|"b:tnow in s","m:u in p.u."|' + BODY, "Bus 2 m:u in p.u."),
    ("t,v,t|0,1.5,0|0.5,2.5,0.5|1,3.5,1", "v"),
    ("t,v|0,1.5 kV|0.5,2.5 kV|1,3.5 kV", "v (kV)"),
]


@pytest.mark.parametrize(("content", "names"), LAYOUTS)
def test_layouts(log, content, names):
    recording = log(content)
    assert replayed(recording, 0.5).tolist() == [[1.5], [2.5], [3.5]]
    assert channels(recording) == names


def test_a_header_of_two_rows(log):
    content = "quantity,power,power|kind,active,reactive|,,|00:00:00,410,35|00:00:01,415,36"
    assert channels(log(content)) == "power active, power reactive"
    for name in "power reactive", "reactive":
        assert replayed(log(content, columns=name), 1).tolist() == [[35], [36]]


@pytest.mark.parametrize("content", ["v,state|NaN,ok|1,ok|2,ok", "state,v|ok,|ok,1|ok,2"])
def test_a_first_sample_that_is_lost_is_no_header(log, content):
    np.testing.assert_array_equal(replayed(log(content), 1), [[N], [1], [2]])


def test_the_empty_row_under_a_header_of_two_is_no_sample(log):
    assert replayed(log("P,P|a,b|,|1,2|3,4"), 1).tolist() == [[1, 2], [3, 4]]


def test_a_channel_may_speak_of_time(log):
    content = "trip time (s),delay (ms)|3,1|1,2|2,0|1,0"
    assert replayed(log(content), 1).tolist() == [[3, 1], [1, 2], [2, 0], [1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Stamp,v|15 März 2021 9 Uhr,1|15 März 2021 10 Uhr,2", "line 2: .* cannot be read as a"),
        ("x,v|2021-W01,1|2021-W02,2", "line 2: .* cannot be read as a time"),
        ("x,v|09:00:05:10,1|09:00:05:11,2", "line 2: .* cannot be read as a time"),
        ("Time,v|0 s,1|1 blink,2|2 s,3", "line 3: '1 blink' cannot be read as a time"),
        ("t,v|2021-11-07 01:00,1|2021-11-07 01:30,2|2021-11-07 01:00,3", "daylight saving"),
        ("t,v|2021-11-07 00:00,1|2021-11-07 01:00,2|2021-11-07 01:00,3", "daylight saving"),
        ("t,v|23:59:58,1|00:00:00,2|23:59:59,3|00:00:01,4", "line 4: .* goes backward"),
        ("t,v|0,1|0,2|1,3|1,4|2,5|2,6", "line 3: .* duplicate"),
        ("t,v|0,1|1,2|1.5,3|2,4|3,5", "rate does not fit|halfway"),
        ("t,v|0,1|1,2|2x,3", "line 4: column 't' holds '2x'"),
        ("a,b|1,2|3,4|ERR,5", "line 4: column 'a' holds 'ERR'"),
        ("a,b|ERR,ERR|1,2|3,4", "line 2: column 'a' holds 'ERR'"),
        ("Length,3,,x,1.5|Source,CH2,,1,2.5|Gain,1,,2,3.5|,,,3,4.5", "line [12]: column"),
        ("ERR,1.5|3,2.5|2,3.5", "line 1: column 0 holds 'ERR'"),
    ],
)
def test_what_is_refused(log, content, message):
    with pytest.raises(ValueError, match=message):
        replayed(log(content), 1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Date,v|45364,1|45365,2", {}, "is read as seconds"),
        ("Time (cycles),v|0,1|1,2", {}, "'cycles' is no known unit"),
        ("x,v|2021-W01,1|2021-W02,2", {"columns": "v"}, "cannot be read as a time"),
        ("Elapsed,v|0,1|0.02,2|0.04,3", {"columns": "v"}, "the rate does not fit"),
        ("seq,v|1,1|2,2|4,3", {}, "line 4: column 'seq' skips a number"),
        ("v|1|-9999|2", {}, "line 3: .* pass missing=-9999"),
        ("0,1|1.5,2.5|0.5,3.5", {}, "may number the columns"),
    ],
)
def test_a_doubt_is_a_warning(log, content, options, message):
    with pytest.warns(UserWarning, match=message):
        replayed(log(content, **options), 1)


def test_the_hour_that_is_skipped_in_spring(log):
    with pytest.warns(UserWarning, match="line 4: .* daylight saving may start"):
        log("t,v|2021-03-28 01:00,1|2021-03-28 01:30,2|2021-03-28 03:00,3|2021-03-28 03:30,4")


def test_header(log):
    assert channels(log("Log||50,60|1,2|3,4", header=2)) == "50, 60"
    assert channels(log("a,a|1,2|5,6|7,8", header=[0, 1])) == "a 1, a 2"
    assert replayed(log("0,1,2|.5,.5,.5", header=False), 1).tolist() == [[0, 1, 2], [0.5] * 3]
    for header in -1, "a", 9, 1:
        with pytest.raises(ValueError, match="header"):
            log("a,b||1,2", header=header)


@pytest.mark.parametrize("mark", ["?", "***", "---", ".", "n.a.", "-1.#IND", "—", "\\N"])
def test_the_usual_marks_for_a_lost_value(log, mark):
    y = replayed(log(f"t;a;b|0;{mark};{mark}|1;1,5;{mark}|2;2,5;3"), 1)
    np.testing.assert_array_equal(y, [[N, N], [1.5, N], [2.5, 3]])


def test_missing(log):
    y = replayed(log("a,b|Bad,Bad|-999.0,2|3,inf", missing=["bad", -999, np.inf]), 1)
    np.testing.assert_array_equal(y, [[N, N], [N, 2], [3, N]])
    np.testing.assert_array_equal(replayed(log("t,v|0,0|1,2", missing="0"), 1), [[N], [2]])
    single = pd.DataFrame({"v": np.float32([-999.9, 2])})
    np.testing.assert_array_equal(replayed(b.Recording(single, missing=-999.9), 1), [[N], [2]])


STAMPS = pd.Timestamp("2021-10-31 00:59:00") + pd.to_timedelta([0, 1, 3], "min")
INDEXES = {
    "dates": STAMPS,
    "zoned": STAMPS.tz_localize("UTC").tz_convert("CET"),
    "spans": STAMPS - STAMPS[0],
    "periods": STAMPS.to_period("min"),
    "text": STAMPS.astype(str),
    "objects": STAMPS.astype(object),
    "times of day": pd.Index(STAMPS.time),
    "seconds": pd.Index([0.5, 60.5, 180.5]),
    "whole seconds": pd.Index([0.0, 60.0, 180.0]),
    "epochs": pd.Index([1600000000, 1600000060, 1600000180]),
    "categories": pd.CategoricalIndex(STAMPS),
    "levels": pd.MultiIndex.from_arrays([["a"] * 3, STAMPS], names=["site", "when"]),
}
HEADS = {
    "names": ["a", "b"],
    "numbers": [0, 1],
    "buses": [4, 7],
    "levels": pd.MultiIndex.from_tuples([("P", "a"), ("P", "b")]),
    "named levels": pd.MultiIndex.from_tuples([("P", 1), ("Q", 1)], names=["what", "bus"]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("head", HEADS)
def test_what_pandas_holds_or_writes(log, index, head):
    frame = pd.DataFrame([[1.125, 2], [N, 4], [5, 6]], INDEXES[index], HEADS[head])
    for recording in b.Recording(frame), log(frame.to_csv()):
        np.testing.assert_array_equal(replayed(recording, 60), [[1.125, 2], [N, 4], [N, N], [5, 6]])


@pytest.mark.parametrize("head", HEADS)
def test_pandas_plain_index_is_no_channel(log, head):
    frame = pd.DataFrame([[1, 2], [3, 4], [5, 6]], columns=HEADS[head])
    assert replayed(log(frame.to_csv()), 60).tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize("kind", ["Float64", "Float32", "category", object, "Sparse[float]"])
def test_a_number_in_a_frame_is_not_read_as_text(kind):
    frame = pd.DataFrame({"a": pd.Series([1.125, N]).astype(kind), "b": ["1,5", Decimal("2.125")]})
    np.testing.assert_array_equal(replayed(b.Recording(frame), 1), [[1.125, 1.5], [N, 2.125]])


def test_truth_values(log):
    frame = pd.DataFrame({"t": [0, 1, 2], "on": pd.array([True, None, False])})
    for recording in b.Recording(frame), log(frame.to_csv(), columns="on"):
        np.testing.assert_array_equal(replayed(recording, 1), [[1], [N], [0]])


@pytest.mark.parametrize("delimiter", ["\t", " ", ", "])
def test_the_names_of_a_circuits_traces(log, delimiter):
    content = "time,V(in),V(out)|0,0,0|1,1,1|2,-1,3".replace(",", delimiter)
    assert channels(log(content)) == "V(in), V(out)"


def test_a_count_of_the_channels_leaves_one_column_for_the_time(log):
    assert replayed(log(f"1|{BODY}"), 0.5).tolist() == [[1.5], [2.5], [3.5]]
    assert replayed(log(f"1|{BODY}", time=False), 1).shape == (3, 2)
    assert replayed(log(f"2|{BODY}"), 1).shape == (3, 2)


def test_a_count_above_the_samples(log):
    for count in "123":
        assert replayed(log(f"{count}|{BODY}", time=0), 0.5).tolist() == [[1.5], [2.5], [3.5]]
    with pytest.warns(UserWarning, match="line 1: the lone number 7 is skipped"):
        log(f"7|{BODY}")


def test_rows_just_before_and_after_an_event(log):
    t = [*np.arange(9) / 30, 0.2999, 0.3, *(0.3001 + np.arange(9) / 30)]
    y = replayed(log("t,v|" + "|".join(f"{x:.6f},{x:.6f}" for x in t)), 1 / 30).ravel()
    np.testing.assert_allclose(y, np.arange(18) / 30 + 1e-4 * (np.arange(18) > 9), atol=1e-6)


READINGS = [
    "50.01 Hz|49.98 Hz", "900 mV|1.1 V", "12%|13%", "$1.20|$1.30", "(1.5)|(2.5)", "<0.5|>9",
    "1+2j|3-4j", "1.02∠-3°|1.01∠-4°", "True|False", "0x1F|0x20", "1.0D+02|1.1D+02", "'1.5|'2.5",
    "5 ms|3 ms", "1.02 p.u.|1.01 p.u.", "3 m/s|4 m/s", "1.5 MVAr|2 MVAr", "1.5*|2.5*",
    "(-3.0dB,-45°)|(-7.0dB,-63°)", "ON|OFF",
    "|".join(["Bad"] * 701 + ["1.5"] + ["Bad"] * 500),
]  # fmt: skip


@pytest.mark.parametrize("cells", READINGS, ids=lambda cells: cells[:12])
def test_no_column_of_readings_is_left_out_in_silence(log, cells):
    content = "t;U;f|" + "|".join(f"{k};1;{cell}" for k, cell in enumerate(cells.split("|")))
    with pytest.warns(UserWarning, match="column 'f' is left out"):
        log(content)
    assert channels(log(content, columns="U")) == "U"


def test_other_columns_that_are_left_out(log):
    with pytest.warns(UserWarning, match="column 2 is left out"):
        log("t,a,,b|0,1,2,3|1,4,5,6", header=0)
    with pytest.warns(UserWarning, match="column 0 is left out"):
        log(",a|5.5,1|3.2,2|7.7,3")
    with pytest.warns(UserWarning, match="column 4 is left out as a note"):
        log("a,b,,site,U|1,2,,x,5 V|3,4,,y,6 V|5,6,,z,7 V")
    for column in [1 + 2j, 3j], [[1.5, 2], [3, 4]], pd.to_timedelta([5, 3], "ms"):
        with pytest.warns(UserWarning, match="column 'z' is left out"):
            b.Recording(pd.DataFrame({"t": [0, 1], "v": [1, 2], "z": column}), time="t")
    with pytest.raises(ValueError, match="no samples.*real and imaginary parts"):
        b.Recording(pd.DataFrame({"z": [1 + 2j, 3j]}))
    assert channels(log("t,v,bay,note|0,1,Q1,3 phase fault|1,2,Q2,ok")) == "v"


def test_a_unit_in_the_cells(log):
    content = "t;f;U|0;50,01 Hz;1|1;;2|2;-1.049,9Hz;3"
    y = replayed(log(content, columns="f"), 1).ravel()
    np.testing.assert_array_equal(y, [50.01, N, -1049.9])
    assert replayed(log("t,f|0,50 Hz|1,49 Hz"), 1).tolist() == [[50], [49]]
    with pytest.raises(ValueError, match="line 2: column 'f' holds '1 kHz'"):
        log("t,f|0,1 kHz|1,900 Hz", columns="f")
