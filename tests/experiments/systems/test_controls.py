"""Each control alone, against the transfer function of its standard diagram."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.binding import ports_of
from gridloop.diagrams import Diagram
from gridloop.experiments import linearise, power_system
from gridloop.solver import SimulationError, simulate
from machines import FAULT, GENROU, RECORDS, diagram, dyr, load, run

HERTZ = np.array([0.03, 0.4, 5])
s = 2j * np.pi * HERTZ


def alone(folder, record, **changes):
    """Machine 1's control, with each input held at its level of rest."""
    name = record.split()[0].strip("'")
    exciter = f"1 {RECORDS['SEXS']} /\n" * (name in ("IEEEST", "ST2CUT"))
    whole = diagram(load(folder, dyr([""] * 4) + exciter + f"1 {record} /"))
    block = whole.with_params({f"grid/{name}.{k}": v for k, v in changes.items()})[f"grid/{name}"]
    ports = list(ports_of(block).inputs)
    rest = run(whole, 0, record=[f"grid/{name}.{port}" for port in ports])
    d = Diagram(0.1)
    d.add("control", block)
    for port in ports:
        d.connect(d.add(port, b.Constant(rest[f"grid/{name}.{port}"][0])), f"control.{port}")
    return d


def response(d, port):
    return linearise(d, f"{port}.y", "control.y").response(HERTZ)[:, 0]


def closed(forward, feedback):
    return forward / (1 + forward * feedback)


