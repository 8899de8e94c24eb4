"""MATPOWER files, against PYPOWER's own runpf on tables that never pass through the reader."""

import re

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from scipy.io import savemat

from gridloop.formats import matlab
from gridloop.models import load_grid

TEXT = """\
function mpc = five
% Süd: five buses, with a phase shifter, shunts and an isolated bus
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    40 3 0 0 0 0 1 1 5 110 1 1.1 0.9;
    7 2 10 4 0 0 1 1 0 110 1 1.1 0.9;
    99 4 5 1 0 0 1 1 0 110 1 1.1 0.9;
    12 1 45 15 2 8 1 1 0 110 1 1.1 0.9;
    300 2 20 -5 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
    7 30 0 90 -90 1.01 100 1 200 0;
    40 0 0 90 -90 1.03 100 1 200 0;
    300 50 0 90 -90 1.08 100 0 200 0;
];
mpc.branch = [
    40 7 0.01 0.06 0.03 0 0 0 0 0 1;
    7 12 0.02 0.09 0.02 0 0 0 0 0 1;
    40 12 0.02 0.08 0.02 0 0 0 0 0 0;
    12 300 0.004 0.1 0 0 0 0 0.97 -4 1;
    40 300 0.004 0.2 0 0 0 0 1.02 0 1;
    12 99 0.02 0.08 0 0 0 0 0 0 1;
];
"""
ROW = "12 1 45 15 2 8 1 1 0 110 1 1.1 0.9;"
NAMES = """\
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
"""


def tables():
    rows = re.findall(r"mpc\.(\w+) = \[\n(.*?);\n\]", TEXT, re.S)
    case = {name: np.array([row.split() for row in body.split(";")], float) for name, body in rows}
    return case | {"version": "2", "baseMVA": 50.0}


def load(folder, text, encoding="utf-8"):
    (folder / "five.m").write_bytes(text.encode(encoding))
    return load_grid(folder / "five.m")


def assert_solves(grid, case):
    case["gen"] = np.pad(case["gen"], [(0, 0), (0, 11)])
    case["branch"] = np.pad(case["branch"], [(0, 0), (0, 6)])
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    solved["bus"][2, 7:9] = np.nan
    assert grid.buses.tolist() == [40, 7, 99, 12, 300]
    np.testing.assert_allclose(np.c_[grid.vm, grid.va], solved["bus"][:, 7:9], atol=1e-9, rtol=0)


