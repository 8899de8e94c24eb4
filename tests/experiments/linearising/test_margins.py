import control
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples import frequency_control as study
from gridloop.experiments import margins, power_system
from gridloop.solver import simulate
from support import chain

s, INF = control.tf("s"), np.inf


def loop(dt=0.1, size=1, **blocks):
    """These blocks in negative feedback, from error.y."""
    d = chain(dt, reference=b.Constant(np.zeros(size)), error=b.Sum("+-"), **blocks)
    d.connect(list(blocks)[-1], "error.u2")
    return d


def of(d, cut="error.y", **options):
    found = margins(d, cut, **options)
    return found.gain, found.phase, found.delay


def by_control(system):
    gains, lags, _, _, crossings, _ = control.stability_margins(system, returnall=True)
    lags = lags % 360
    delays = np.radians(lags) / crossings
    return [min(values, default=INF) for values in (gains[gains > 1], lags, delays)]


@pytest.mark.parametrize(
    "system",
    [
        4 / (s + 1) ** 3,
        0.5 / (s + 1),
        1 / (s * (s + 1)),
        (s + 0.2) / (s**2 * (0.1 * s + 1) ** 2),
        20 * (s + 1) ** 2 / (s**3 * (0.01 * s + 1) ** 2),  # conditionally stable
        3 / ((s - 1) * (0.1 * s + 1) ** 2),  # unstable when open
        0.3 / s * (s**2 + 0.1 * s + 9) / (s**2 + 0.02 * s + 10) / (0.02 * s + 1),  # three crossings
        1e-4 * s / (s**2 + 2e-5 * s + 49) / (0.01 * s + 1) ** 3,  # a narrow resonance
        1.0001 * 0.5 * s / (s**2 + 0.5 * s + 3),  # which barely passes 1
        1e-4 / (s * (1e3 * s + 1) * (1e-5 * s + 1)),
        -0.4 / (s + 1),
    ],
    ids=range(11),
)
def test_python_control_agrees(system):
    assert of(loop(plant=b.from_system(system))) == pytest.approx(by_control(system), rel=1e-4)


@pytest.mark.parametrize("seconds", [1e-4, 0.3, 0.7])
def test_an_integrator_behind_a_delay(seconds):
    d = loop(late=b.TransportDelay(seconds), plant=b.from_system(2 / s))
    expected = np.pi / 4 / seconds, 90 - np.degrees(2 * seconds), np.pi / 4 - seconds
    for cut in "error.y", "late.y", "plant.u", "plant.y":
        assert of(d, cut) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("lag", [0, 1e-6])
def test_a_delay_that_turns_without_end(lag):
    d = loop(late=b.TransportDelay(2), plant=b.ContinuousTransferFunction([0.5], [lag, 1]))
    assert of(d) == pytest.approx((2, INF, INF), rel=1e-6)


def test_a_resonance_many_turns_away_sets_the_gain():
    plant = 0.1 / (s + 1) + 0.004 * s / (s**2 + 0.01 * s + 1e4)
    w = np.linspace(99.9, 100.1, 400_001)
    L = plant(1j * w) * np.exp(-30j * w)
    peak = -L.real[np.flatnonzero(np.diff(np.sign(L.imag)))].min()
    d = loop(late=b.TransportDelay(30), plant=b.from_system(plant))
    assert of(d) == pytest.approx((1 / peak, INF, INF), rel=1e-3)


def test_a_weak_inner_delay_leaves_the_gain_unbounded():
    d = loop(inner=b.Sum("+-"), lag=b.from_system(2 / (s + 2)), plant=b.from_system(1 / (s + 1)))
    d.add("late", b.TransportDelay(1))
    d.add("back", b.Gain(0.8))
    d.chain("lag", "late", "back", "inner.u2")
    assert of(d)[0] == INF  # 1 / L has the imaginary part 3 w + 1.6 (w cos w - sin w) > 0


def test_at_a_coarse_step_the_delay_is_that_of_the_sampled_system():
    """With the delay T, z^2 + (k (1 - T) - 1) z + k T has roots on the circle at k T = 1."""
    d = loop(1, pi=b.PID(1.5), plant=b.from_system(1 / s))
    assert margins(d, "pi.y").delay == pytest.approx(2 / 3, rel=1e-6)