@pytest.mark.parametrize("TA", [0.02, 0])
def test_exst1(tmp_path, TA):
    forward = (1 + s) / (1 + 10 * s) * 200 / (1 + TA * s)
    expected = -closed(forward, 0.01 * s / (1 + s)) / (1 + 0.01 * s)
    found = response(alone(tmp_path, RECORDS["EXST1"], TA=TA), "vt")[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("TM", [0.4, 0])
def test_esst3a(tmp_path, TM):
    d = alone(tmp_path, RECORDS["ESST3A"], TM=TM, VBMAX=3)
    expected = (1 + s) / (1 + 5 * s) * 20 / (1 + 0.02 * s) * closed(3 * 8 / (1 + TM * s), 1)
    np.testing.assert_allclose(response(d, "vs")[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["IEEEX1", "EXDC2", "ESDC1A", "ESDC2A"])
def test_a_dc_exciter_with_the_flags_for_ke_and_vrmax(tmp_path, name):
    """SE = 0.1 E, so at rest KE = -0.1 E, and the limit is 0.1 * 3^2."""
    d = alone(tmp_path, f"'{name}' 1 .02 40 .03 2 1 0 -7 0 .5 .06 .8 0 1 .1 3 .3")
    E = d["efd0"].value[0]
    forward = (1 + s) / (1 + 2 * s) * 40 / (1 + 0.03 * s) / (0.5 * s + 0.2 * E - 0.1 * E)
    expected = -closed(forward, 0.06 * s / (1 + 0.8 * s)) / (1 + 0.02 * s)
    np.testing.assert_allclose(response(d, "vt")[:, 0], expected, rtol=1e-6)
    ceiling = simulate(d.with_params({"vs.value": [5] * 4}), 300)["control.y"][-1, 0]
    VR = 0.9 * (1.03 if name == "ESDC2A" else 1)
    assert 0.1 * ceiling * (ceiling - E) == pytest.approx(VR, rel=1e-6)


def test_the_ceiling_of_exst1_falls_with_the_voltage_and_the_field_current(tmp_path):
    d = alone(tmp_path, RECORDS["EXST1"], VRMAX=4, KC=0.2)
    low = d.with_params({"vt.value": [0.5] * 4, "ifd.value": [3] * 4})
    assert simulate(low, 3)["control.y"][-1, 0] == pytest.approx(0.5 * 4 - 0.2 * 3)


def test_a_limit_does_not_wind_up(tmp_path):
    d = alone(tmp_path, "'SEXS' 1 1 0 10 1 0 3").replace("vs", b.Step(1, [0] * 4, 1))
    E, y = d["efd0"].value[0], simulate(d, 21)["control.y"][:, 0]
    np.testing.assert_allclose(y[10:], E + (3 - E) * np.exp(-np.arange(11) / 10), rtol=1e-7)


def test_ieeeg1(tmp_path):
    d = alone(tmp_path, RECORDS["IEEEG1"], K7=0.1)
    stages = np.cumprod([1 / (1 + T * s) for T in (0.3, 5, 0.4, 0.2)], axis=0)
    turbine = [0.3, 0.3, 0.2, 0.1] @ stages / (1 + 0.2 * s)
    expected = -20 * (1 + 0.05 * s) / (1 + 0.1 * s) * turbine
    np.testing.assert_allclose(response(d, "speed")[:, 0], expected, rtol=1e-6)
    np.testing.assert_allclose(response(d, "u")[:, 0], turbine / 0.9, rtol=1e-6)


@pytest.mark.parametrize(
    "A", [(1, 0.1, 0, 0, 0.5, 0.2), (0, 0, 1, 0.1, 0.5, 0.2), (1, 0, 0.3, 0, 0.5, 0.2), [0] * 6]
)
def test_the_filter_of_ieeest(tmp_path, A):
    values = " ".join(map(str, A))
    d = alone(tmp_path, f"'IEEEST' 1 1 0 {values} .5 .1 7 0 0 2 3 9 -9 0 0")
    quadratics = [1 + A[i] * s + A[i + 1] * s**2 for i in (0, 2, 4)]
    expected = quadratics[2] / quadratics[0] / quadratics[1] * (1 + 0.5 * s) / (1 + 0.1 * s)
    np.testing.assert_allclose(response(d, "speed")[:, 0], 3 * expected / (1 + 2 * s), rtol=1e-6)


@pytest.mark.parametrize("code", range(2, 7))
def test_the_inputs_of_a_stabiliser(tmp_path, code):
    d = alone(tmp_path, f"'ST2CUT' 1 0 0 {code} 7 0 1 0 0 0 0 0 0 0 0 0 0 9 -9 0 0")
    V, smooth = complex(*d["x"].value[[6, 17]]), s / (1 + s / 30)
    re, im = response(d, "x")[:, [6, 17]].T
    found = {
        "angle": im * V.real - re * V.imag,
        "size": (re * V.real + im * V.imag) / abs(V),
        "pe": response(d, "pe")[:, 0],
        "pm": response(d, "pm")[:, 0],
    }
    expected = {
        2: {"angle": smooth / (120 * np.pi)},
        3: {"pe": 1},
        4: {"pe": -1, "pm": 1},
        5: {"size": 1},
        6: {"size": smooth},
    }[code]
    for name, gain in found.items():
        np.testing.assert_allclose(gain, expected.get(name, 0), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("name", "VCL"), [("IEEEST", 0.9), ("ST2CUT", -0.13)])
def test_a_low_voltage_cuts_a_stabiliser_off(tmp_path, name, VCL):
    d = alone(tmp_path, RECORDS[name], VCL=VCL).with_params({"speed.value": [1e-3] * 4})
    on, off = (simulate(d.with_params({"vt.value": [v] * 4}), 3)["control.y"] for v in (0.91, 0.89))
    assert on[-1, 0] > 1e-3
    assert not off.any()


@pytest.mark.parametrize(
    ("name", "limit", "value"),
    [
        ("SEXS", "EMAX", 1.5),
        ("IEEEX1", "VRMAX", 1),
        ("ESDC2A", "VRMIN", 2.5),
        ("EXST1", "VIMAX", 0.001),
        ("EXST1", "VRMAX", 1),
        ("ESST3A", "VMMAX", 0.1),
        ("ESST3A", "VRMAX", 1),
        ("TGOV1", "VMAX", 0.7),
        ("IEEEG1", "PMAX", 0.7),
    ],
)
def test_a_limit_that_forbids_rest_is_refused(tmp_path, name, limit, value):
    d = diagram(load(tmp_path, dyr(["", name, "", ""])))
    with pytest.raises(ValueError, match=f"machine '1' at bus 2 cannot start at rest.*{limit}"):
        d.with_params({f"grid/{name}.{limit}": value})


def test_so_is_a_machine_that_has_outgrown_its_exciter(tmp_path):
    d = diagram(load(tmp_path, dyr(["SEXS"] * 4))).with_params({"grid/GENROU.Xd": 4})
    with pytest.raises(SimulationError, match="grid/SEXS.*EMAX"):
        run(d, 1)


def own_sexs(ratio, TB, K, TE, low, high):
    d = Diagram()
    d.add("lead", b.ContinuousTransferFunction([K * ratio * TB, K], np.polymul([TB, 1], [TE, 1])))
    d.add("sum", b.Sum())
    d.chain(d.input("error", b.Real(1)), *d)
    d.connect(d.input("efd0", b.Real(1)), "sum.u2")
    d.output("efd", "sum.y")
    return d


def wire(source, target, block):
    d = Diagram()
    d.connect(d.input(source, b.Real(1)), d.add("block", block))
    d.output(target, "block.y")
    return d


def test_own_controls_with_the_same_equations_give_the_same_run(tmp_path):
    values, stabiliser = (0.1, 10, 100, 0.1, -99, 99), "'IEEEST' 1 1 0" + " 0" * 10
    text = dyr(["", "", "TGOV1", ""], [GENROU] * 4) + f"2 {stabiliser} 5 5 20 9 -9 0 0 /\n"
    text += "".join(f"{bus} SEXS 1 {' '.join(map(str, values))} /\n" for bus in (1, 2, 4))
    expected = run(diagram(load(tmp_path, text), [FAULT]), 3)["grid.speed"]
    washout = wire("speed", "vs", b.ContinuousTransferFunction([100, 0], [5, 1]))
    fixed = wire("setpoint", "pm", b.Gain(1))
    one = {2: [own_sexs(*values), washout], (4, "1"): fixed}
    named = load(tmp_path, text.replace("SEXS", "MINE"), ignore="mine")
    for grid, own in (load(tmp_path, text), one), (named, {"Mine": own_sexs}):
        found = run(diagram(grid, [FAULT], own=own), 3)["grid.speed"]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_an_own_control_that_is_not_at_rest_gets_a_warning():
    with pytest.warns(UserWarning, match="bus 3 does not start at rest: it gives efd = 0,"):
        power_system("kundur", own={3: wire("error", "efd", b.Gain(20))})


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({1: b.Gain(2)}, "Name one output efd"),
        ({1: wire("slip", "vs", b.Gain(1))}, "input 'slip'. Choose from"),
        ({1: wire("speed", "vs", b.Gain([[1], [2]]))}, "bus 1"),
        ({5: b.Gain(2)}, "Bus 5 has no machine"),
        ({"GAST": own_sexs}, "record of 'GAST'"),
        ({"TGOV1": own_sexs}, "from the 7 values"),
        ([own_sexs], "must be a dict"),
    ],
)
def test_own_controls_that_do_not_fit(own, message):
    with pytest.raises(ValueError, match=message):
        power_system(models.load_grid("kundur"), own=own)


