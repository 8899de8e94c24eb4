import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop.diagrams.description import parameters
from support import replayed


def resampled(t, values, dt):
    return replayed(b.Recording(np.c_[t, values], time=0, resample=True), dt)


rng = np.random.default_rng(0)
INTERVALS = {
    "shifted at an event": [1] * 7 + [0.5, 0.667] + [1] * 11,
    "jitter": rng.uniform(0.5, 1.5, 200),
    "a rate that drifts": np.linspace(0.9, 1.1, 200),
    "a slower rate": [1] * 30 + [20] * 6 + [1] * 30,
    "a solver's steps": [*(0.01 * 2.0 ** np.arange(9)), 3, 3, 2.2, 3] * 3,
    "few": [0.3, 0.7, 0.2, 0.8],
}


@pytest.mark.parametrize("kind", INTERVALS)
@pytest.mark.parametrize("dt", [0.3, 1, 2.5])
def test_it_is_numpys_interpolation(kind, dt):
    t = 7 + np.cumsum([0, *INTERVALS[kind]])
    steps = 7 + dt * np.arange((t[-1] - 7 + 1e-6) // dt + 1)
    y = resampled(t, np.sin(t), dt).ravel()
    np.testing.assert_allclose(y, np.interp(steps, t, np.sin(t)), atol=1e-12)


@pytest.mark.parametrize(("jitter", "delivery"), [(0, 0.85), (0.05, 0.5), (0.15, 0.85)])
@pytest.mark.parametrize("dt", [0.4, 1, 3])
def test_missing_rows_stay_lost(jitter, delivery, dt):
    rng = np.random.default_rng(1)
    kept = np.flatnonzero(np.r_[True, rng.random(300) < delivery])
    t = kept + rng.uniform(-jitter, jitter, len(kept)) * (kept > 0)
    y = resampled(t, t, dt).ravel()
    steps = dt * np.arange(len(y))
    off = np.abs(steps[:, None] - t).min(axis=1)
    within = np.isin(np.searchsorted(t, steps), np.flatnonzero(np.diff(kept) > 1) + 1)
    assert np.isnan(y[within & (off > 0.011)]).all()
    assert not np.isnan(y[~within | (off < 0.003)]).any()
    np.testing.assert_allclose(y[~np.isnan(y)], steps[~np.isnan(y)], atol=0.011)


def test_a_pause_among_uneven_samples_stays_lost():
    t = np.cumsum([0, *INTERVALS["jitter"][:50], 8, *INTERVALS["jitter"][50:]])
    with pytest.warns(UserWarning, match="row 50: .* taken as a gap"):
        y = resampled(t, t, 1).ravel()
    assert np.flatnonzero(np.isnan(y)).tolist() == [k for k in range(300) if t[50] < k < t[51]]


@pytest.mark.parametrize("method", ["RK45", "BDF", "LSODA", "Radau"])
def test_a_solver_leaves_no_gap_unless_rows_are_cut_out(method):
    def slope(t, x):
        return [x[1], (t > 2) - 25 * x[0] - 4 * x[1]]

    t = solve_ivp(slope, (0, 10), [0, 0], method, rtol=1e-6, atol=1e-9).t
    np.testing.assert_allclose(resampled(t, t, 0.1).ravel(), np.arange(101) / 10, atol=1e-12)
    t = t[(t < 4) | (t > 6)]
    with pytest.warns(UserWarning, match="taken as a gap"):
        assert np.isnan(resampled(t, t, 0.1)[41:60]).all()


@pytest.mark.parametrize(("rate", "tick"), [(60, 0.01), (800, 1e-3), (8, 0.1), (50, 1 / 64)])
def test_rounded_stamps_leave_no_gap(rate, tick):
    t = np.rint(np.arange(401) / rate / tick) * tick
    y = resampled(t, t, 1 / rate).ravel()
    np.testing.assert_allclose(y, np.arange(len(y)) / rate, atol=0.01 / rate)
    assert len(y) >= 400


def test_rounding_that_may_be_regular_losses_is_told():
    t = np.round(np.arange(401) / 800, 3)
    with pytest.warns(UserWarning, match="taken as a gap"):
        assert np.isnan(resampled(t, t, 1e-3)).sum() == 100
    with pytest.warns(UserWarning, match="taken as no gap"):
        assert not np.isnan(resampled(t, t, 2e-3)).any()


@pytest.mark.parametrize("delivery", [0.7, 0.3, 0.1])
def test_any_share_of_a_grid_may_be_missing(delivery):
    kept = np.r_[True, np.random.default_rng(0).random(998) < delivery, True]
    t = np.flatnonzero(kept) * 0.02
    np.testing.assert_array_equal(np.isnan(resampled(t, t, 0.02)).ravel(), ~kept)


def test_too_few_rows_to_show_a_grid_are_told():
    t = [0, 3, 5, 9, 10, 14, 17]
    with pytest.warns(UserWarning, match="taken as no gap"):
        np.testing.assert_allclose(resampled(t, t, 1).ravel(), range(18))


def test_a_channel_that_is_wholly_lost_is_told():
    with pytest.warns(UserWarning, match="all of column 2 is lost"):
        resampled(range(6), [[1, np.nan], [np.nan, 2]] * 3, 2)


def test_a_lost_value_spoils_only_its_own_channel_and_intervals():
    y = resampled([0, 1, 2, 3], [[0, 0], [2, np.nan], [4, 2], [6, 4]], 0.5)
    np.testing.assert_array_equal(y.T, [range(7), [0, np.nan, np.nan, np.nan, 2, 3, 4]])


def test_a_jump_at_an_event_stays_a_jump():
    t, v = [0, 0.2, 0.5, 1.25, 1.25, 1.3, 1.5, 2], [0, 0.2, 0.5, 1.25, 9, 9, 9, 9]
    np.testing.assert_allclose(resampled(t, v, 0.5).ravel(), [0, 0.5, 1, 9, 9])
    with pytest.raises(ValueError, match="duplicate.*resample=True"):
        b.Recording(np.c_[t, v], time=0)


@pytest.mark.parametrize("intervals", [[1] * 7 + [0.5, 0.667] + [1] * 11, [0.7] * 9])
def test_the_refusal_offers_it(intervals):
    t = np.cumsum([0, *intervals])
    with pytest.raises(ValueError, match="resample=True"):
        replayed(b.Recording(np.c_[t, t], time=0), 1)


def test_it_needs_times():
    with pytest.raises(ValueError, match="resample=True needs times"):
        b.Recording([1, 2], resample=True)
    assert resampled([3], [5], 1).tolist() == [[5]]


def test_only_its_use_makes_another_diagram():
    assert "resample" not in parameters(b.Recording([[0, 1]], time=0))
    assert parameters(b.Recording([[0, 1]], time=0, resample=True))["resample"]
