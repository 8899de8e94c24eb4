import numpy as np
import pytest

from gridloop import models
from gridloop.experiments import power_system
from machines import GENROU, RECORDS, SECOND, dyr, load, raw

TEXT = dyr(SECOND)


def values(grid):
    d = power_system(grid)
    return {name: {k: v for k, v in vars(d[name]).items() if type(v) is np.ndarray} for name in d}


def test_values_reach_their_parameters(tmp_path):
    d = power_system(load(tmp_path, TEXT))
    assert d["ESST3A"].units == ((2, "1"), (4, "1"))
    assert (list(d["ESST3A"].THETAP), list(d["GENROU"].Xq1)) == ([3.3] * 2, [0.55] * 4)
    assert (d["IEEEG1"].UC[0], d["ST2CUT"].K2[0], d["GENROU"].Ra[0]) == (-0.03, -0.2, 0.0025)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-8-sig"),
        TEXT.replace(" /", "/ Süd's unit").encode("cp1252"),
        TEXT.replace(" ", " ,\t").encode(),
        TEXT.replace(" ", "\n").encode(),
        TEXT.replace("' 1", " ' '1 '").lower().encode(),
        TEXT.replace("'", '"').replace(" 6.5 ", " 0.65D+01 ").encode(),
        f"@! it's a header\n// so is this\n/ 1 {GENROU} /\n{TEXT}".encode(),
        "".join(reversed(TEXT.splitlines(True))).encode(),
    ],
    ids=range(11),
)
def test_other_spellings_read_alike(tmp_path, content):
    (path := tmp_path / "other.DYR").write_bytes(content)
    expected = values(load(tmp_path, TEXT))
    np.testing.assert_equal(values(models.load_grid("kundur", dynamics=path)), expected)


def test_unknown_models_are_refused_together(tmp_path):
    text = TEXT + "1 'GAST' 1 5 /\n2 'GAST' 1 5 /\nLine 'Toggle' Line_8 2 /"
    with pytest.raises(ValueError, match=r"GAST \(2\), TOGGLE \(1\).*ignore=\['GAST', 'TOGGLE'\]"):
        load(tmp_path, text)
    assert "ST2CUT" not in power_system(load(tmp_path, text, ignore=["gast", "Toggle", "ST2CUT"]))


def test_a_generator_out_of_service_is_passed_over(tmp_path):
    generators = [(1, 1, 0, 0, 1, 100, 0.3), (2, 1, 5, 0, 1, 100, "0.3,0,0,1,0")]
    case = raw(tmp_path, [(1, 3), (2, 2)], generators, [(1, 2, 1, 0, 0.2)])
    assert load(tmp_path, "1 GENCLS 1 3 0 /\n2 GENCLS 1 3 0 /", case).machines == [(1, "1")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no generator in service a GENCLS"),
        (TEXT[:-3], "line 12: this record has no closing slash"),
        (TEXT.replace("/\n", "/ "), "line 1: PSS/E would take the record after the slash"),
        (TEXT.replace("/", "", 1), "line 1, GENROU of '1' at bus 1: it has 29 values"),
        (TEXT + "1 2 3 /", "line 13: '1 2 3' is no record"),
        (TEXT + "1 'GENROU 1 /", "line 13: a quote is never closed"),
        (TEXT.replace("6.5", "nan"), "'nan' is no number"),
        (TEXT.replace("6.5", "1e999"), "'1e999' is no number"),
        (TEXT.replace("6.5", "-6.5"), "H must not be negative"),
        (TEXT.replace(" .25 .2 ", " .25 .3 "), "Xd1 must be above the leakage"),
        (TEXT.replace(" .05 .3 /", " .5 .3 /"), "saturation must grow"),
        (TEXT.replace(" .81 .3 ", " .3 .81 "), "VMIN is above VMAX"),
        (TEXT.replace("'IEEEG1' 1 0 0", "'IEEEG1' 1 2 A"), "cross-compound"),
        (TEXT.replace("'IEEEST' 1 1 0", "'IEEEST' 1 7 0"), "a code from 1 to 6"),
        (TEXT.replace("'IEEEST' 1 1 0", "'IEEEST' 1 2 99"), "remote bus 99"),
        (TEXT + f"5 {GENROU} /", "line 13.*kundur has no such generator"),
        (TEXT + f"1 {RECORDS['SEXS']} /", "its exciter already, in .*line 2"),
        (TEXT.replace(GENROU, "'GENCLS' 1 3 0"), "no field to excite"),
        (TEXT.partition("\n")[2], "the unit has no machine"),
        (dyr(["IEEEST"] * 4), "the unit has no exciter"),
    ],
    ids=range(20),
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)


def test_what_a_case_lacks_or_hides_is_refused(tmp_path):
    with pytest.raises(ValueError, match="H D X2. X2 is the reactance"):
        load(tmp_path, "1 GENCLS 1 3 0 /", "case9")
    hidden = [(1, 1, 0, 0, 1, 100, "0.3,0,0.1")]
    with pytest.raises(ValueError, match="step-up transformer"):
        load(tmp_path, "1 GENCLS 1 3 0 /", raw(tmp_path, [(1, 3)], hidden, []))
    with pytest.raises(ValueError, match="Give that file as dynamics"):
        models.load_grid("case9", ignore="GAST")
    with pytest.raises(ValueError, match="absent.dyr"):
        models.load_grid("case9", dynamics=tmp_path / "absent.dyr")


def test_reactances_out_of_order_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Xd, Xd1, X2 should fall in that order"):
        load(tmp_path, TEXT.replace(" .25 .2 ", " .35 .2 ", 1))


def test_the_frequency_sets_how_fast_the_angles_turn(tmp_path):
    model = load(tmp_path, TEXT, frequency=50).machine_model(1, dt=0.01)
    x = model.x0 + 0.01 * np.eye(6)[1]
    assert model.f(x, model.u0, model.p)[0] == pytest.approx(np.pi)