SPELLINGS = {
    "plain": TEXT,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(" ", "\t"),
    "commas": re.sub(r"(?<=\d) (?=[-\d])", ", ", TEXT),
    "one line": TEXT.replace(";\n", "; "),
    "no semicolons": TEXT.replace(";", ""),
    "continued row": TEXT.replace("45 15", "45 ... it's ] 3\n 15"),
    "continued statement": TEXT.replace("= 50", "= ...\n 50"),
    "comments": TEXT.replace(ROW, f"% {ROW}\n{ROW} % it's ]; ... [\n"),
    "block comments": TEXT.replace(ROW, f"%{{\n%{{\n%}}\n{ROW}\n %}}\n{ROW}"),
    "commented assignment": TEXT + "%{\nmpc.baseMVA = 1;\n%}\n",
    "numbers": TEXT.replace("45 15 2 8", "4.5E+1 +15. .2d1 800e-2").replace("90 -90", "Inf -Inf"),
    "quotients": TEXT.replace("45 15", "90/2 45/sqrt(9)").replace("= 50", "= 150/3"),
    "result columns": TEXT.replace("0.9;", "0.9 31.2 0 NaN 0;"),
    "labels": TEXT.replace("mpc.gen", "mpc.bus_name = {\n'5% ]; it''s';\n\"b}...\"};\nmpc.gen"),
    "costs": TEXT + "mpc.gencost = [2 0 0 3 1.e-2 4e1 0];\nmpc.reserves.req = 25;",
    "idle DC line": TEXT + "mpc.dcline = [40 7 0 10 9];",
    "assigned twice": TEXT.replace("mpc.baseMVA", "mpc.baseMVA = 1; mpc.baseMVA"),
    "return": TEXT + "return;\nmpc.baseMVA = 1;",
    "end": TEXT.replace("= five", "= five()") + "end",
    "another name": TEXT.replace("mpc", "s"),
    "script": TEXT.partition("\n")[2],
    "version 1": TEXT.replace("mpc.version = '2';", "areas = [1 40];")
    .replace("mpc =", "[baseMVA, bus, gen, branch, areas] =")
    .replace("mpc.", ""),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_flow(spelling, tmp_path):
    assert spelling == "plain" or SPELLINGS[spelling] != TEXT
    assert_solves(load(tmp_path, SPELLINGS[spelling]), tables())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_encodings(encoding, tmp_path):
    assert_solves(load(tmp_path, TEXT, encoding), tables())


def test_the_conversions_of_the_feeders_are_applied(tmp_path):
    code = """\
Vbase = mpc.bus(1, BASE_KV) * 1e2;  % in some unit
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 2;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""
    case = tables()
    case["branch"][:, 2:4] /= 2.42
    case["bus"][:, 2:4] = case["bus"][:, [2]] * [0.4, 0.3]
    assert_solves(load(tmp_path, TEXT + NAMES + code), case)


@pytest.mark.parametrize(
    ("old", "new", "line", "reason"),
    [
        ("45 15", "3^2 15", 9, r"'3\^2' is not a plain number"),
        ("45 15", "50 - 5 15", 9, "'-' is not a plain number"),
        ("45 15", "45 ...\n pi", 10, "'pi' is not a plain number"),
        ("45 15", "4_5 15", 9, "not a plain number"),
        ("45 15", "45,,15", 9, "missing between two commas"),
        ("45 15", "45,5 15", 9, "14 values, but others have 13"),
        ("45 15", "NaN 15", 9, "Inf or NaN"),
        ("12 1 45", "7 1 45", 9, "same number"),
        ("12 1 45", "12.5 1 45", 9, "whole number"),
        ("12 1 45", "12 5 45", 9, "bus type"),
        ("= 50;", "= 100/0;", 4, "not a plain number"),
        ("= 50;", "= 0;", 4, "above 0"),
        ("'2'", "'3'", 3, "versions 1 and 2"),
        ("0.9;\n];", "0.9;\n]';", 5, "not a plain number"),
        ("0.9;\n];", "0.9;\n] * 2;", 5, "not a plain number"),
        ("0.9;\n];", "0.9;\n", 5, "never ends"),
        ("0.9;\n];", "0.9;\n]];", 11, "closes nothing"),
        (" 200 0;", ";", 13, "needs 10 columns, but has 8"),
        ("7 30 0", "8 30 0", 13, "bus table lacks"),
        ("1.01 100", "0 100", 13, "setpoint"),
        ("7 12 0.02 0.09", "7 13 0.02 0.09", 19, "bus table lacks"),
        ("7 12 0.02 0.09", "7 12 0 0", 19, "no impedance"),
        ("-4 1;", "-4 2;", 21, "0 or 1"),
        ("99 4 5 1 0 0", "99 4 0 0 0 0 1 1 0 9 1 1 1; 98 1 5 1 0 0", 8, "no path to a slack"),
    ],
)
def test_bad_data_is_refused_with_its_line(old, new, line, reason, tmp_path):
    with pytest.raises(ValueError, match=rf"five\.m, line {line}: .*{reason}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("mpc.bus(:, 3) = 2 * mpc.bus(:, 3);", "never executed"),
        ("mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3 + 1;", "never executed"),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) * pf;", "missing"),
        ("mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 0;", "missing, 0"),
        ("[PD, QD] = idx_bus;", "never executed"),
        ("mpc = scale_load(2, mpc);", "never executed"),
        ("mpc.note = evalc('mpc.baseMVA = 1');", "never executed"),
        ("if 0, mpc.baseMVA = 1; end", "never executed"),
        ("mpc.dcline = [40 7 1 10 9];", "DC line"),
        ("mpc.storage = [7 1 2];", "does not model"),
        ("%{", "never ends"),
    ],
)
def test_code_and_other_equipment_are_refused(code, reason, tmp_path):
    with pytest.raises(ValueError, match=rf"five\.m, line 25: .*{reason}"):
        load(tmp_path, TEXT + code)


def test_a_python_case_is_not_run(tmp_path):
    (tmp_path / "case.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(ValueError, match="line 1: .*never executed"):
        load_grid(str(tmp_path / "case.py"))
    assert not (tmp_path / "ran").exists()


def test_files_that_are_no_case(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="absent.m cannot be read"):
        load_grid(tmp_path / "absent.m")
    with pytest.raises(ValueError, match="sets no branch"):
        load(tmp_path, TEXT.partition("mpc.branch")[0])
    with pytest.raises(ValueError, match="is not text"):
        load(tmp_path, "MATLAB 5.0 MAT-file")
    monkeypatch.setattr(matlab, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="is larger than"):
        load(tmp_path, TEXT)


def test_a_flow_that_does_not_converge_is_refused_quietly(tmp_path, capfd):
    with pytest.raises(ValueError, match=r"five\.m does not converge"):
        load(tmp_path, TEXT.replace("45 15", "4500 1500"))
    assert capfd.readouterr() == ("", "")


def test_islands_with_their_own_slacks(tmp_path):
    text = TEXT.replace("99 4", "99 3").replace("12 99 0.02", "% 12 99 0.02")
    grid = load(tmp_path, text.replace("7 30 0", "99 0 0 9 -9 1.07 100 1 200 0; 7 30 0"))
    assert grid.vm[2] == pytest.approx(1.07)
    assert grid.unobservable([7, 300]) == [99]
    assert [own for _, own in grid.split([7, 99, 300], 2)[0].nodes(data="pmus")] == [[7, 300], [99]]
    with pytest.raises(ValueError, match="island of bus 99 has no PMU"):
        grid.split([7, 300], 2)
    with pytest.raises(ValueError, match="from 2 to 3, not 1"):
        grid.split([7, 99, 300], 1)


def test_pmus_go_by_the_numbers_in_the_file(tmp_path):
    grid = load(tmp_path, TEXT)
    assert grid.channels([12])[::2] == ["Re V12", "Re I12-7", "Re I12-300"]
    assert grid.unobservable([12]) == [40]
    model = grid.pmu_model([300])
    assert model.states[:4] == ("Re V40", "Re V7", "Re V12", "Re V300")
    V, *currents = (model.C @ grid.x).view(complex)
    assert 50 * V * np.conj(sum(currents)) == pytest.approx(-20 + 5j)
    with pytest.raises(ValueError, match="Bus 99 .* is out of service"):
        grid.pmu_model([99])


ROW = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 9 1 2 0; 2 1 20 5 0 0 1 1 0 9 1 2 0; 3 1 60 20 0 0 1 1 0 9 1 2 0];
mpc.gen = [1 0 0 99 -99 1.02 100 1 200 0];
mpc.branch = [1 2 0 0.08 0 0 0 0 0 0 1; 2 3 0.02 0.1 0 0 0 0 0 0 1];
"""


@pytest.mark.parametrize("x", ["3e-9", "6e-10", "1e-15"])
def test_a_branch_of_almost_no_impedance_joins_its_buses(x, tmp_path):
    grid = load(tmp_path, ROW.replace("0.08", x))
    V = grid.vm * np.exp(1j * np.radians(grid.va))
    assert V[1] == pytest.approx(1.02, abs=1e-7)
    assert V[2] * np.conj((V[1] - V[2]) / (0.02 + 0.1j)) == pytest.approx(0.6 + 0.2j, abs=1e-6)


def test_the_first_pv_bus_stands_in_for_an_idle_slack(tmp_path):
    text = ROW.replace("[1 3", "[1 2").replace("3 1 60", "3 3 60")
    with pytest.warns(UserWarning, match="bus 1 takes over"):
        grid = load(tmp_path, text.replace("200 0]", "200 0; 3 0 0 99 -99 1 100 0 200 0]"))
    np.testing.assert_allclose(grid.vm, [1.02, 0.9943, 0.9592], atol=5e-5)
    with pytest.raises(ValueError, match="no path to a slack"):
        load(tmp_path, ROW.replace("100 1 200", "100 0 200"))


def test_a_dc_line_that_carries_nothing_changes_nothing(tmp_path):
    assert_solves(load(tmp_path, TEXT + "mpc.dcline = [40 7 1 0 0 0 0 1 1];"), tables())


@pytest.mark.parametrize("struct", ["mpc", "mine", None])
def test_a_mat_file(struct, tmp_path):
    case = {name: tables()[name] for name in ("baseMVA", "bus", "gen", "branch")}
    savemat(tmp_path / "five.MAT", {struct: case} if struct else case, appendmat=False)
    assert_solves(load_grid(tmp_path / "five.MAT"), tables())
    savemat(tmp_path / "bad.mat", {"mpc": case | {"dcline": [40, 7, 1, 10, 9]}})
    with pytest.raises(ValueError, match="DC line"):
        load_grid(tmp_path / "bad.mat")
    (tmp_path / "bad.mat").write_bytes(b"MATLAB 7.3 MAT-file" + bytes(200))
    with pytest.raises(ValueError, match="save -v7"):
        load_grid(tmp_path / "bad.mat")


def test_generators_and_circuits_are_counted_in_the_files_order(tmp_path):
    text = TEXT.replace("300 50 0 90 -90 1.08 100 0", "7 50 5 90 -90 1.08 NaN 0")
    flow = load(tmp_path, text.replace("40 300 0.004", "12 40 0.004"))._flow
    assert flow.generators == (
        (7, "1", 1, 0.6, 2, None, False, True),
        (40, "1", 0, 0, 2, None, False, True),
        (7, "2", -1, 1 + 0.1j, 1, None, False, False),
    )
    assert flow.circuits == ("1", "1", "1", "2")
