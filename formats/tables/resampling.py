"""Interpolating uneven samples onto even steps, except across gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridloop.checks import Array
from gridloop.checks.memory import require_room
from gridloop.formats.tables.samples import Samples

_NEIGHBOURS = 20  # the intervals on each side by which one is judged
_MISSED = 1.8  # times the usual interval; a missing row makes 2, less the jitter
_RUN = 5  # so many like intervals in a row are a slower rate, and no gaps
_ON_STEP = 0.01  # steps; times are written with few digits


def resampled(samples: Samples, elapsed: Array, dt: float) -> tuple[Array, Array]:
    """The values at each step up to the last sample, and those steps."""
    values, position = samples.values, elapsed / dt
    if len(values) == 1:
        return values, np.zeros(1, np.int64)
    size = 8 * (position[-1] + 1) * (4 * values.shape[1] + 6)
    require_room(f"resampling {samples.places.source}", size, f"Check dt={dt:g} and the time_unit.")
    lengths = np.diff(position)
    near = _ON_STEP * min(1.0, float(np.median(lengths)))
    steps = np.arange(int(position[-1] + near) + 1)
    row = np.minimum(np.searchsorted(position, steps + 1e-9, "right") - 1, len(lengths) - 1)
    share = np.clip((steps - position[row]) / lengths[row], 0, 1)[:, None]
    # Up to an event the line leads to the value before it, so that a jump stays a jump.
    approached = values.copy()
    approached[samples.events] = samples.before_events
    found = values[row] + share * (approached[row + 1] - values[row])
    gap = _gaps(lengths)
    if samples.places.periods is not None:
        gap &= lengths * dt > _MISSED * samples.places.periods[1:]
    found[gap[row]] = np.nan
    # A sample on a step counts even if its neighbour is lost.
    nearest = row + (share[:, 0] > 0.5)
    off = np.abs(position[nearest] - steps)[:, None]
    found = np.where((off < 1e-9) | (np.isnan(found) & (off < near)), values[nearest], found)
    return found, steps


def _gaps(lengths: Array) -> Array:
    """Whether each interval is too long for its neighbours on both sides."""
    from scipy.ndimage import minimum_filter1d

    stretch = np.r_[0, np.cumsum(np.abs(np.log(lengths[1:] / lengths[:-1])) > 0.25)]
    long = lengths > 1.5 * minimum_filter1d(lengths, 2 * _NEIGHBOURS + 1)
    doubtful = np.flatnonzero(long & (np.bincount(stretch)[stretch] < _RUN))
    windows = sliding_window_view(np.pad(lengths, _NEIGHBOURS, constant_values=np.nan), _NEIGHBOURS)
    before, after = windows[doubtful], windows[doubtful + _NEIGHBOURS + 1]
    gap, own = np.zeros(len(lengths), bool), lengths[doubtful]
    slack = min(0.25, 0.02 + 0.015 * len(lengths))  # a few intervals may look steady by chance
    longest = np.fmax(_longest(before, own, slack), _longest(after, own, slack))
    gap[doubtful] = own > np.fmin(longest, 1.5 * _period_under_losses(lengths))
    return gap


def _period_under_losses(lengths: Array) -> float:
    """The one period of a record that has lost single rows here and there. NaN for any other."""
    shortest = np.quantile(lengths, 0.2, method="lower")
    period = lengths[np.abs(lengths / shortest - 1) < 0.45].mean()
    periods = np.maximum(np.rint(lengths / period), 1)
    steady = len(lengths) > 30 and (np.abs(lengths / period - periods) < 0.3).mean() > 0.95
    return float(period) if steady and (periods == 2).sum() > (periods > 3).sum() else np.nan


def _longest(neighbours: Array, own: Array, slack: float) -> Array:
    """For each row of intervals in steps, the longest that is usual among them. NaN for none."""
    ordered, count = np.sort(neighbours), np.isfinite(neighbours).sum(axis=1)
    low, middle, high = (ordered[np.arange(len(own)), (count - 1) * q // 4] for q in (1, 2, 3))
    # At a steady rate every interval is a whole number of periods, even where rows are missing.
    steady = np.zeros(len(own), bool)
    period = middle
    for candidate in low, middle:
        ratios = np.c_[neighbours, own] / candidate[:, None]
        whole = np.abs(ratios - np.maximum(np.rint(ratios), 1)) < slack
        fits = ~steady & (whole.sum(axis=1) >= 0.85 * (count + 1))
        fits &= (np.abs(ratios - 1) < slack).sum(axis=1) >= 0.4 * count
        period, steady = np.where(fits, candidate, period), steady | fits
    uneven = np.maximum(np.maximum(high + 5 * (high - low), 3 * middle), 1.5)
    return np.asarray(np.where(steady, _MISSED * period, uneven))