def test_a_buss_frequency_owes_nothing_to_the_size_of_its_voltage(tmp_path):
    """The angle jumps by 0.4 rad while the voltage falls to a thousandth."""
    d = alone(tmp_path, "'ST2CUT' 1 2 7 0 0 1 0 0 0 0 0 0 0 0 0 0 0 9 -9 0 0")
    V = 1e-3 * np.exp(0.4j) * ([1, 1j] @ d["x"].value.reshape(2, -1))
    found = simulate(d.with_params({"x.value": np.r_[V.real, V.imag]}), 2)["control.y"][:, 0]
    np.testing.assert_allclose(found, 0.4 * 30 / (120 * np.pi) * np.exp([0, -3]), rtol=1e-6)


def test_a_cut_off_does_not_chatter_with_a_fast_exciter(tmp_path):
    fast = (
        "EXST1 1 .01 9 -9 0 0 200 0 7 -6 0 0 0",
        "IEEEST 1 1 0 0 0 0 0 0 0 .05 .02 3 5.4 10 10 20",
    )
    text = "".join(f"{i} {fast[0]} /\n{i} {fast[1]} .2 -.2 1.05 .95 /\n" for i in range(1, 5))
    grid = load(tmp_path, dyr([""] * 4) + text)
    vt = run(diagram(grid, [models.Fault(8, start=0.5, stop=0.6)]), 2)["grid/transducers.vt"]
    assert (abs(vt - 1.05) < 1e-4).sum() > 1  # it slides along the cut-off
