import pickle
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.experiments import DeliveryRate, ablate
from gridloop.experiments.study import opened
from gridloop.solver import Result, respond, simulate
from support import chain, python

CLEAN = "time,v1,v2\n0.0,1.5,-2\n0.1,,3.25\n0.3,1234.5,4e-3\n0.4,0.125,7\n"
EXPECTED = [[1.5, -2], [np.nan, 3.25], [np.nan, np.nan], [1234.5, 0.004], [0.125, 7]]
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
GAPLESS = CLEAN.replace(",,", ",NaN,")


@pytest.fixture
def read(tmp_path):
    def read(content, steps=5, dt=0.1, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return respond(b.Recording(path, **options), steps, dt=dt)["y"]

    return read


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": ("Gerät 7, 20 °C\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": each_line(lambda line: "  " + line.replace(",", "   ") + " ", GAPLESS),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": GAPLESS.replace(",", " ").replace(".", ","),
    "quoted decimal commas": each_line(lambda x: '"' + x.replace(";", '","') + '"', EUROPEAN),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "European thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Feeder log, 2024\nRate,10,\n\n" + CLEAN,
    "comments": '# a "note\n' + CLEAN.replace("0.3,", "# 1,2,3\n0.3,") + "# end\n",
    "header as a comment": "# " + CLEAN,
    "units": "time,v1,v2\n[s],kV,pu\n" + BODY,
    "dashes for units": "time,v1,v2\n-,-,\n" + BODY,
    "units in names": "Time (s),V1 [kV],v2 (pu)\n" + BODY,
    "milliseconds": "time (ms),v1,v2\n0,1.5,-2\n100,,3.25\n300,1234.5,4e-3\n400,0.125,7\n",
    "empty rows": "\n" + CLEAN.replace("0.3,", "\n,,\n \n0.3,") + ",,\n\n",
    "case and padding": " TIME , V1,v2 \n" + BODY.replace(",", " , "),
    "#N/A": CLEAN.replace(",,", ",#N/A,"),
    "text column": each_line(lambda x: x + (",state" if "v1" in x else ',"ok; fine,\nreally"')),
    "trailing delimiter": each_line(lambda line: line + ","),
    "pandas index": ",time,v1,v2\n" + each_line(lambda line: "0," + line, BODY),
    "typographic minus": CLEAN.replace("-2", "\u22122"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [{}, {"columns": ["v1", "v2"], "time": "time"}])
def test_every_form_reads_as_the_clean_file(read, form, options):
    np.testing.assert_array_equal(read(FORMS[form], **options), EXPECTED)


def test_no_header(read):
    np.testing.assert_array_equal(read("A title\n" + BODY, time=0), EXPECTED)
    np.testing.assert_array_equal(read("#N/A,1.5\n2,3\n4,5\n", 2), [[np.nan, 1.5], [2, 3]])


def test_one_column(read):
    for content in ("v\n1,5\n2,25\n", "Log\nv\nkV\n1.5\n2.25\n", "1.5\n2.25"):
        assert read(content, 2).tolist() == [[1.5], [2.25]]
    assert read("a,b\n1,5\n2,25\n", 2).tolist() == [[1, 5], [2, 25]]


@pytest.mark.parametrize(
    ("name", "page"),
    [("Größe", "cp1252"), ("Größe", "cp850"), ("Ток", "cp1251"), ("電圧", "cp932")],
)
def test_a_name_in_a_legacy_code_page(read, name, page):
    assert read(f"a,{name}\n1,2\n3,4\n".encode(page), 2, columns=name).tolist() == [[2], [4]]


MOMENTS = [
    datetime(2024, 3, 13, 23, 59, 59, 800000) + timedelta(seconds=s) for s in (0, 0.1, 0.3, 0.4)
]
ZONED = [m.replace(tzinfo=UTC) for m in MOMENTS]
SPELLINGS = [
    *([m.strftime(form) for m in MOMENTS] for form in (
        "%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S.%f UTC",
        "%d.%m.%Y %H:%M:%S,%f", "%d/%m/%y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f", "%B %d, %Y %H:%M:%S.%f", "%Y%m%dT%H%M%S.%f",
    )),
    [m.astimezone(timezone(timedelta(hours=i))).isoformat() for i, m in enumerate(ZONED)],
    *([f"{m.timestamp() * scale:.{digits}f}" for m in ZONED]
      for scale, digits in ((1, 3), (1e3, 0), (1e6, 0), (1e9, 0))),
    ["12:00:59.8", "12:00:59.9", "12:01:00.1", "12:01:00.2"],
    ["59:59.6", "59:59.7", "59:59.9", "1:00:00"],
    ["7.03", "7.08", "7.32", "7.39"],
]  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS, ids=lambda spelling: spelling[0])
def test_times(read, spelling):
    rows = [
        f'"{t}",{line.partition(",")[2]}' for t, line in zip(spelling, BODY.split(), strict=True)
    ]
    np.testing.assert_array_equal(read("\n".join(["when,v1,v2", *rows]), time="when"), EXPECTED)


