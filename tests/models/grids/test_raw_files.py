"""PSS/E files that the tests write, against PYPOWER and closed forms."""

import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from gridloop import blocks as b
from gridloop.models import load_grid
from gridloop.solver import respond

SECTIONS = "bus load shunt gen branch switch transformer area dc vsc table mtdc multi zone transfer"
SECTIONS = [*SECTIONS.split(), "owner", "facts", "switched", "gne", "motor", "substation"]
SLACK = "1,'1',0,0,,,1.0"
# A slack, and a line of j0.1 to a second bus
TWO = {"bus": ["1,'A',230,3", "2,'B',110,1"], "gen": [SLACK], "branch": ["1,2,'1',0,0.1"]}
THREE = TWO | {"bus": [*TWO["bus"], "3,'C',20,1"], "branch": []}


def text(revision=33, **sections):
    lines = [f"0, 100.0, {revision}, 0, 1, 50.0 / it's a comment", "0 a title, with a '", ""]
    if revision >= 34:
        lines += ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1 "', "0 / END", "@! I,'N"]
    for name in SECTIONS:
        if revision >= 34 or name not in ("switch", "substation"):
            lines += [*sections.get(name, []), f"0 / END OF {name}"]
    return "\n".join([*lines, "Q", ""])


@pytest.fixture
def load(tmp_path):
    def written(content=None, name="grid.raw", **sections):
        content = text(**TWO | sections) if content is None else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_grid(tmp_path / name)

    return written


def phasors(grid):
    return grid.vm * np.exp(1j * np.radians(grid.va))


def generation(flow):
    S = flow.V * np.conj(flow.Y @ flow.V)
    np.add.at(S, flow.loaded, flow.loads)
    return S


def fourteen(revision):
    """PYPOWER's case from a flat start, with decoys in the fields of later revisions."""
    case, new, newest = case14(), revision >= 34, revision == 35
    bus, gen, branch = (case[name].tolist() for name in ("bus", "gen", "branch"))
    rates = "7," * (12 if new else 3)
    lines = [row for row in branch if not row[8]]
    return text(
        revision,
        bus=[f"{r[0]:.0f},'O'Hare, 1/2 é',138,{r[1]:.0f},1,1,1,1.0,0.0" for r in bus],
        load=[f"{r[0]:.0f},'1 ',1,1,1,{r[2]},{r[3]},0,0,0,0,1,1" for r in bus] + ["4,'2',0,1,1,99"],
        shunt=["9,'1 ',1,0,12", "9,'2 ',0,5,5"],
        gen=[
            f"{r[0]:.0f},'g ',{r[1]},{r[2]},999,-999,{r[5]},0,{'7,' * newest}250,0.01,0.2,0,0,1,1"
            for r in gen
        ],
        branch=[
            f"{r[0]:.0f},-{r[1]:.0f},'a ',{r[2]},{r[3]},{r[4]},{'N,' * new}{rates}0,0,0,0,1"
            for r in lines
        ]
        + [f"1,14,'1',0,0.1,0,{'N,' * new}{rates}0,0,0,0,0"],
        transformer=[
            f"{r[0]:.0f},{r[1]:.0f},0,'T1',1,1,1,0,0,2,'  ',1\n0,{r[3]},100\n"
            f"{r[8]},0,0,{rates}1,0,{'7,' * newest}1.1,0.9,1.1,0.9,33,0,0,0\n1,0"
            for r in branch
            if r[8]
        ],
        area=["1,1,0,10,'ALL'"],
        dc=["'OFF',0,5,100,500", "1,2,3", "2,2,3"],
        mtdc=["'OFF',1,1,1,0", "1,2", "1,1", "1,2"],
        facts=["'OFF',4,0,0"],
        switched=[
            f"{at},{'S1,' * newest}1,0,{status},1.1,0.9,0,{'3,' * newest}100,'',7,1,50"
            for at, status in ((9, 1), (4, 0))
        ],
        motor=["4,'1',0"],
    )


