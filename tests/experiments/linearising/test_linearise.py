import control
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples import frequency_control as study
from gridloop.examples.coded_feeder import diagram as coded
from gridloop.experiments import linearise, to_state_space
from gridloop.models import LinearModel
from gridloop.solver import Simulation, SimulationError, simulate
from support import chain, feeder_loop

restless = pytest.mark.filterwarnings("ignore:The diagram is not at rest")
HERTZ = np.array([0.01, 0.3, 2.0])
LAG = b.ContinuousTransferFunction([1], [1, 1])


def at_level(level, block, **options):
    d = chain(0.1, u=b.Constant(level), block=block)
    return linearise(d, "u.y", "block.y", **options)


def impulse_response(system, steps):
    found, x = [system.D], system.B
    for _ in range(steps - 1):
        found, x = [*found, system.C @ x], system.A @ x
    return np.array(found)


@restless
@pytest.mark.parametrize(
    ("d", "inputs", "outputs"),
    [
        (feeder_loop(), "sensor.y", ["plant.x", "filter.x"]),
        (study.alone(0.3, 0.2, 0), ["load.y", "tie.y"], "area.frequency"),
        (study.alone(0.3, 0.2, 0).replace("area/pi", b.PID(1, 2, 3)), "load.y", "area.frequency"),
    ],
)
def test_it_agrees_with_to_state_space(d, inputs, outputs):
    found, expected = linearise(d, inputs, outputs), to_state_space(d, inputs, outputs)
    for name in "A", "B", "C", "D", "dt":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert len(set(found.states)) == len(found.A)


class Swing(b.Block):
    """A machine on an infinite bus, with its angle in other units and on a level."""

    unit: float = 1
    level: float = 0
    u = b.Input(b.Real, 1, feedthrough=False)
    y = b.Output(b.Real, 1)
    angle = b.State(lambda k: k.level + k.unit * np.pi / 6, 1)
    speed = b.State(0, 1)
    turning = b.Derivative(angle)
    speeding = b.Derivative(speed)

    def output(self):
        self.y[0] = np.sin((self.angle[0] - self.level) / self.unit)

    def derivative(self):
        self.turning[0] = self.unit * self.speed[0]
        power = np.sin((self.angle[0] - self.level) / self.unit)
        self.speeding[0] = 40 * (self.u[0] - power) - self.speed[0]


@pytest.mark.parametrize(("unit", "level"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e9), (1e-6, 50)])
def test_a_users_block_in_any_units(unit, level):
    found, stiffness = at_level(0.5, Swing(unit, level)), 40 * np.cos(np.pi / 6)
    s = 2j * np.pi * HERTZ
    expected = stiffness / (s**2 + s + stiffness)
    np.testing.assert_allclose(found.response(HERTZ)[:, 0, 0], expected, rtol=1e-6)
    (mode,) = found.modes().itertuples()
    assert mode.eigenvalue == pytest.approx(-0.5 + 1j * (stiffness - 0.25) ** 0.5, rel=1e-6)
    assert (mode.damping, mode.hertz) == pytest.approx((0.5 / stiffness**0.5, 0.93333), rel=1e-4)
    assert mode.states == found.states == ["block.angle", "block.speed"]


@pytest.mark.parametrize(
    ("function", "level", "slope"),
    [
        (lambda u: np.tanh(1e9 * u), 0, 1e9),
        (lambda u: np.tanh(u / 1e9), 0, 1e-9),
        (lambda u: 1e9 + np.sin(u), 0.3, np.cos(0.3)),
        (lambda u: (u + 1e6) - 1e6, 0, 1),
        (lambda u: u + np.sin(u + 1) - np.sin(1), 0, 1 + np.cos(1)),
        (lambda u: u**3 / (1 + u**2), 0, 0),
        (lambda u: u * abs(u), 0, 0),
        (np.cos, 0, 0),
        (np.log, 1e-9, 1e9),
        (np.exp, 1e-17, 1),
        (lambda u: u % 1, 0.999, 1),
    ],
)
def test_slopes_at_any_scale(function, level, slope):
    assert at_level(level, b.Function(function)).D.item() == pytest.approx(slope, 2e-5, 0)