def test_a_resonance_that_the_samples_hide_still_limits_the_delay():
    plant = b.ContinuousStateSpace([[0, 1], [-9, -0.2]], [0, 1], [0, 0.3], x0=[1, 0])
    d = loop(1, pi=b.PID(1), plant=plant)
    edge = margins(d, "plant.u").delay
    for share in 0.9, 1.1:
        late = d.insert("late", b.TransportDelay(share * edge), before="plant.u")
        y = abs(simulate(late, 1000)["plant.y"])
        assert (y[-100:].max() > y[100:200].max()) == (share > 1)


def test_feedthrough_all_round_takes_no_delay():
    d = loop(solve=b.SolveLoop(), plant=b.from_system(2 * (s + 2) / (s + 1)))
    assert of(d) == (INF, INF, 0)


@pytest.mark.parametrize("steps", [0, 3, 300])
def test_a_discrete_loop(steps):
    k = 0.5 / (steps + 1)
    d = loop(late=b.Delay(steps), plant=b.TransferFunction([k], [1, -1]))
    angle = 2 * np.arcsin(k / 2)
    lag = np.pi / 2 - (steps + 0.5) * angle
    expected = 2 * np.sin(np.pi / (4 * steps + 2)) / k, np.degrees(lag), 0.1 * lag / angle
    assert of(d) == pytest.approx(expected, rel=1e-7)


def test_a_vector_takes_the_same_on_each_element():
    K = np.array([[1.0, 0.5], [-0.5, 1.0]])  # its eigenvalues are 1 ± 0.5j
    d = loop(size=2, mix=b.Gain(K), late=b.TransportDelay(0.2), plant=b.from_system(1 / s))
    size, room = abs(1 + 0.5j), np.pi / 2 - np.arctan(0.5)
    expected = room / 0.2 / size, np.degrees(room - 0.2 * size), room / size - 0.2
    assert of(d) == pytest.approx(expected, rel=1e-7)


def mixed(seconds=0.23):
    return loop(
        link=b.LossyLink(1),
        hold=b.HoldLast(),
        late=b.TransportDelay(seconds),
        pi=b.ContinuousPID(1.5, 0.5),
        plant=b.ContinuousStateSpace([[-1, 1], [0, -3]], [0, 3], [1, 0], x0=[1, 0]),
        sensor=b.TransportDelay(0.07),
    )


def growth(d):
    y = simulate(d, 1200, record="plant.y")["plant.y"].reshape(3, -1)
    return np.ptp(y[2]) / np.ptp(y[1])


@pytest.mark.parametrize("cut", ["error.y", "hold.y", "late.y", "pi.y", "plant.y"])
def test_any_wire_of_a_mixed_loop_is_at_the_edge_in_simulation(cut):
    gain, _, delay = found = of(mixed(), cut)
    assert found == pytest.approx(of(mixed(), "link.y"), rel=1e-6)
    scaled = (mixed().insert("more", b.Gain(gain * k), after="pi") for k in (0.995, 1.005))
    assert growth(next(scaled)) < 1 < growth(next(scaled))
    assert growth(mixed(0.23 + 0.995 * delay)) < 1 < growth(mixed(0.23 + 1.005 * delay))


def test_an_inner_loop_may_swing_faster_than_the_steps():
    d = loop(dt=0.5, slow=b.PID(1e-4), inner=b.Sum("+-"), plant=b.from_system(10 / s))
    d.connect("plant", "inner.u2")
    assert of(d, "inner.u2")[1:] == pytest.approx((90, np.pi / 20), rel=1e-2)


@pytest.mark.parametrize(
    "blocks",
    [
        {"plant": b.from_system(9 / (s + 1) ** 3)},
        {"plant": b.from_system(8 / (s + 1) ** 3)},
        {"plant": b.from_system(1 / s**2)},
        {"plant": b.from_system(-1 / (s + 1))},
        {"late": b.TransportDelay(0.79), "plant": b.from_system(2 / s)},
        {"late": b.TransportDelay(40), "plant": b.from_system(2 / (s + 1))},
        {"late": b.TransportDelay(1), "plant": b.Gain(1.1)},
        {"pi": b.from_system((s - 1) / (s + 1)), "plant": b.from_system(1 / (s - 1))},
        {"plant": b.TransferFunction([2.1], [1, -1])},
        {"pi": b.PID(2), "late": b.TransportDelay(0.75), "plant": b.from_system(1 / s)},
    ],
)
def test_an_unstable_loop_is_refused(blocks):
    with pytest.raises(ValueError, match="error.y is already unstable"):
        margins(loop(**blocks), "error.y")


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_mode_at_0_that_the_wire_cannot_move_is_left_out(dt):
    def integrators(A, B, C):
        d = loop(0.05, late=b.TransportDelay(0.3), plant=b.ContinuousStateSpace(A, B, C))
        return d.insert("sample", b.PID(1), after="error") if dt else d

    twice = integrators(np.zeros((2, 2)), [1, 3], [0.5, 0.5])
    assert of(twice) == pytest.approx(of(integrators(0, 2, 1)), rel=1e-7)