def test_date_and_time_in_two_columns(read):
    content = "Date;Time;v\n31.12.2023;23:59:59;1\n01.01.2024;00:00:00;2\n01.01.2024;00:00:02;3\n"
    np.testing.assert_array_equal(read(content, 4, dt=1).ravel(), [1, 2, np.nan, 3])


def test_rounded_times_of_60_samples_a_second(read):
    kept = np.flatnonzero(np.random.default_rng(0).random(3000) < 0.7)
    y = read("t,k\n" + "".join(f"{k / 60:.2f},{k}\n" for k in kept), kept[-1] - kept[0] + 1, 1 / 60)
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(y)) + kept[0], kept)


def regular(period, count=40):
    return "t,v\n" + "".join(f"{k * period:.5f},1\n" for k in range(count))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.3,", "0.1,"), "line 4: the time 0.1 is a duplicate of that on line 3"),
        ("# note\n\n" + CLEAN.replace("0.4,", "0.2,"), "line 7: the time 0.2 goes backward"),
        (CLEAN.replace("3.25", "oops"), "line 3: column 'v2' holds 'oops'"),
        (CLEAN.replace("1.5", "ERR"), "line 2: column 'v1' holds 'ERR'"),
        (CLEAN.replace("3.25", "inf"), "line 3: column 'v2' holds 'inf'"),
        (CLEAN.replace("3.25", "3_0"), "line 3: column 'v2' holds '3_0'"),
        (CLEAN.replace("0.3,", ","), "line 4: it has values but no time"),
        (CLEAN.replace(",3.25", ""), "line 3: it has 2 cells, but the table has 3"),
        (CLEAN.replace("3.25", "3,25"), "line 3: it has 4 cells"),
        (CLEAN.replace("3.25", '"3.25'), "line 3: a quote is never closed"),
        (CLEAN.replace("0.4,0.125,7\n", ""), "line 4: the samples end here after 4 steps"),
        (EUROPEAN.replace("3,25", "3.25"), "line 3: column 'v2' holds '3.25'"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "line 2: the comma in '1,234' may mark decimals or"),
        ("1,5\n2,5\n", "line 1: '1,5' may be two numbers"),
        ("t,v\n01/02/2024 23:59:59,1\n02/02/2024 00:00:00,1\n", "line 3: .* day or its month"),
        ("t,v\n2024-01-01 00:00:00Z,1\n2024-01-01 00:00:01,1\n", "line 3: the time zone changes"),
        ("t,v\n2024-02-28,1\n2024-02-29,1\n2024-02-30,1\n", "line 4: '2024-02-30' is not a date"),
        (regular(0.1).replace("2.00000", "2.05"), "line 22: .* halfway between two steps"),
        *((regular(p), rf"line \d+: the rate does not fit: samples are about {p} s")
          for p in (0.05, 0.09, 0.105, 0.125, 0.15, 0.2, 100)),
        ("", "no numbers"),
        ("time,v\n", "no numbers"),
        (b"PK\x03\x04...", "is not text"),
    ],
)  # fmt: skip
def test_the_message_names_file_line_and_cause(read, content, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a\tb\n1,234\t5\n", 1, decimal=".").tolist() == [[1234, 5]]
    assert read("1,5\n2,5\n", 1, delimiter=",").tolist() == [[1, 5]]
    assert read("1,5\n2,5\n", 1, delimiter=";").tolist() == [[1.5]]
    assert (
        read(regular(100), time_unit="ms").shape == read(regular(7), time=False, columns="v").shape
    )
    dates = "t,v\n01/02/2024 23:59:59,1\n02/02/2024 00:00:00,2\n"
    assert read(dates, 2, dt=1, dayfirst=True).tolist() == [[1], [2]]


def test_an_empty_row_with_no_time_is_never_silent(read):
    with pytest.warns(UserWarning, match="line 3: an empty row counts as a lost packet"):
        np.testing.assert_array_equal(read("a,b\n1,2\n,\n3,4\n", 3)[:, 0], [1, np.nan, 3])
    with pytest.warns(UserWarning, match="line 3: an empty row is skipped"):
        assert read("a\n1\n\n3\n", 2).tolist() == [[1], [3]]


def test_frames_and_arrays():
    t = np.array([0, 0.1, 0.3, 0.4])
    frame = pd.DataFrame(np.delete(EXPECTED, 2, 0), columns=["v1", "v2"]).assign(note="ok")
    stamps = pd.Timestamp("2024-03-31 00:59:59.8Z").tz_convert("CET") + pd.to_timedelta(t, "s")
    sources = [
        (frame.assign(t=t), {}),
        (frame.set_index(stamps).convert_dtypes(), {}),
        (frame.set_index(pd.Index(t, name="t")), {"columns": ["V1", "v2"]}),
        (np.c_[frame[["v2", "v1"]], t], {"columns": [1, 0], "time": 2}),
        (EXPECTED, {}),
    ]
    for source, options in sources:
        log = b.Recording(source, **options)
        np.testing.assert_array_equal(respond(log, 5, dt=0.1)["y"], EXPECTED)


def test_it_feeds_a_filter_and_outlives_its_file(tmp_path):
    (tmp_path / "log.csv").write_text("t,v\n0,2\n2,4\n3,4\n")
    log = pickle.dumps(b.Recording(tmp_path / "log.csv"))
    (tmp_path / "log.csv").unlink()
    d = chain(log=pickle.loads(log), filter=b.KalmanFilter(models.LinearModel(1), R=1))
    assert simulate(d, 3)["filter.x"].ravel() == pytest.approx([1, 1, 2])


def test_changed_data_is_another_experiment(tmp_path):
    def run(content):
        (tmp_path / "log.csv").write_text(content)
        d = chain(log=b.Recording(tmp_path / "log.csv"))
        ablate(d, {"rate": DeliveryRate("log.y")}, 2, runs=2, out=tmp_path)

    run("v\n1\n2\n")
    with pytest.raises(ValueError, match="different experiment"):
        run("v\n1\nNaN\n")


@pytest.mark.parametrize("default", ["[[0, 0]]", "'absent.csv'"])
def test_the_command_line_swaps_the_file(tmp_path, default):
    (tmp_path / "data.csv").write_text(EUROPEAN)
    (tmp_path / "file.py").write_text(
        "from gridloop import blocks as b\nfrom gridloop.diagrams import Diagram\n"
        f"diagram = Diagram(0.1)\ndiagram.add('log', b.Recording({default}))\n"
        "diagram.add('link', b.LossyLink(1))\ndiagram.chain('log', 'link')\n"
    )
    line = "run file.py --set log.source=data.csv --out ."
    done = python("-c", "from gridloop.cli import main; main()", *line.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(Result.load(tmp_path / "run.npz")["log.y"], EXPECTED)


def test_an_absent_file_that_is_not_replaced_is_an_error(tmp_path):
    study = tmp_path / "file.py"
    study.write_text(
        "from gridloop import blocks as b\nfrom gridloop.diagrams import Diagram\n"
        "diagram = Diagram()\nfor name in 'ab': diagram.add(name, b.Recording(f'{name}.csv'))\n"
    )
    message = "b.csv cannot be read: No such file"
    with opened(study, changed=["a.source"]) as found, pytest.raises(ValueError, match=message):
        simulate(found.with_params({"a.source": [1, 2]}).diagram, 2)
    with pytest.raises(ValueError, match=message):
        b.Recording("b.csv")


@pytest.mark.parametrize("block", [b.Recording, b.Playback])
def test_what_is_masked_is_lost(block):
    masked = np.ma.masked_equal([[1, 2], [-9, 4]], -9)
    nullable = pd.DataFrame([[1, 2], [None, 4]], dtype="Int64")
    for rows in masked, list(masked), tuple(masked), [list(row) for row in masked], nullable:
        np.testing.assert_array_equal(respond(block(rows), 2)["y"], [[1, 2], [np.nan, 4]])
    with pytest.raises(ValueError, match="holds NaN"):
        b.Gain(list(masked))


def test_it_tells_what_it_found(tmp_path):
    (tmp_path / "log.csv").write_text("Site\nt (ms),V (kV),state\n0,1,ok\n20,,ok\n60,3,ok\n")
    log = b.Recording(tmp_path / "log.csv")
    assert repr(log) == "Recording(log.csv, samples=3, channels=V, period=0.02 s)"
    assert log.explain().splitlines()[1:] == [
        "Header:   line 2",
        "Samples:  3, from line 3 to 5",
        "Time:     column 't (ms)'",
        "Rate:     every 0.02 s (50 Hz) for 0.06 s",
        "Channels: V (kV)",
        "Gaps:     lost values 1, missing rows 1, the first after line 4",
        "Skipped:  column 'state'",
    ]


@pytest.mark.parametrize("extra", ["", "# a comment, which takes the careful way\n"])
def test_every_digit_is_kept(read, extra):
    values = np.random.default_rng(0).normal(size=(500, 2)) * [1, 1e-30]
    content = "a,b\n" + "".join(f"{a!r},{c!r}\n" for a, c in values.tolist()) + extra
    np.testing.assert_array_equal(read(content, 500), values)


@pytest.mark.parametrize("cell", ["oops", "True", "1,5", "inf"])
def test_a_bad_cell_far_down_a_tidy_file(read, cell):
    with pytest.raises(ValueError, match="line 3002: column 'b' holds|line 2: column 'a'"):
        read("a;b\n" + "1.5;2.5\n" * 3000 + f"1.5;{cell}\n")