@pytest.mark.parametrize(
    ("block", "levels", "slopes"),
    [
        (b.Saturation(1), [0.999999, -2], [1, 0]),
        (b.Saturation(1e-9), [0, 2e-9], [1, 0]),
        (b.DeadZone(1e-9), [0, 2e-9], [0, 1]),
        (b.DeadZone(lower=49.999, upper=50.001), [50, 51], [0, 1]),
        (b.Lookup([0, 1, 2], [0, 1, 2.0005]), [0.9, 1.5, 3], [1, 1.0005, 0]),
        (b.Backlash([1, 0]), [0.2, 3], [0, 1]),
        (b.Relay(1, 0), [0.5, 2], [0, 0]),
        (b.ContinuousRateLimit(1, initial=2), [2], [1]),
        (b.RateLimit(1, initial=2), [2], [1]),
        (b.PID(2, limit=1), [0.1, 3], [2, 0]),
        (b.BurstyLink(0.5, 3), [1], [1]),
        (b.DenialOfService(), [1], [1]),
        (b.BiasAttack(3), [1], [1]),
    ],
    ids=repr,
)
@restless
def test_the_librarys_slopes(block, levels, slopes):
    np.testing.assert_allclose(at_level(levels, block).D, np.diag(slopes), rtol=1e-8)


@pytest.mark.parametrize(
    ("block", "level", "message", "slope"),
    [
        (b.Saturation(1), 1, "corner.*1 below the point and 0 above. The slope 1", 1),
        (b.DeadZone(1), 1, "corner.*0 below the point and 1 above. The slope 1", 1),
        (b.Function(np.abs), 0, "corner.*-1 below", 1),
        (b.Function(np.sign), 0, "corner.*jumps", 0),
        (b.Function(np.sqrt), 0, "corner.*no finite slope", 0),
        (b.Backlash(1), 2, "corner.*dragged", 1),
        (b.ContinuousIntegrator(lower=0), 0, "corner.*at a limit", 0),
        (b.ContinuousRateLimit(1), 2, "moves at its limit", 0),
        (b.SendEvery(1), 2, "sending at every step", 1),
        (b.DelayedLink(0, jitter=2), 0, "least delay", 1),
        (LAG, 1, "still moves", 0),
    ],
    ids=repr,
)
def test_a_doubtful_point_names_its_block(block, level, message, slope):
    with pytest.warns(UserWarning, match=f"'block'.*{message}"):
        assert at_level(level, block).D.item() == pytest.approx(slope)


def tank():
    """It settles at x = 4, where its pole is at -1/4."""
    model = models.NonlinearModel(
        lambda x, u: u - np.sqrt(x), 1, inputs=1, dt=0.1, continuous=True, Q=0.01
    )
    return chain(
        0.1,
        u=b.Constant(2),
        link=b.LossyLink(0.5),
        fill=b.ZeroFill(),
        tank=b.NonlinearPlant(model, 1),
    )


def test_a_later_point_has_no_noise_and_no_losses():
    found = linearise(tank(), "u.y", "tank.x", at=100)
    assert found.modes().eigenvalue.tolist() == pytest.approx([-0.25], rel=1e-6)
    assert found.response(0).item() == pytest.approx(4, rel=1e-6)
    with pytest.warns(UserWarning, match="not at rest at 5 s: 'tank'"):
        linearise(tank(), "u.y", "tank.x", at=5)


def test_a_simulation_is_read_and_left_as_it_is():
    sim = Simulation(d := tank(), seed=3)
    sim.advance(50)
    twin = sim.copy()
    with pytest.warns(UserWarning, match="not at rest"):
        found = linearise(d, "u.y", "tank.x", at=sim)
    sim.step(), twin.step()
    assert (sim.steps, sim["tank.x"]) == (51, twin["tank.x"])
    x = sim["tank.x"].item()
    stepped = simulate(chain(0.1, u=b.Constant(2), tank=b.NonlinearPlant(quiet(d), x)), 2)
    mean = stepped["tank.x"].mean()
    assert found.modes().eigenvalue[0] == pytest.approx(-0.5 / mean**0.5, rel=1e-3)
    with pytest.raises(ValueError, match="another diagram .'link'"):
        linearise(d.with_params({"link.delivery": 1}), "u.y", "tank.x", at=sim)


