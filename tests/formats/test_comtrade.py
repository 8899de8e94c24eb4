import struct

import numpy as np
import pytest

from gridloop import blocks as b
from support import replayed

EXPECTED = [[0.1 * 20 + 1, 0], [np.nan, 1], [0.1 * 24 + 1, 1]]
BINARY = {"BINARY": ("h", -(2**15)), "BINARY32": ("i", -(2**31)), "FLOAT32": ("f", -3.4028234e38)}


def settings(kind="ASCII", rates="1\n1000,3", side="P"):
    return (
        f"Süd,Relay,1999\n2,1A,1D\n1,T,A,,kV,0.1,1,0,-32767,32767,400,2,{side}\n1,Trip,,,0\n50\n"
        f"{rates}\n15/03/2021,09:00:00.000000\n15/03/2021,09:00:00\n{kind}\n1\n"
    ).encode("cp1252")


def samples(kind="ASCII", lost="99999"):
    if kind == "ASCII":
        return f"1,0,20,0\r\n2,1000,{lost},1\r\n3,2000,24,1".encode()
    code, lost = BINARY[kind]
    rows = (1, 0, 20, 0), (2, 1000, lost, 1), (3, 2000, 24, 1)
    return b"".join(struct.pack(f"<II{code}H", *row) for row in rows)


@pytest.fixture
def record(tmp_path):
    def record(cfg, dat, **options):
        (tmp_path / "r.cfg").write_bytes(cfg)
        (tmp_path / "r.dat").write_bytes(dat)
        return b.Recording(tmp_path / "r.cfg", **options)

    return record


@pytest.mark.parametrize("kind", ["ASCII", *BINARY])
def test_every_kind_by_every_name(tmp_path, kind):
    cfg, dat = settings(kind), samples(kind)
    whole = b"--- file type: CFG ---\r\n%b--- file type: DAT %b ---\r\n%b" % (
        cfg,
        kind.encode(),
        dat,
    )
    files = {"a.cfg": cfg, "a.dat": dat, "B.CFG": cfg, "B.DAT": dat, "c.cfg": cfg, "c.DAT": dat}
    for name, content in (files := files | {"d.cff": whole}).items():
        (tmp_path / name).write_bytes(content)
    for name in files:
        np.testing.assert_array_equal(replayed(b.Recording(tmp_path / name), 1e-3), EXPECTED)


@pytest.mark.parametrize("lost", ["", "  99999"])
def test_other_spellings_of_a_lost_sample(record, lost):
    np.testing.assert_array_equal(replayed(record(settings(), samples(lost=lost)), 1e-3), EXPECTED)


@pytest.mark.parametrize("rates", ["0\n0,3", "1\n0,3"])
def test_with_no_rate_the_stamps_count(record, rates):
    y = replayed(record(settings(rates=rates), samples().replace(b"2000", b"3000")), 1e-3)
    np.testing.assert_array_equal(y[:, 1], [0, 1, np.nan, 1])


def test_several_rates(record):
    log = record(settings(rates="2\n1000,2\n500,3"), samples(), columns="trip")
    np.testing.assert_array_equal(replayed(log, 1e-3).ravel(), [0, 1, np.nan, 1])
    assert "1000 Hz up to sample 2, 500 Hz up to sample 3" in log.explain()


def test_secondary_values_stay_so_and_are_told(record):
    log = record(settings(side="S"), samples())
    np.testing.assert_array_equal(replayed(log, 1e-3), EXPECTED)
    assert "T is in secondary values. Multiply by 400/2" in log.explain()


@pytest.mark.parametrize(
    ("cfg", "dat", "message"),
    [
        (settings(rates="1\n1000,4"), samples(), "states 4 samples, but its data hold 3"),
        (settings(rates="1\n1000,2"), samples(), "states 2 samples, but its data hold 3"),
        (settings("BINARY"), samples("BINARY")[:-6], "hold 2.5"),
        (settings(), samples()[:-2], "sample 3 has 3 cells"),
        (settings()[:70], samples(), "cannot be read as COMTRADE"),
    ],
)
def test_a_damaged_record(record, cfg, dat, message):
    with pytest.raises(ValueError, match=message):
        record(cfg, dat)


def test_files_that_are_alone(tmp_path):
    (tmp_path / "a.cfg").write_bytes(settings())
    with pytest.raises(ValueError, match="has its samples in a.dat"):
        b.Recording(tmp_path / "a.cfg")
    (tmp_path / "b.cfg").write_text("[solver]\nsteps = 2\n")
    (tmp_path / "b.dat").write_text("1 2\n3 4\n")
    assert replayed(b.Recording(tmp_path / "b.dat"), 1).tolist() == [[1, 2], [3, 4]]


