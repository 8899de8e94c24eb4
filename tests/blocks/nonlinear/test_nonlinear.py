import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import respond, simulate
from support import ENGINES, chain

U = np.random.default_rng(0).normal(size=(50, 2))
LOSSY = np.where(np.arange(50)[:, None] % 7 == 0, np.nan, U)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("u", [U, LOSSY])
def test_saturation_and_dead_zone_split_the_input(u, engine):
    edge = np.array([0.5, 1])
    out = respond(b.Saturation(edge), u=u, engine=engine)
    assert_array_equal(out["y"], np.clip(u, -edge, edge))
    assert_array_equal(out["clipped"], abs(u) > edge)
    y = respond(b.DeadZone(edge), u=u, engine=engine)["y"]
    assert_array_equal(y, u - np.clip(u, -edge, edge))


@pytest.mark.parametrize("block", [b.Saturation(np.inf), b.DeadZone(0), b.RateLimit(np.inf)])
def test_each_can_be_turned_off(block):
    d = chain(u=b.Playback(U), block=block, real_only=b.Gain(1))
    assert_array_equal(simulate(d, 50)["real_only.y"], U)


def test_a_rate_limit_turns_a_step_into_a_ramp():
    y = respond(b.RateLimit([2, 5], initial=[0, 4]), u=np.ones((10, 2)), dt=0.1)["y"]
    t = 0.1 * np.arange(1, 11)
    assert_allclose(y.T, [np.minimum(2 * t, 1), np.maximum(4 - 5 * t, 1)])


def test_the_rate_is_per_second_at_a_slower_period():
    d = Diagram(0.1)
    d.connect(d.add("u", b.Constant(9)), d.add("limit", b.RateLimit(2), period=0.5))
    assert_allclose(simulate(d, 15)["limit.y"].ravel(), np.repeat([1, 2, 3], 5))


def test_a_dead_zone_in_a_loop_leaves_an_offset():
    d = chain(0.5, r=b.Step(), error=b.Sum("+-"), zone=b.DeadZone(0.2), x=b.Integrator())
    d.connect("x.y", "error.u2")
    assert_allclose(simulate(d, 20)["x.y"].ravel(), 0.8 * (1 - 0.5 ** np.arange(20)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Saturation(0), "limit must be above 0"),
        (lambda: b.DeadZone([1, -1]), "threshold must not be negative"),
        (lambda: b.RateLimit(-1), "rate must be above 0"),
        (lambda: respond(b.DeadZone([1, 2, 3]), u=U), "Make the sizes agree"),
        (lambda: chain(u=b.Playback(LOSSY), limit=b.RateLimit(1)), "HoldLast or ZeroFill"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_saturation_between_two_bounds():
    out = respond(b.Saturation(lower=-0.1, upper=0.5), u=[-1, 0.2, 1])
    assert (out["y"].ravel().tolist(), out["clipped"].ravel().tolist()) == (
        [-0.1, 0.2, 0.5],
        [1, 0, 1],
    )
    assert respond(b.Saturation(lower=[0, 2]), u=[[-1, 9]])["y"].tolist() == [[0, 9]]
    with pytest.raises(ValueError, match="Name the others: lower=, upper="):
        b.Saturation(-0.1, 0.5)
    with pytest.raises(ValueError, match="must be below upper"):
        b.Saturation(lower=1, upper=0)
