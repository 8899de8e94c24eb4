"""The filters for saturating sensors."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats

from gridloop import blocks as b
from gridloop.blocks.estimators.saturating.mills import mills
from gridloop.diagrams import Diagram
from gridloop.experiments import centralised, isolated, network
from gridloop.models import LinearModel
from gridloop.solver import respond, simulate
from support import ENGINES

FILTERS = [b.CensoredFilter, b.SkippingFilter]
OFFSETS = {"a": 0, "b": -2 * np.pi / 3, "c": 2 * np.pi / 3}
SCALAR = LinearModel(A=1)
rng = np.random.default_rng(0)
MODEL = LinearModel(0.9 * np.eye(4) + 0.1 * rng.normal(size=(4, 4)), np.ones(4), Q=0.2, dt=1e-3)
PHASES = [["ab", "c"], ["", "abc"], ["ca", ""], ["b", "a"], ["abc", "bc"]]
CONSTANT = [rng.normal(size=(len("".join(phases)), 4)) for phases in PHASES]
NOISES = [rng.uniform(0.1, 0.5, len(C)) for C in CONSTANT]
LIMITS = [rng.uniform(0.5, 3, len(C)) for C in CONSTANT]
KITE = nx.DiGraph({0: [1, 2], 1: [2], 2: [0], 3: [2], 4: []})


def posterior(m, s, y, R, r, engine="compiled"):
    out = respond(b.CensoredFilter(SCALAR, R, r, m, s), y=[y], engine=engine)
    return out["x"].item(), out["P"].item()


def by_quadrature(m, s, y, R, r):
    reach = 12 * np.sqrt(s)
    cuts = np.unique(np.r_[np.linspace(min(m, -r) - reach, max(m, r) + reach, 2000), -r, r])
    points, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(cuts)[:, None] / 2
    z = cuts[:-1, None] + half * (1 + points)
    log = -((z - m) ** 2) / s / 2 - (y - z.clip(-r, r)) ** 2 / R / 2
    mass = half * weights * np.exp(log - log.max())
    mean = np.average(z, weights=mass)
    return mean, np.average((z - mean) ** 2, weights=mass)


def by_skipping(m, s, y, R, r):
    return (m, s) if abs(m) > r else (m + s * (y - m) / (s + R), s * R / (s + R))


def transcription(moments, rotates, sensors, readings):
    """One channel at a time on the whole P, as the docstrings have it."""
    x, P, estimates = np.zeros(4), np.eye(4), []
    channels = []
    for i in sensors:
        read = [(pair, p) for pair, entry in enumerate(PHASES[i]) for p in entry]
        channels += [(pair, p, i, j) for j, (pair, p) in enumerate(read)]
    for k in range(len(readings[0])):
        for pair, p, i, j in sorted(channels, key=lambda channel: rotates * channel[0]):
            th = 2 * np.pi * 50 * k * MODEL.dt + OFFSETS[p]
            h = np.kron(np.eye(2)[pair], [np.cos(th), -np.sin(th)]) if rotates else CONSTANT[i][j]
            if not np.isnan(y := readings[i][k, j]):
                m, g, s = h @ x, P @ h, h @ P @ h
                mp, sp = moments(m, s, y, NOISES[i][j], LIMITS[i][j])
                x, P = x + g * (mp - m) / s, P - np.outer(g, g) * (s - sp) / s**2
        estimates.append(x)
        x, P = MODEL.A @ x + MODEL.B @ [0.3], MODEL.A @ P @ MODEL.A.T + MODEL.Q
    return np.array(estimates)


def nodes_of(kind, rotates):
    if rotates:
        table = zip(PHASES, NOISES, LIMITS, strict=True)
        return [kind(MODEL, R, r, phases=phases, frequency=50) for phases, R, r in table]
    models = [LinearModel(MODEL.A, MODEL.B, C, MODEL.Q, MODEL.dt) for C in CONSTANT]
    return list(map(kind, models, NOISES, LIMITS))


def lossy_readings(steps):
    rng = np.random.default_rng(1)
    readings = [rng.normal(size=(steps, len(C))) + 1 for C in CONSTANT]
    return [np.where(rng.random(y.shape) < 0.2, np.nan, y) for y in readings]


def estimates(estimator, readings):
    d = Diagram(MODEL.dt)
    d.add("estimator", estimator)
    d.connect(d.add("input", b.Constant(0.3)), "estimator.u")
    for i, y in enumerate(readings, 1):
        d.connect(d.add(f"readings {i}", b.Playback(y)), f"estimator.y{i}")
    return simulate(d, len(readings[0]), record="estimator.x")["estimator.x"]


def test_the_reference_posterior():
    assert posterior(1, 0.8, 1.5, 0.25, 1.2) == pytest.approx((1.565444, 0.377741), rel=1e-5)


def test_mills_ratio_against_scipy():
    a = np.r_[np.linspace(-12, 20, 4001), np.logspace(1, 200, 50)]
    expected = np.sqrt(np.pi / 2) * special.erfcx(a / np.sqrt(2))
    np.testing.assert_allclose(
        [M * np.exp(power) for M, power in map(mills, a)], expected, rtol=1e-13
    )


@pytest.mark.parametrize(("s", "R", "r"), [(0.8, 0.25, 1.2), (0.02, 0.3, 5), (30, 0.05, 0.1)])
def test_the_posterior_against_quadrature(s, R, r):
    for m, y in itertools.product([-20, -5.5, -1, 0, 0.4, 3.5, 5, 7], [-30, -5, -1, 0, 1.3, 4.8]):
        expected = by_quadrature(m, s, y, R, r)
        assert posterior(m, s, y, R, r) == pytest.approx(expected, rel=1e-8, abs=1e-11)


def test_an_exact_reading_at_the_limit_truncates_the_prior():
    expected = stats.truncnorm(1, np.inf, loc=0, scale=2).stats()
    assert posterior(0, 4, 2, 1e-16, 2) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_far_tails_stay_sound(engine):
    for s, R in itertools.product([0, 1e-30, 1e-6, 1, 1e12], [1e-12, 1, 1e12]):
        node = b.CensoredFilter(LinearModel(np.eye(25)), R, 1, [-1e9, -50, 0, 1, 1e4] * 5, s)
        out = respond(node, y=[np.repeat([-1e300, -1, 0, 1e3, 1e12], 5)], engine=engine)
        assert np.isfinite(out["x"]).all()
        assert np.diag(out["P"][0]).min() >= -1e-15 * s


def test_a_wild_reading_only_says_which_limit_was_passed():
    expected = stats.truncnorm(1, np.inf).stats()
    assert posterior(0, 1, 1e300, 0.25, 1) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", FILTERS)
def test_without_limits_it_is_the_kalman_filter(kind):
    model = LinearModel(MODEL.A, MODEL.B, CONSTANT[4], MODEL.Q)
    inputs = {"y": lossy_readings(40)[4], "u": np.sin(range(40))}
    expected = respond(b.KalmanFilter(model, NOISES[4], 1, 2), **inputs)
    for port, values in respond(kind(model, NOISES[4], np.inf, 1, 2), **inputs).items():
        np.testing.assert_allclose(values, expected[port], atol=1e-12)


@pytest.mark.parametrize("rotates", [True, False])
@pytest.mark.parametrize(
    ("kind", "moments"), [(b.CensoredFilter, by_quadrature), (b.SkippingFilter, by_skipping)]
)
def test_each_node_uses_just_what_it_hears(kind, moments, rotates):
    nodes, readings = nodes_of(kind, rotates), lossy_readings(8)
    for estimator, heard in [
        (network(KITE, nodes), {0: [0, 2], 1: [1, 0], 2: [2, 0, 1, 3], 4: [4]}),
        (isolated(nodes), {2: [2]}),
        (network(KITE, nodes, link=b.LossyLink(0)), {2: [2]}),
        (centralised(nodes), {3: range(5)}),
    ]:
        x = estimates(estimator, readings)
        for node, sensors in heard.items():
            expected = transcription(moments, rotates, sensors, readings)
            np.testing.assert_allclose(x[:, node], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": 0}, "R must be diagonal and above 0"),
        ({"R": np.eye(4) + 0.1}, "R must be diagonal"),
        ({"limit": 0}, "limit must be above 0"),
        ({"limit": [1, 2]}, "limit must be one number or 4"),
        ({"phases": ["ab"]}, "phases has 1 entries, but the model has 4 states"),
        ({"neighbours": [(1, 1)]}, r"must list \(phases, R, limit\)"),
        ({"neighbours": [(1, 1, 1)]}, "each C must have 4 columns"),
        ({"neighbours": [(["a", "b"], 1, -1)]}, r"in neighbours\[0\], limit must be above 0"),
        ({"neighbours": [(["a", "b"], 1, 1)]}, "some sensors have phases and others"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        b.CensoredFilter(MODEL, **{"R": 1, "limit": 1} | changes)


@pytest.mark.parametrize("build", [centralised, lambda nodes: network(np.ones((2, 2)), nodes)])
def test_nodes_must_share_a_frequency(build):
    nodes = [b.CensoredFilter(MODEL, 1, 1, phases=["a", "b"], frequency=f) for f in (50, 60)]
    with pytest.raises(ValueError, match="phases at one frequency"):
        build(nodes)