def quiet(d):
    return models.NonlinearModel(d["tank"].model.f, 1, inputs=1, dt=0.1, continuous=True)


def test_a_simulations_inputs_count():
    d = chain(0.1, lag=LAG, square=b.Product())
    d.connect("lag", "square.u2")
    d.connect(d.input("u", b.Real(1)), "lag")
    d.output("y", "square")
    sim = Simulation(d)
    sim.step(u=3)
    sim.advance(300)
    assert linearise(d, at=sim).response(0).item() == pytest.approx(6)


def test_two_inputs_of_one_signal_are_told_apart():
    d = chain(0.1, u=b.Constant(3), f=b.Function(lambda p, q: p * q**2))
    d.connect("u", "f.u2")
    assert linearise(d, ["f.u1", "f.u2"], "f.y").D.ravel() == pytest.approx([9, 18])


def test_a_solved_nonlinear_loop():
    d = chain(
        0.1, u=b.Constant(10), e=b.Sum("+-"), y=b.SolveLoop(), cube=b.Function(lambda y: y**3)
    )
    d.connect("cube", "e.u2")
    assert linearise(d, "u.y", "y.y").D.item() == pytest.approx(1 / 13)


@pytest.mark.parametrize("order", [0, 1, 4, 9])
def test_a_delay_is_exact_in_the_response_and_pades_in_the_matrices(order):
    d = chain(0.1, u=b.Constant(0), late=b.TransportDelay(0.7), lag=LAG)
    found, s = linearise(d, "u.y", "lag.y", pade=order), 2j * np.pi * HERTZ
    np.testing.assert_allclose(found.response(HERTZ).ravel(), np.exp(-0.7 * s) / (s + 1))
    pade = control.tf(*control.pade(0.7, order))(s) if order else 1
    np.testing.assert_allclose(control.ss(found.A, found.B, found.C, found.D)(s), pade / (s + 1))
    assert (found.dt, len(found.states)) == (0, order + 1)


class Hybrid(b.Block):
    u = b.Input(b.Real, 1, feedthrough=False)
    y = b.Output(b.Real, 1)
    held = b.State(0, 1)
    x = b.State(0, 1)
    dx = b.Derivative(x)

    def output(self):
        self.y[0] = self.x[0]

    def update(self):
        self.held[0] = 0.5 * self.held[0] + self.u[0]

    def derivative(self):
        self.dx[0] = self.held[0] - self.x[0]


@pytest.mark.parametrize(
    "blocks",
    [
        {"pi": b.PID(1, 1), "late": b.TransportDelay(0.23), "plant": LAG},
        {"pi": b.PID(1, 1), "late": b.TransportDelay(0.3), "plant": LAG},
        {"pi": b.PID(1, 1), "lag": LAG, "late": b.TransportDelay(0.04), "plant": b.Gain(2)},
        {"pi": b.PID(1), "a": b.TransportDelay(0.06), "b": b.TransportDelay(0.17), "plant": LAG},
        {"pi": b.PID(1), "lag": LAG, "late": b.TransportDelay(0.26), "plant": LAG},
        {"late": b.TransportDelay(0.26), "plant": b.TransferFunction([0.1], [1, -1])},
        {"late": b.TransportDelay(0.26), "lag": LAG, "plant": b.Gain(3), "after": b.Delay()},
        {"link": b.DelayedLink(2), "hold": b.HoldLast(), "plant": LAG},
        {"pi": b.PID(1), "plant": Hybrid()},
    ],
)
def test_a_mixed_loop_repeats_its_simulation(blocks):
    d = chain(0.1, u=b.Playback(np.eye(40)[1]), e=b.Sum("+-"), **blocks)
    d.connect("plant", "e.u2")
    port = f"{list(blocks)[-1]}.y"
    found = linearise(d, "u.y", port)
    expected = simulate(d, 40)[port][1:].ravel()
    np.testing.assert_allclose(
        impulse_response(found, 39).ravel(), expected, atol=2e-7
    )  # the history's error
    sampled = control.ss(found.A, found.B, found.C, found.D, 0.1)(np.exp(0.2j * np.pi * HERTZ))
    np.testing.assert_allclose(found.response(HERTZ).ravel(), sampled)