@pytest.fixture(scope="module")
def expected():
    bus = runpf(case14(), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0]["bus"]
    return bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))


@pytest.mark.parametrize("revision", [32, 33, 34, 35])
def test_each_revision_gives_pypowers_flow(revision, load, expected):
    grid = load(fourteen(revision))
    assert phasors(grid) == pytest.approx(expected, abs=1e-8)
    flow = grid._flow
    assert flow.generators[1][:7] == (
        2,
        "G",
        1,
        pytest.approx(0.4 + 0.424j),
        2.5,
        0.01 + 0.2j,
        False,
    )
    assert (flow.circuits, flow.frequency) == (("A",) * 17 + ("T1",) * 3, 50)


SPELLINGS = {
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "a byte order mark": lambda t: t.encode("utf-8-sig"),
    "Latin-1": lambda t: t.encode("latin-1"),
    "blanks": lambda t: t.replace(",", " "),
    "tabs and commas": lambda t: t.replace(",", " ,\t"),
    "double quotes": lambda t: t.replace("'", '"').replace('O"H', "O'H"),
    "blank lines": lambda t: t.replace("END OF bus\n", "END OF bus\n\n / more\n"),
    "headings": lambda t: "@!IC,SBASE\n" + t,
    "Fortran's exponents": lambda t: t.replace("0.05917", "5.917D-2"),
    "no Q": lambda t: t[: t.index("0 / END OF gne")],
    "an early Q": lambda t: t[: t.index("0 / END OF switched")] + "Q\nanything",
    "no switches": lambda t: t.replace("branch\n0 / END OF switch\n", "BEGIN TRANSFORMER\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_alike(spelling, load, expected):
    grid = load(SPELLINGS[spelling](fourteen(35)), "GRID.RAW")
    assert phasors(grid) == pytest.approx(expected, abs=1e-8)


def test_a_file_that_is_cut_short_is_refused(load):
    whole = fourteen(34)
    for stop in range(0, whole.index("0 / END OF switched"), 61):
        with pytest.raises(ValueError, match="grid.raw"):
            load(whole[:stop])


# One transformer of 50 MVA: 241.5 to 107.8 kV, Z = 0.006 + j0.08, and Y = 0.002 - j0.01 at 220 kV
RATIOS = {1: (1.05, 0.98), 2: (241.5, 107.8), 3: (241.5 / 220, 107.8 / 115)}
IMPEDANCES = {1: "0.012,0.16,50", 2: "0.006,0.08,50", 3: f"300000,{np.hypot(0.006, 0.08)},50"}
MAGNETISING = (0.002 - 0.01j) / 2 * (230 / 220) ** 2
SHUNTS = {1: f"{MAGNETISING.real},{MAGNETISING.imag}", 2: f"100000,{np.hypot(0.002, 0.01)}"}


@pytest.mark.parametrize("CM", [1, 2])
@pytest.mark.parametrize("CZ", [1, 2, 3])
@pytest.mark.parametrize("CW", [1, 2, 3])
def test_every_code_gives_the_same_transformer(CW, CZ, CM, load):
    record = [f"1,2,0,'1',{CW},{CZ},{CM},{SHUNTS[CM]}", IMPEDANCES[CZ]]
    record += [f"{RATIOS[CW][0]},220,30", f"{RATIOS[CW][1]},115"]
    grid = load(branch=[], transformer=record, shunt=["2,'1',1,80,0"])
    ratio = 1.05 * np.exp(1j * np.pi / 6)
    current = 1 / ratio / (0.012 + 0.16j + 1 / (0.8 * 0.98**2))
    assert phasors(grid)[1] == pytest.approx(current / (0.8 * 0.98))
    assert grid._flow.Yf @ grid._flow.V == pytest.approx([current / ratio.conj() + MAGNETISING])


def three_windings(status=1, table=0, ZCOD=""):
    """Its windings have j0.1, j0.2 and j0.3 pu on 100 MVA."""
    first = f"1,2,3,'w',1,2,1,0,-0.01,2,'',{status}" + "," * 10 + ZCOD
    impedances = "0,0.3,100,0,0.25,50,0,0.08,20,0.2,170"
    return [
        first,
        impedances,
        "1.0",
        "1.1" + "," * (22 if table else 0) + f"{table or ''}",
        "1,0,30",
    ]


def test_three_windings_meet_at_a_star_point_that_is_no_bus(load):
    grid = load(**THREE, transformer=three_windings(), shunt=["3,'1',1,100,0"])
    current = 1 / (1 + 0.4j)
    star = 1 - 0.1j * current
    assert grid.buses.tolist() == [1, 2, 3]
    assert phasors(grid) == pytest.approx([1, 1.1 * star, current * np.exp(1j * np.pi / 6)])
    assert grid._flow.circuits == ("W",) * 3
    assert grid.channels([1])[2] == "Re I1-2/3"


@pytest.mark.parametrize(("status", "closed"), [(0, []), (2, [0, 2]), (3, [0, 1]), (4, [1, 2])])
def test_the_status_says_which_windings_are_open(status, closed, load):
    lines = {"branch": ["1,2,,0,1", "1,3,,0,1"]}
    flow = load(**THREE | lines, transformer=three_windings(status))._flow
    assert flow.ends[2:].tolist() == [[bus, 3] for bus in closed]


@pytest.mark.parametrize(("ZCOD", "X"), [("0", 0.1 + 0.4), ("1", 0.3)])
def test_a_table_corrects_a_winding_or_a_pair(ZCOD, X, load):
    table = ["4, 0.9,1,0, 1.0,1,0", "1.2,3,0, 0,0,0"]
    record = three_windings(table=4, ZCOD=ZCOD)
    grid = load(**THREE, revision=34, transformer=record, table=table, shunt=["2,,,100"])
    assert phasors(grid)[1] == pytest.approx(1.1 / (1 + 1j * X * 1.1**2))


@pytest.mark.parametrize(
    ("revision", "place", "table", "factor"),
    [
        (33, 13, "1, -30,2, 0,1, 40,3, 0,0", 2),
        (33, 13, "1, 0.8,2, 0.9,1.5", 1.5),
        (35, 23, "1, 0.9,1,0, 1.1,2,0.2, 0,0,0", 1.5 + 0.1j),
    ],
)
def test_a_table_follows_the_angle_or_the_ratio(revision, place, table, factor, load):
    record = ["1,2", "0,0.1", "1,0,20" + "," * (place - 2) + "1", "1"]
    flow = load(revision=revision, branch=[], transformer=record, table=[table])._flow
    assert flow.Y[1, 1] == pytest.approx(1 / (0.1j * factor))


def test_a_branchs_shunts_are_in_its_own_rows(load):
    line = "1,2,'1',0,0.1,0.2,0,0,0,0.01,0.02,0.03,0.04"
    flow = load(branch=[line], shunt=["2,'1',1,5,6"], load=["2,,,,,1,1,2,2,3,3"])._flow
    rows = np.vstack([flow.Yf.toarray(), flow.Yt.toarray()])
    assert rows == pytest.approx(np.array([[0.01 - 9.88j, 10j], [10j, 0.03 - 9.86j]]))
    assert flow.Y.toarray() - rows == pytest.approx(np.diag([0, 0.05 + 0.06j]))


@pytest.mark.parametrize(
    ("parts", "vm", "S"),
    [
        ("0,90,0,0,0,0", 0.9, 0.9j),
        ("0,0,0,100,0,0", 0.9, 0.9j),
        ("0,0,0,0,0,-250", 0.8, 1.6j),
        ("0,0,600,0,0,0", 0.8, 4.8),
        ("0,0,0,0,750,0", 0.8, 4.8),
        ("0,80,0,50,0,-62.5", 0.8, 1.6j),
        ("20,120,0,0,0,0,1,1,0,20,30,1", 0.9, 0.9j),
        ("0,90,0,0,0,0,1,1,0,20,30,0", 0.9, 0.9j),
    ],
)
def test_each_part_of_a_load_follows_its_power_of_the_voltage(parts, vm, S, load):
    grid = load(revision=34, load=[f"2,'1',1,1,1,{parts}"])
    assert grid.vm[1] == pytest.approx(vm)
    assert grid._flow.loads == pytest.approx([S])
    assert generation(grid._flow)[1] == pytest.approx(0, abs=1e-7)


def plants(*generators):
    """Plants at buses 3 and 4, each j0.1 from bus 2."""
    return {
        "bus": [*TWO["bus"], "3,,,2", "4,,,2"],
        "branch": [*TWO["branch"], "2,3,,0,0.1", "2,4,,0,0.1"],
        "gen": [SLACK, *generators],
    }


def test_plants_share_the_regulation_of_a_remote_bus(load):
    grid = load(**plants("3,,0,0,,,1.05,2,,,,,,,1,75", "4,,0,0,,,1.05,2,,,,,,,1,25"))
    assert grid.vm[1] == pytest.approx(1.05)
    Q = grid.vm[2:] * (grid.vm[2:] - 1.05) / 0.1
    assert Q[0] == pytest.approx(3 * Q[1])
    assert grid.vm[2:].sum() == pytest.approx(2 * 1.05 + 0.05)


def test_a_plant_block_starts_from_the_flow(load):
    grid = load(**plants("3,,50,0,,,1.05,2", "4,,0,9,9,9"), load=["2,,,,,10,5,20,5,30,-5"])
    x = respond(b.GridPlant(grid, load_change=0), 1, engine="python")["x"]
    assert x[0] == pytest.approx(grid.x, abs=1e-7)


@pytest.mark.parametrize(
    ("fields", "Q"),
    [("20,20,1.1", 0.2), (",,1.1" + "," * 20 + "3,-0.8", -0.3), (",,1.1" + "," * 20 + "2,1", 0)],
)
def test_a_machine_without_a_range_of_q_does_not_regulate(fields, Q, load):
    flow = load(**plants(f"3,,40,5,{fields}"))._flow
    assert generation(flow)[2] == pytest.approx(0.4 + 1j * Q)


def test_buses_with_no_impedance_between_them_regulate_as_one(load):
    sections = plants("3,,30,0,,,1.05", "4,,10,0,,,1.05") | {"branch": ["1,2,,0,0.1", "2,3,,0,0"]}
    grid = load(**sections, revision=35, switch=["3,4,'@1',1e-4", "1,4,'@2',1e-4" + "," * 13 + "0"])
    assert grid.vm[1:] == pytest.approx(1.05, abs=1e-4)
    assert np.sin(np.radians(grid.va[1])) == pytest.approx(0.04 / 1.05, abs=1e-6)
    assert generation(grid._flow)[2].imag == pytest.approx(generation(grid._flow)[3].imag, abs=1e-6)
    assert grid._flow.circuits == ("1", "1", "@1")


def test_generators_out_of_service_are_listed(load):
    bus = [*TWO["bus"], "7,,,4"]
    grid = load(bus=bus, gen=["7,,5", "1,'b',,,,,,,0,,,,0.1,,0", SLACK], load=["7,,,,,10"])
    assert grid._flow.generators == (
        (7, "1", -1, 0.05, 1, 1j, False, False),
        (1, "B", -1, 0, 1, 1j, True, False),
        (1, "1", 0, 0, 1, 1j, False, False),
    )
    assert np.isnan(grid.vm[2])


def substation(status):
    nodes, switches = ["1,'N1',2", "2,'N2',2", "0"], [f"1,2,'1','S',2,{status}", "0"]
    return {"revision": 35, "substation": ["1,'S'", *nodes, *switches, "2,1,'B',1", "2,2,'L'", "0"]}


def test_a_substation_with_closed_switches_changes_nothing(load):
    assert load(**substation(1)).vm == pytest.approx(1)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"gen": [SLACK, "2,,50"]}, "line 10: a generator at a bus of type 1"),
        ({"gen": [SLACK, "1,'2',,,,,1.1"]}, "line 10: .*another VS"),
        ({"branch": ["1,2,,0,1", "2,1,'1 ',0,1"]}, "line 12: the branch of line 11 .*Both count"),
        ({"transformer": ["1,2", "0,1", "1" + "," * 13 + "5", "1"]}, "line 15: .*no .* table 5"),
        (substation(0), "switches part this equipment from others at bus 2"),
        ({"bus": ["1,,,3", "2,,,2,,,,0.9"], "gen": [SLACK, "2,,0,9,9,-9"]}, "1.000 pu and not"),
    ],
)
def test_what_may_surprise_gets_a_warning(sections, message, load):
    with pytest.warns(UserWarning, match=message):
        load(**sections)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"revision": 30}, "line 1: revision 30 is not read"),
        ({"revision": 36}, "line 1: revision 36 is not read"),
        ({"content": "1" + text(**TWO)[1:]}, "line 1: IC = 1"),
        ({"content": "Hello"}, "does not start with IC"),
        ({"content": b"PK\x03\x04"}, "is not text"),
        ({"content": text(**TWO).replace("\n\n", "\n")}, "bus 1, .*two lines of titles"),
        ({"content": text(**TWO).replace("Q", "5,1")}, "follows the last section"),
        ({"dc": ["'DC',1", "1", "2"]}, "line 15: this two-terminal DC line .*MDC to 0"),
        ({"vsc": ["'DC'", "1", "2"]}, "line 16: this VSC DC line"),
        ({"mtdc": ["'DC',1,0,0,1", "1"]}, "line 18: this multi-terminal DC line"),
        ({"facts": ["'F',2"]}, "line 23: this FACTS device"),
        ({"gne": ["'G','M',1,2"]}, "line 25: GNE devices"),
        ({"motor": ["2,'1'"]}, "line 26: this induction machine"),
        ({"load": ["2,,,,,1O"]}, "line 7: PL of this load must be a number, not '1O'"),
        ({"load": ["2,,,,,nan"]}, "line 7: PL of this load must be a number"),
        ({"load": ["2,'1,1"]}, "line 7: a quote is not closed"),
        ({"load": ["9"]}, "line 7: this load names bus 9"),
        ({"load": ["2,,,,,9000"]}, "does not converge"),
        ({"load": ["2,,,,,0,0,1100"]}, "does not converge with the loads' varying parts"),
        ({"shunt": ["2,'1',1,0,5,10,5"]}, "line 8: .*at most 5 fields"),
        ({"gen": []}, "no generator data"),
        ({"gen": [SLACK, "1,'1 '"]}, "line 10: the generator of line 9"),
        (plants("3" + "," * 26 + "4"), "WMOD must be 0, 1, 2 or 3, not 4"),
        ({"bus": [*TWO["bus"], "2"]}, "line 6: an earlier bus"),
        ({"branch": []}, "line 5: this bus has no path to a slack"),
        ({"branch": ["1,2"]}, "line 11: this branch lacks X"),
        ({"branch": ["2,2,,0,1"]}, "line 11: this branch joins a bus to itself"),
        ({"revision": 34, "branch": ["1,2,,0,1,0,0,0,0,0,0,0,0,0"]}, "seventh field is its name"),
        ({"transformer": ["1,2,0,,4", "0,1", "1", "1"]}, "line 13: .*CW must be 1, 2 or 3"),
        ({"transformer": ["1,2,0,,1,3", "1e9,0.1", "1", "1"]}, "line 14: with CZ = 3"),
        ({"transformer": ["1,2", "0,1", "0", "1"]}, "line 15: WINDV must be above 0"),
        ({"bus": ["1,,,3", "2"], "transformer": ["1,2,,,2", "0,1", "9", "9"]}, "its BASKV"),
        ({"table": ["1, 1.1,1, 0.9,2"]}, "line 17: .*must rise"),
    ],
)
def test_what_cannot_be_solved_faithfully_is_refused(sections, message, load):
    with pytest.raises(ValueError, match=message):
        load(**sections)
