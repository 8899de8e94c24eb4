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