@restless
def test_a_digital_link_is_a_wire():
    found = linearise(coded, "controller.u", "filter.x")
    assert found.A.shape == (8, 8)
    expected = to_state_space(
        feeder_loop().replace("filter", coded["filter"]), "controller.u", "filter.x"
    )
    np.testing.assert_allclose(impulse_response(found, 9), impulse_response(expected, 9), atol=1e-9)
    with pytest.raises(ValueError, match="'adc' works on bits"):
        linearise(chain(0.1, u=b.Constant(0), adc=b.Quantiser(4, 1), m=b.BPSK()), "u.y", "m.y")


MODEL = models.LinearModel([[0.9, 0.2], [0, 0.7]], [0, 1], [1, 0], Q=0.1, dt=0.1)


@pytest.mark.parametrize(
    ("blocks", "port"),
    [
        ({"link": b.DelayedLink(2), "filter": b.TimestampedFilter(MODEL, 1, 3)}, "filter.x"),
        ({"filter": b.KalmanFilter(MODEL, 1, gate=0.9999, residuals=True)}, "filter.innovation"),
    ],
)
def test_filters_have_their_steady_gain(blocks, port):
    d = chain(0.1, u=b.Playback(np.eye(120)[100]), **blocks)
    d.connect("u", "filter.u")
    if "link" in blocks:
        d.connect("link.age", "filter.age")
    found = impulse_response(linearise(d, "u.y", port), 20)[:, :, 0]
    np.testing.assert_allclose(found, simulate(d, 120)[port][100:], atol=1e-9)


@restless
@pytest.mark.parametrize("nonlinear", [b.ExtendedKalmanFilter, b.UnscentedKalmanFilter])
def test_a_nonlinear_filter_has_the_gain_of_its_covariance(nonlinear, monkeypatch):
    monkeypatch.setattr("gridloop.solver.stepping.choice.may_compile", lambda: False)
    model = models.NonlinearModel(
        lambda x, u: MODEL.A @ x + MODEL.B @ u, len(MODEL.A), inputs=1, C=MODEL.C, Q=MODEL.Q, dt=0.1
    )
    P = control.dare(MODEL.A.T, MODEL.C.T, MODEL.Q, 1)[0]

    def responses(kind, model=MODEL, at=None):
        d = chain(0.1, u=b.Constant(0), filter=kind(model, 1, P0=P))
        d.connect("u", "filter.u")
        return impulse_response(linearise(d, "u.y", "filter.x", at=at), 9)

    np.testing.assert_allclose(responses(nonlinear), responses(b.KalmanFilter), 1e-6)
    np.testing.assert_allclose(responses(nonlinear, model, 1), responses(b.KalmanFilter), 1e-6)
    with pytest.raises(ValueError, match="no sigma points"):
        responses(b.UnscentedKalmanFilter, model)


def test_an_extended_filter_has_its_gate_open_and_passes_u_through_h():
    """x = x- + K (y - x- - 2 u) with K = 1 / 2, and readings so sharp that a nudge is far out."""
    model = models.NonlinearModel(
        lambda x, u: 0 * x, 1, inputs=1, h=lambda x, u: x + 2 * u, Q=1e-14
    )
    estimator = b.ExtendedKalmanFilter(model, 1e-14, P0=1e-14, gate=0.99)
    d = chain(y=b.Constant(2), filter=estimator)
    d.connect(d.add("u", b.Constant(1)), "filter.u")
    np.testing.assert_allclose(linearise(d, ["y.y", "u.y"], "filter.x").D, [[0.5, -1]], 1e-6)


