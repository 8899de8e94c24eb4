"""Telling gaps from the long intervals that a solver, jitter or rounded stamps make."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridloop.checks import Array

MISSED = 1.8  # times the usual interval; a missing row makes 2, less the jitter
_NEIGHBOURS = 20  # the intervals on each side by which one is judged
_RUN = 5  # so many like intervals in a row are a slower rate, and no gaps


def find_gaps(lengths: Array) -> tuple[Array, Array, Array]:
    """Of intervals in steps: the gaps, which of them are guesses, and which may be gaps too."""
    stretch = np.r_[0, np.cumsum(np.abs(np.log(lengths[1:] / lengths[:-1])) > 0.25)]
    run, none = np.bincount(stretch)[stretch], np.zeros(len(lengths), bool)
    gap, guessed = _by_neighbours(lengths, run)
    if _is_a_solvers(lengths):
        return gap & _is_abrupt(lengths), ~none, none
    if (ticks := _ticks(lengths)) is None:
        # Too few rows are left to show a rate, but they may lie on its grid.
        exact = any(np.allclose(k, np.rint(k), 0, 1e-3) for k in (lengths, lengths / lengths.min()))
        long = (lengths > 1.5 * lengths.min()) & (run < _RUN) & ~gap
        return gap, guessed, long & (exact and len(lengths) >= _RUN)
    on_steps = abs(lengths.sum() / ticks.sum() - 1) < 0.01
    if regularity := _rounding(ticks, lengths):
        if on_steps:  # every fifth row may just as well be missing
            return gap, ticks == 2, none
        sure = regularity == 1 and _is_one_a_step(lengths[ticks <= 2])
        return (ticks > 2) & (run < _RUN), none, (ticks == 2) & (not sure)
    if ((ticks > 1) & (run < _RUN)).mean() > 0.2:  # too many losses for the neighbours to tell
        plain = on_steps or ((ticks == 1).mean() > 0.25 and not _is_one_a_step(lengths))
        return (ticks > 1) & (run < _NEIGHBOURS), none | (not plain), none
    return gap, guessed & ((ticks == 1).mean() < 0.5), none


def _is_a_solvers(lengths: Array) -> bool:
    """Whether the intervals take many sizes, and each is much like the last."""
    octaves = np.log2(lengths / lengths.min())
    varied = len(np.unique(np.rint(octaves))) > 4 and np.median(octaves) > 1.5
    return bool(varied and np.mean(np.diff(octaves) ** 2) < 1.2 * octaves.var())


def _is_abrupt(lengths: Array) -> Array:
    """A solver works up to a long step, or takes it at once as it starts."""
    padded = np.r_[0, 0, 0, lengths, 0]
    before, after = padded[2:-2], padded[4:]
    growing = before >= 3 * np.minimum(padded[:-4], padded[1:-3])
    return np.asarray((lengths > 3 * np.maximum(before, after)) & ~growing)


def _ticks(lengths: Array) -> Array | None:
    """The intervals as whole numbers of the shortest. None if they lie on no such grid."""
    shortest = lengths[lengths < 1.4 * lengths.min()]
    ratios = lengths / shortest.mean()
    ticks = np.maximum(np.rint(ratios), 1)
    fits = len(lengths) >= 10 and len(shortest) > 1 and (np.abs(ratios - ticks) < 0.2).mean() > 0.9
    return ticks if fits else None


def _is_one_a_step(lengths: Array) -> bool:
    return bool(abs(lengths.sum() - len(lengths)) < 1 + 0.002 * len(lengths))


def _rounding(ticks: Array, lengths: Array) -> float:
    """How regularly single and double ticks take turns, as on a coarse clock. 0 if they do not."""
    turns = np.diff(min(np.flatnonzero(ticks == 1), np.flatnonzero(ticks == 2), key=len))
    least = 2 if _is_one_a_step(lengths) and lengths.min() < 0.98 else 10
    if len(turns) < least or (ticks > 2).mean() > 0.1 or np.median(turns) < 1.5:
        return 0
    # Ties that round to even let the turns take three values, and not just two.
    regularity = float(np.convolve(np.bincount(turns), [1, 1, 1]).max() / len(turns))
    return regularity if regularity > 0.75 else 0


def _by_neighbours(lengths: Array, run: Array) -> tuple[Array, Array]:
    """Whether each interval is too long for those on both sides, and whether they keep no rate."""
    from scipy.ndimage import minimum_filter1d

    long = lengths > 1.5 * minimum_filter1d(lengths, 2 * _NEIGHBOURS + 1)
    doubtful = np.flatnonzero(long & (run < _RUN))
    windows = sliding_window_view(np.pad(lengths, _NEIGHBOURS, constant_values=np.nan), _NEIGHBOURS)
    before, after = windows[doubtful], windows[doubtful + _NEIGHBOURS + 1]
    (gap, guessed), own = np.zeros((2, len(lengths)), bool), lengths[doubtful]
    slack = min(0.25, 0.02 + 0.015 * len(lengths))  # a few intervals may look steady by chance
    longest, steady = zip(_longest(before, own, slack), _longest(after, own, slack), strict=True)
    period = _period_under_losses(lengths)
    gap[doubtful] = own > np.fmin(np.fmax(*longest), 1.5 * period)
    guessed[doubtful] = ~np.logical_or(*steady) & np.isnan(period)
    return gap, guessed


def _period_under_losses(lengths: Array) -> float:
    """The one period of a record that has lost single rows here and there. NaN for any other."""
    shortest = np.quantile(lengths, 0.2, method="lower")
    period = lengths[np.abs(lengths / shortest - 1) < 0.45].mean()
    periods = np.maximum(np.rint(lengths / period), 1)
    steady = len(lengths) > 30 and (np.abs(lengths / period - periods) < 0.3).mean() > 0.95
    return float(period) if steady and (periods == 2).sum() > (periods > 3).sum() else np.nan


def _longest(neighbours: Array, own: Array, slack: float) -> tuple[Array, Array]:
    """For each row of intervals, the longest that is usual (or NaN), and if they keep a rate."""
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
    return np.where(steady, MISSED * period, uneven), steady
