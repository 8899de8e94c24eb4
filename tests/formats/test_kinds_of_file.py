"""Workbooks, Parquet, MATLAB's and LabVIEW's files, and packed text."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from gridloop import blocks as b
from support import replayed

FRAME = pd.DataFrame({"time": [0, 0.1, 0.3], "a": [1 / 3, np.nan, 1e-20], "b": [2, 4, 6]})
EXPECTED = [[1 / 3, 2], [np.nan, 4], [np.nan, np.nan], [1e-20, 6]]
DATED = FRAME.assign(time=pd.Timestamp("2024-03-13") + pd.to_timedelta(FRAME["time"], "s"))
VECTORS = {name: column.to_numpy() for name, column in FRAME.items()}
WRITERS = {
    **{f"log.csv.{end}": lambda p: FRAME.to_csv(p) for end in ("gz", "bz2", "xz", "zip")},
    "plain.xlsx": lambda p: FRAME.to_excel(p, index=False),
    "dated.xlsx": lambda p: DATED.to_excel(p, index=False, startrow=3, startcol=2),
    "indexed.xlsx": FRAME.to_excel,
    "plain.parquet": FRAME.to_parquet,
    "dated.parquet": DATED.set_index("time").to_parquet,
    "rows.mat": lambda p: savemat(p, VECTORS | {"gain": 2, "site": "north"}),
    "four.mat": lambda p: savemat(p, VECTORS, format="4", oned_as="column"),
    "struct.mat": lambda p: savemat(p, {"out": VECTORS}, do_compression=True),
    "matrix.mat": lambda p: savemat(p, {"tout": FRAME["time"], "yout": FRAME[["a", "b"]].values}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_reads_as_the_frame(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(replayed(b.Recording(tmp_path / name), 0.1), EXPECTED)


@pytest.mark.parametrize("name", ["log.csv.gz", "plain.xlsx", "plain.parquet", "struct.mat"])
def test_a_file_that_is_cut_short(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match=name):
        b.Recording(path)


def test_what_a_file_holds_besides_is_told(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame(["Read me"]).to_excel(book, sheet_name="Notes", header=False, index=False)
        FRAME.to_excel(book, sheet_name="North")
        FRAME.to_excel(book, sheet_name="South")
    with pytest.warns(UserWarning, match="only the sheet 'North' is read, and not .'South'"):
        b.Recording(tmp_path / "log.xlsx")
    savemat(tmp_path / "log.mat", VECTORS | {"short": [1, 2]})
    with pytest.warns(UserWarning, match="short is left out"):
        b.Recording(tmp_path / "log.mat")


def test_a_matrix_with_a_column_for_each_sample(tmp_path):
    savemat(tmp_path / "log.mat", {"ans": [np.arange(9) / 2, np.arange(9.0) ** 2]})
    y = replayed(b.Recording(tmp_path / "log.mat", time=0), 0.5)
    assert y.ravel().tolist() == [k**2 for k in range(9)]


def test_the_first_row_of_such_a_matrix_is_the_time(tmp_path):
    t = np.array([0, 1, 3, 4, 5, 6])
    savemat(tmp_path / "log.mat", {"ans": [t, t + 0.5]})
    y = replayed(b.Recording(tmp_path / "log.mat"), 1)
    np.testing.assert_array_equal(y.T, [[0.5, 1.5, np.nan, 3.5, 4.5, 5.5, 6.5]])
    savemat(tmp_path / "log.mat", {"V": [-t, t]})
    with pytest.warns(UserWarning, match="2 samples of 6 channels"):
        b.Recording(tmp_path / "log.mat")


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("v", [[1.021, 1.019, -1.018], [1.02, 0.998, 1e-20]])
def test_a_numeric_cell_keeps_its_value(tmp_path, v, decimal):
    frame = pd.DataFrame({"time": [0, 0.125, 0.25], "V": v, "f": ["50,01", 50.125, "49,99"]})
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    y = replayed(b.Recording(tmp_path / "log.xlsx", decimal=decimal), 0.125)
    assert y.T.tolist() == [v, [50.01, 50.125, 49.99]]


def test_formulas_with_no_results_are_told(tmp_path):
    FRAME.assign(c="=B2*2").to_excel(tmp_path / "log.xlsx", index=False)
    with pytest.warns(UserWarning, match="'c' holds no value"):
        b.Recording(tmp_path / "log.xlsx")


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    def absent(file):
        raise ImportError("Unable to find a usable engine")

    FRAME.to_parquet(tmp_path / "log.parquet")
    monkeypatch.setattr(pd, "read_parquet", absent)
    with pytest.raises(ImportError, match=r"gridloop\[parquet\]"):
        b.Recording(tmp_path / "log.parquet")


def labview(path, axes, segments=1, delimiter="\t", decimal=".", slower=1):
    gap = "|" * (1 + (axes == "Multi"))
    text = f"LabVIEW Measurement|\nDecimal_Separator|.\nX_Columns|{axes}\n***End_of_Header***|\n"
    for segment in range(segments):
        settings = {"Samples": 3, "Y_Unit_Label": "V", "Delta_X": 0.25}
        text += "|\nChannels|2\n" + "".join(f"{k}|{v}{gap}{v}|\n" for k, v in settings.items())
        text += f"***End_of_Header***|\nX_Value|Ua|{'X_Value|' * (axes == 'Multi')}Ub|Comment\n"
        for k in range(3 * segment, 3 * segment + 3):
            second = f"{slower * k / 4}|" * (axes == "Multi")
            text += f"{'' if axes == 'No' else k / 4}|{k}.5|{second}-{k}.5{'|ok' * (k == 1)}\n"
    path.write_text(text.replace("|", delimiter).replace(".", decimal))
    return path


@pytest.mark.parametrize(("axes", "segments"), [("No", 1), ("One", 1), ("One", 3), ("Multi", 2)])
@pytest.mark.parametrize("marks", ["\t.", "\t,", ",."])
def test_labview(tmp_path, axes, segments, marks):
    log = b.Recording(labview(tmp_path / "log.lvm", axes, segments, *marks))
    assert replayed(log, 0.25).tolist() == [[k + 0.5, -k - 0.5] for k in range(3 * segments)]
    assert "Ua (V), Ub (V)" in log.explain()
    assert "every 0.25 s" in log.explain()


def test_labview_channels_with_times_of_their_own(tmp_path):
    path = labview(tmp_path / "log.lvm", "Multi", slower=2)
    with pytest.raises(ValueError, match="other times for each channel"):
        b.Recording(path)
    assert "every 0.5 s" in b.Recording(path, "Ub").explain()
    with pytest.warns(UserWarning, match="several segments and no times"):
        b.Recording(labview(path, "No", 2))