def areas():
    def area(**machines):
        d = study.area(0.1, 0.2, 1.23, **machines)
        d = d.insert("rate", b.ContinuousRateLimit(0.5), after="turbine")
        d = d.insert("dead", b.DeadZone(lower=-0.02, upper=-0.01), after="droop")
        d = d.insert("hold", b.HoldLast(), after="error")
        return d.insert("link", b.LossyLink(0.7), after="error")

    return study.tied(area(**study.first), area(**study.second))


def test_two_areas_with_limits_have_the_margins_of_their_linear_part():
    d = areas()
    plain = d.without("area1/rate", "area2/rate", "area1/dead", "area2/dead")
    assert of(d, "area1/pi.y", at=400) == pytest.approx(of(plain, "area1/hold.y"), rel=1e-6)


def test_a_loop_that_a_dead_band_opens_says_so():
    d = loop(play=b.Backlash(0.1), plant=b.from_system(1 / (s + 1)))
    with pytest.warns(UserWarning, match=r"open at 0 s.*d.without\('play'\)"):
        assert of(d) == (INF, INF, INF)


def test_a_wire_that_has_no_margins_is_named():
    d = loop(plant=b.from_system(1 / s))
    with pytest.raises(ValueError, match="reference.y lies in no loop"):
        margins(d, "reference.y")
    with pytest.raises(ValueError, match="no port 'plant.z'"):
        margins(d, "plant.z")


def test_machines_that_drift_together_are_not_refused():
    class Machines(b.Block):
        u = b.Input(b.Real, 1, feedthrough=False)
        y = b.Output(b.Real, 1)
        x = b.State(np.array([0.7, 0.3, 0, 0]))  # two angles and two speeds
        dx = b.Derivative(x)

        def output(self):
            self.y[0] = self.x[2]

        def derivative(self):
            flow = 5 * (np.sin(self.x[0] - self.x[1]) - np.sin(0.4))
            self.dx[:] = self.x[2], self.x[3], self.u[0] - flow - self.x[2], flow - self.x[3]

    k = 5 * np.cos(0.4)
    linear = b.ContinuousStateSpace([[0, 1, -1], [-k, -1, 0], [k, 0, -1]], [0, 1, 0], [0, 1, 0])
    found, expected = (
        of(loop(pi=b.ContinuousPID(2, 0.5), late=b.TransportDelay(0.1), plant=plant))
        for plant in (Machines(), linear)
    )
    assert found == pytest.approx(expected, rel=1e-6)


def classical(tmp_path, K, **options):
    """Kundur's machines with no damping or governors, and their speeds fed to their power."""
    (tmp_path / "k.dyr").write_text("".join(f"{bus} 'GENCLS' 1 6.5 0 /\n" for bus in range(1, 5)))
    grid = models.load_grid("kundur", dynamics=tmp_path / "k.dyr")
    d = Diagram(0.1)
    d.add("grid", power_system(grid, inputs=["pref"], **options))
    d.add("gain", b.Gain(K))
    d.add("late", b.TransportDelay(0.05))
    d.chain("grid.speed", "gain", "late", "grid.pref")
    return d


def test_a_vector_whose_terms_cancel_has_the_margins_of_the_one_wire_that_it_feeds(tmp_path):
    d = classical(tmp_path, np.outer([1, 0, 0, 0], [-7.5, 2.5, 2.5, 2.5]))
    assert of(d, "gain.u") == pytest.approx(of(d, "gain.y"), rel=1e-6)


def test_a_double_mode_at_0_that_the_wire_cannot_move_is_not_refused(tmp_path):
    # Feedback of the speeds less their mean leaves the common speed free, and acts alike otherwise.
    free, held = (classical(tmp_path, k - 10 * np.eye(4), nominal_speed=True) for k in (2.5, 0))
    assert of(free, "gain.y") == pytest.approx(of(held, "gain.y"), rel=1e-3)


def test_a_grid_is_not_blamed_for_the_signals_that_it_never_reads(tmp_path):
    with pytest.raises(ValueError, match=r"so it has no margins\. linearise"):
        margins(classical(tmp_path, 10), "gain.y")
