import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import respond, simulate
from support import chain

U = np.random.default_rng(0).normal(size=(30, 3))


@pytest.mark.parametrize("dt", [1, 0.1, 0.005, 1e-4, 0.0015])
def test_the_window_is_exact_whatever_the_rounding(dt):
    for first in range(1, 20):
        attack = b.BiasAttack([1, 2], elements=[2, 0], start=first * dt, stop=(first + 7) * dt)
        expected = U.copy()
        expected[first : first + 7] += [2, 0, 1]
        np.testing.assert_array_equal(respond(attack, dt=dt, u=U)["y"], expected)


def test_ramp_and_replay():
    ramp = respond(b.RampAttack(4, start=1), dt=0.5, u=U)["y"]
    np.testing.assert_allclose(ramp - U, np.maximum(2 * np.arange(30) - 4, 0)[:, None] + 0 * U)
    replay = respond(b.ReplayAttack(4, elements=[1], start=10, stop=21), u=U)["y"]
    np.testing.assert_array_equal(
        replay[:, 1], np.r_[U[:10, 1], np.tile(U[6:10, 1], 3)[:11], U[21:, 1]]
    )
    np.testing.assert_array_equal(replay[:, [0, 2]], U[:, [0, 2]])


def test_a_lost_value_stays_lost():
    for attack in (b.BiasAttack(1), b.RampAttack(1), b.RandomAttack(1)):
        assert np.isnan(respond(attack, u=[1, np.nan])["y"]).ravel().tolist() == [False, True]


def test_flips_are_distinct_and_uniform():
    y = respond(b.SymbolAttack(flips=3, start=1), u=np.ones((20_001, 5)))["y"]
    assert (y[0] == 1).all()
    assert ((y[1:] == -1).sum(axis=1) == 3).all()
    np.testing.assert_allclose((y[1:] == -1).mean(axis=0), 0.6, atol=0.015)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.BiasAttack(1, elements=[3]), "elements must be from 0 to 2"),
        (lambda: b.BiasAttack(1, elements=[1, 1]), "different elements"),
        (lambda: b.BiasAttack([1, 2]), "bias must be one number or 3"),
        (lambda: b.BiasAttack(1, start=2, stop=1), "start must be from 0 to stop"),
        (lambda: b.RandomAttack(-1), "deviation must not be negative"),
        (lambda: b.ReplayAttack(5, start=2), "start must be at least length"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        simulate(chain(data=b.Playback(U), attack=make()), 3)


@pytest.mark.parametrize(
    ("attack", "reason"),
    [
        (b.BiasAttack(1, start=4.5), "starts at 4.5 s, after its last step at 4 s"),
        (b.DenialOfService(start=50), "starts at 50 s"),
        (b.RampAttack(1, start=1.2, stop=1.8), "holds none of its steps"),
        (b.DenialOfService(start=1.2, stop=1.8, every=2), "holds none of its steps"),
    ],
)
def test_an_attack_that_never_acts_says_so(attack, reason):
    with pytest.warns(UserWarning, match=reason):
        assert respond(attack, u=np.ones(5))["y"].sum() == 5


def test_an_attack_that_acts_late_or_is_switched_off_does_not():
    assert respond(b.BiasAttack(1, start=4), u=np.zeros(5))["y"].sum() == 1
    assert respond(b.BiasAttack(1, start=np.inf), u=np.zeros(5))["y"].sum() == 0
    assert np.isnan(
        respond(b.DenialOfService(start=0.2, stop=0.8, every=1.5), u=np.ones(5))["y"]
    ).any()
