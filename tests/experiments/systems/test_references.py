"""Against other simulators' published or measured figures, and against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from gridloop import models
from gridloop.experiments import linearise
from machines import FAULT, FIRST, SECOND, diagram, dyr, load, raw, run, voltages

ROUND = "GENROU 1 8 .03 .4 .05 6.175 .05 1.8 1.7 .3 .55 .25 .2"


def three_buses(folder, machine):
    """The case of test/benchmarks/psse in NREL-Sienna's PowerSimulationsDynamics.jl."""
    case = raw(
        folder,
        [(101, 3), (102, 2), (103, 1)],
        [(101, 1, 153, 73, 1.05, 100, 1e-5), (102, 1, 100, -3, 1.02, 100, 0.25)],
        [(a, b, 1, 0.01, 0.12) for a, b in ((101, 102), (101, 103), (102, 103))],
        [(103, 250, 30)],
    )
    grid = load(folder, f"101 GENCLS 1 0 0 /\n102 {machine} /", case)
    return run(diagram(grid, [models.Trip(101, 102, start=1)], dt=0.5), 10)


@pytest.mark.parametrize(
    ("machine", "degrees"),
    [
        (f"{ROUND} .1 .8", [55.0949, 53.2798, 54.9188, 56.7624]),
        (f"{ROUND} .5 1.3", [48.0636, 46.1828, 47.9453, 48.9718]),
        (f"{ROUND} 0 1", [58.9624, 57.1846, 59.103, 62.8921]),
        ("GENSAL 1 5 .05 .2 5 0 1 .75 .4 .25 .1 .11 .62", [35.4891, 34.6424, 35.4644, 35.7644]),
    ],
)
def test_the_angles_that_psse_gives(tmp_path, machine, degrees):
    """That project publishes them as PSS/E's, here at 0, 1.5, 3 and 10 s."""
    angle = three_buses(tmp_path, machine)["grid.angle"][[0, 3, 6, 20], 1]
    np.testing.assert_allclose(np.degrees(angle), degrees, rtol=0, atol=0.01)


def test_the_voltages_that_psse_gives(tmp_path):
    result = three_buses(tmp_path, f"{ROUND} .1 .8 /\n102 SEXS 1 .4 5 20 1 -50 50")
    expected = [1.02, 0.982515, 0.989037, 1.00777]
    np.testing.assert_allclose(abs(voltages(result)[[0, 3, 6, 20], 1]), expected, rtol=0, atol=2e-5)


@pytest.mark.parametrize(
    ("controls", "angles", "terminals", "speeds"),
    [
        (
            FIRST,
            [[-0.17529, -0.54215, -0.70932], [-0.17352, -0.54959, -0.65906]],
            [[1.03012, 1.00857, 1.0443, 1.01488], [1.0275, 1.00506, 1.05201, 1.01283]],
            [0.003756, 0.000222],
        ),
        (
            SECOND,
            [[-0.15513, -0.48801, -0.67918], [-0.16864, -0.51559, -0.72923]],
            [[1.0499, 1.01384, 1.03141, 1.01329], [1.03099, 1.00578, 1.03054, 1.01903]],
            [0.003366, 0.000027],
        ),
    ],
)
def test_every_control_against_andes(tmp_path, controls, angles, terminals, speeds):
    """ANDES 2.0.0 at 1.5 and 3 s, with a step of 0.5 ms. Its IEEEX1 stood for ESDC1A."""
    result = run(diagram(load(tmp_path, dyr(controls)), [FAULT], 0.5, nominal_speed=True), 3)
    angle = result["grid.angle"][[3, 6]]
    np.testing.assert_allclose(angle[:, 1:] - angle[:, :1], angles, rtol=0, atol=1e-3)
    np.testing.assert_allclose(abs(voltages(result)[[3, 6], :4]), terminals, rtol=0, atol=2e-4)
    np.testing.assert_allclose(result["grid.speed"][[3, 6], 0], speeds, rtol=0, atol=1e-5)


def test_kundurs_flow_and_modes():
    """Example 12.6 of "Power System Stability and Control", whose loads differ a little."""
    grid = models.load_grid("kundur")
    np.testing.assert_allclose(grid.va[:4], [20.2, 10.5, -6.8, -17.0], atol=0.1)
    rest = run(diagram(grid), 0)["grid.terminals"].reshape(4, 6)
    S = 900 * (rest[:, 0] + 1j * rest[:, 1]) * (rest[:, 4] - 1j * rest[:, 5])
    np.testing.assert_allclose(S, [700 + 185j, 700 + 235j, 719 + 176j, 700 + 202j], atol=0.6)
    modes = linearise(diagram(grid).without("grid/ESDC1A", "grid/TGOV1")).modes()
    swings = np.sort(modes.hertz[modes.hertz > 0.3])
    np.testing.assert_allclose(swings, [0.545, 1.087, 1.117], atol=0.012)


class OneMachine:
    """80 MW from a machine of 200 MVA, over two lines to an infinite bus, at 50 Hz."""

    H, X, P, omega = 4 * 2, 0.3 / 2 + 0.2 + 1e-6, 0.8, 100 * np.pi  # on 100 MVA
    V = np.exp(1j * np.arcsin(0.8 * 0.2))
    E = V + 0.15j * (V - 1) / 0.2j

    @staticmethod
    def grid(folder):
        case = raw(
            folder,
            [(1, 2), (2, 3)],
            [(1, 1, 80, 0, 1, 200, 0.3), (2, 1, 0, 0, 1, 100, 1e-6)],
            [(1, 2, "A", 0, 0.3), (1, 2, "B", 0, 0.6)],
            hertz=50,
        )
        return load(folder, "1 GENCLS 1 4 0 /\n2 GENCLS 1 0 0 /", case)


def test_the_equal_area_criterion(tmp_path):
    m, grid = OneMachine, OneMachine.grid(tmp_path)
    start, most = np.angle(m.E), abs(m.E) / (0.15 + 0.6)
    last = np.pi - np.arcsin(m.P / most)
    critical = brentq(lambda a: m.P * (last - start) - most * (np.cos(a) - np.cos(last)), 0, last)
    seconds = np.sqrt(4 * m.H * (critical - start) / (m.omega * m.P))

    def peak(duration):
        end = 0.013 + duration
        events = (
            models.Fault(1, start=0.013, stop=end, impedance=1e-9j),
            models.Trip(1, 2, start=end),
        )
        return run(diagram(grid, events, nominal_speed=True), 4)["grid.angle"][:, 0].max()

    assert peak(seconds - 1e-4) < last < 2 * np.pi < peak(seconds + 1e-4)


def test_the_frequency_of_small_swings(tmp_path):
    m, modes = OneMachine, linearise(diagram(OneMachine.grid(tmp_path), nominal_speed=True)).modes()
    stiffness = m.E.real / m.X
    assert list(modes.eigenvalue.to_numpy().imag) == pytest.approx(
        [np.sqrt(m.omega * stiffness / (2 * m.H))], rel=1e-6
    )


def test_the_droop_shares_a_load_step_and_a_set_point():
    d = diagram("kundur", [models.LoadStep(7, 0.05, start=0)], dt=1)
    result = run(d, 120)
    Pm = result["grid.terminals"][:, 3::6]
    np.testing.assert_allclose(Pm[-1] - Pm[0], -result["grid.speed"][-1] / 0.05, rtol=1e-4)
    assert 0.5 < 900 * (Pm[-1] - Pm[0]).sum() / (0.05 * 967) < 1.1