def test_a_users_ring_buffer_is_doubted():
    class Ring(b.Block):
        u = b.Input(b.Real, 1, feedthrough=False)
        y = b.Output(b.Real, 1)
        past = b.State(0, 3)

        def output(self):
            self.y[0] = self.past[self.step % 3]

        def update(self):
            self.past[self.step % 3] = self.u[0]

    with pytest.warns(UserWarning, match="'block' change from step to step"):
        at_level(0, Ring())


def test_a_users_link_delivers():
    class Radio(b.Block):
        u = b.Input(b.Packet)
        y = b.Output(b.Packet)
        draw = b.Noise(1, distribution="uniform")

        def output(self):
            self.y[:] = np.nan if self.draw[0] < 0.2 else self.u

    assert at_level(1, Radio()).D.item() == pytest.approx(1)


def test_bad_requests_are_named():
    d = Diagram(0.1)
    d.add("u", b.Constant(0))
    d.add("fast", b.Delay())
    d.add("slow", b.Delay(), period=0.2)
    d.chain(*d)
    with pytest.raises(ValueError, match="different rates.*'slow' every 0.2 s"):
        linearise(d, "u.y", "slow.y")
    with pytest.raises(ValueError, match="no port 'fats.y'"):
        linearise(d, "u.y", "fats.y")
    with pytest.raises(ValueError, match="at must be"):
        linearise(d, "u.y", "fast.y", at=-1)
    with pytest.raises(ValueError, match="'block' is not known to be linear.*Use linearise"):
        to_state_space(chain(0.1, u=b.Constant(0), block=b.DeadZone(1)), "u.y", "block.y")


def test_the_bode_plot_shows_the_response():
    upper, lower = at_level(0, LAG).plot().axes
    hertz, decibels = upper.lines[0].get_data()
    np.testing.assert_allclose(decibels, -10 * np.log10(1 + (2 * np.pi * hertz) ** 2))
    np.testing.assert_allclose(
        lower.lines[0].get_ydata(), -np.degrees(np.arctan(2 * np.pi * hertz))
    )


def test_a_run_that_diverges_on_the_way_to_the_point_says_so():
    d = chain(1, u=b.Constant(1), x=b.TransferFunction([1], [1, -1e10]))
    with pytest.raises(SimulationError, match="'x'"):
        linearise(d, "u.y", "x.y", at=100)


@pytest.mark.parametrize("u", [0.3, 2, 2.5, 2.9])
def test_rounding_that_agrees_by_chance_is_no_slope(u):
    d = chain(u=b.Constant(u), table=b.Lookup([0, 1, 3], [0, 10, 0]))
    assert linearise(d, "u.y", "table.y").D.item() == pytest.approx(10 if u < 1 else -5, rel=1e-9)


@pytest.mark.parametrize("kind", [b.StackedFilter, b.NeighbourSumFilter])
def test_a_filter_whose_gain_has_not_settled_is_said(kind):
    model = LinearModel(0.5, B=1, Q=1)
    d = chain(u=b.Constant(0), plant=b.Plant(model), sensor=b.Sensor(1, 1), filter=kind(model, 1))
    d.connect("u", "filter.u")
    with pytest.warns(UserWarning, match="not at rest.*'filter'"):
        linearise(d, "u.y", "filter.x")
    P = (0.25 + np.sqrt(0.25**2 + 4)) / 2  # the Riccati equation's root
    poles = np.linalg.eigvals(linearise(d, "u.y", "filter.x", at=60).A)
    assert abs(poles - 0.5 / (1 + P)).min() < 1e-9


def test_memory_in_an_output_is_a_state():
    class Lag(b.Block):
        u = b.Input(b.Real, 1)
        y = b.Output(b.Real, 1)

        def output(self):
            self.y[0] = 0.9 * self.y[0] + 0.1 * self.u[0]

    system = linearise(chain(0.1, u=b.Constant(0), lag=Lag()), "u.y", "lag.y")
    z = np.exp(2j * np.pi * np.array([0, 1]) * 0.1)
    assert system.response([0, 1]).ravel() == pytest.approx(0.1 * z / (z - 0.9))