def timed(stamps, rates, kind="ASCII", first=1, year="1999", values=None, end="", date="15/03"):
    """A record whose values count its samples."""
    day = f"{date}/2021,09:00:00.000000"
    cfg = f"S,1,{year}\n1,1A,0D\n1,I,,,A,1,0,0,,,,,P\n50\n{rates}\n{day}\n{day}\n{kind}\n1\n{end}"
    rows = [(k + first, stamp, (values or range(999))[k]) for k, stamp in enumerate(stamps)]
    if kind == "ASCII":
        return cfg.encode(), "".join("{},{},{}\n".format(*row) for row in rows).encode()
    return cfg.encode(), b"".join(struct.pack("<IIh", *row) for row in rows)


TWO = "2\n100,3\n100,6"
STAMPED = {
    "a pause": ([0, 10, 20, 500, 510, 520], TWO, [0, 1, 2, 50, 51, 52]),
    "within a segment": ([0, 10, 20, 30, 50, 60], "1\n100,6", [0, 1, 2, 3, 5, 6]),
    "the old rate first": ([0, 10, 20, 30, 70, 110], "2\n100,3\n25,6", [0, 1, 2, 3, 7, 11]),
    "the new rate first": ([0, 10, 20, 60, 100, 140], "2\n100,3\n25,6", [0, 1, 2, 6, 10, 14]),
    "restarts": ([0, 10, 20, 0, 10, 20], TWO, range(6)),
    "wraps": ([10 * k % 65.536 for k in range(20)], "1\n100,20", range(20)),
    "wraps with no rate": ([10 * k % 65.536 for k in range(20)], "0\n0,20", range(20)),
    "none": ([0] * 6, TWO, range(6)),
    "coarse": ([0, 0, 20, 20, 40, 40], TWO, range(6)),
    "in another unit": ([k / 100 for k in range(6)], TWO, range(6)),
}


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("case", STAMPED)
def test_stamps_against_rates(record, case, kind):
    milliseconds, rates, steps = STAMPED[case]
    y = replayed(record(*timed([round(1000 * t) for t in milliseconds], rates, kind)), 0.01).ravel()
    assert y[list(steps)].tolist() == y[~np.isnan(y)].tolist() == list(range(len(steps)))


@pytest.mark.parametrize("stamps", [[0, 12, 24, 36, 48, 60], [0, 10, 900, 30, 40, 50]])
def test_stamps_that_cannot_be_followed(record, stamps):
    with pytest.warns(UserWarning, match="stamps disagree with the stated rates"):
        log = record(*timed([1000 * t for t in stamps], "1\n100,6"))
    assert replayed(log, 0.01).ravel().tolist() == list(range(6))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("padding", [b"", b"\x1a" * 88, b"\0" * 40])
@pytest.mark.parametrize(
    ("rates", "options"),
    [
        ("1\n1000,3", {"first": 0}),
        ("1\n1000,4", {"first": 0}),
        ("1\n1000,4", {"date": "06/25"}),
        ("0\n0,4", {"year": "2013", "end": "0,0\n0,0\n"}),
    ],
)
def test_recorders_habits(record, rates, options, kind, padding):
    cfg, dat = timed([0, 1000, 2000, 3000], rates, kind, **options)
    assert replayed(record(cfg, dat + padding), 1e-3).ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("year", "lost"), [("", 1), ("1991", 1), ("1999", 0), ("2013", None)])
def test_each_revision_has_its_own_mark(record, year, lost):
    log = record(*timed([0, 1000, 2000], "1\n1000,3", year=year, values=[99999, 999999, ""]))
    expected = np.where(np.arange(3) == lost, np.nan, [99999, 999999, np.nan])
    np.testing.assert_array_equal(replayed(log, 1e-3).ravel(), expected)


def test_the_old_mark_beyond_a_channels_range(record):
    with pytest.warns(UserWarning, match="sample 2: .* pass missing=10000.9"):
        record(settings().replace(b"1999", b"2013"), samples())


def test_a_stated_rate_is_no_gap_but_a_pause_is(record):
    stamps = [0, 1000, 2000, 3000, 7000, 15000, 19000]
    log = record(*timed(stamps, "3\n1000,4\n250,5\n250,7"), resample=True)
    expected = np.interp(np.arange(20), np.array(stamps) / 1000, range(7))
    expected[8:15] = np.nan
    np.testing.assert_allclose(replayed(log, 1e-3).ravel(), expected)


@pytest.mark.parametrize("period", [1010, 995])
def test_a_slight_drift_is_told(record, period):
    with pytest.warns(UserWarning, match="stamps disagree"):
        log = record(*timed([period * k for k in range(200)], "1\n1000,200"))
    assert replayed(log, 1e-3).ravel().tolist() == list(range(200))


def test_a_period_rounded_to_whole_ticks_is_no_drift(record):
    log = record(*timed([208 * k for k in range(900)], "1\n4800,900"))
    assert replayed(log, 1 / 4800).ravel().tolist() == list(range(900))
