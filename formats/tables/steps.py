"""Putting samples on their nearest steps."""

from dataclasses import replace

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables.table import Table
from gridloop.formats.tables.times import spacing

_MOST_OFF, _MOST_OFF_RMS = 0.45, 0.25  # steps; at a wrong rate the offsets have an RMS of 0.29
_CROWDED = 0.06  # steps between the rows that a simulator writes around an event


def placed(table: Table, elapsed: Array, events: Array, dt: float) -> tuple[Array, Array]:
    """The rows that are replayed, and their steps.

    Where all else lies exactly on the steps, a simulator's extra rows between them are left out:
    those at and around its events, and the one at its end time.
    """
    try:
        return np.arange(len(elapsed)), _steps(table, elapsed, dt)
    except ValueError:
        position = elapsed / dt
        steps = np.rint(position)
        whole = np.abs(position - steps) < 0.01
        whole[1:] &= ~whole[:-1] | (np.diff(steps) > 0)
        extra, rows = np.flatnonzero(~whole), np.flatnonzero(whole)
        complete = len(rows) > 2 and (np.diff(steps[rows]) == 1).mean() > 0.5
        ends = position[-1] < steps[rows[-1]] + 1
        if not (complete and ends and np.isin(extra, [*events, len(elapsed) - 1]).all()):
            rows = _uncrowded(position)
            if len(rows) == len(elapsed):
                raise
            return rows, _steps(replace(table, lines=table.lines[rows]), elapsed[rows], dt)
        return rows, steps[rows].astype(np.int64)


def _uncrowded(position: Array) -> Array:
    """Of rows that crowd at one step the nearest to it, if such crowds are few and tight."""
    starts = np.flatnonzero(np.diff(position, prepend=-np.inf) > _CROWDED)
    ends, rows = np.r_[starts[1:], len(position)], starts.copy()
    crowds = np.flatnonzero(ends - starts > 1)
    tight = (position[ends - 1] - position[starts]).max() < 3 * _CROWDED
    if not tight or 4 * len(crowds) > len(starts):
        return np.arange(len(position))
    for crowd in crowds:
        near = position[starts[crowd] : ends[crowd]]
        due = near[0] if crowd == 0 else position[ends[crowd - 1] - 1]  # on the grid so far
        rows[crowd] += np.argmin(np.abs(near - due - np.rint(near - due)))
    return rows


def _steps(table: Table, elapsed: Array, dt: float) -> Array:
    """The nearest step of each sample, counted from the first."""
    position = elapsed / dt
    if position[-1] > 2**52:
        raise table.error(-1, f"this time is too far from the first for dt={dt:g}. Correct it.")
    # The grid is fitted to all the samples, since the first has its own jitter.
    position = position - np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
    steps = np.rint(position).astype(np.int64)
    off, gaps = np.abs(position - steps), np.diff(steps)
    single = np.diff(position)[gaps == 1]
    # Jitter cancels along an unbroken stretch of samples, except at its two ends.
    jitter = 0.6 * np.sqrt(1 + np.count_nonzero(gaps > 1))
    regular = len(single) > 0 and abs(single.mean() - 1) < 0.05 + jitter / len(single)
    regular = (regular or len(gaps) < 2) and np.sqrt(np.mean(off**2)) < _MOST_OFF_RMS
    bad = np.flatnonzero((off > _MOST_OFF) | np.r_[False, gaps == 0])
    if not regular or len(bad) > max(1, len(steps) // 50):
        usual = spacing(elapsed)
        raise table.error(
            max(bad[0], 1) if len(bad) else 1,
            f"the rate does not fit: samples are about {usual:.6g} s apart, but dt={dt:g}. Give "
            "the block that period, pass resample=True to interpolate, or name the time_unit. To "
            "take one row a step whatever its time, pass time=False.",
        )
    for row in bad[:1]:
        remedy = "Correct or remove it, or pass resample=True to interpolate."
        place = "halfway between two steps" if off[row] > _MOST_OFF else "on the last row's step"
        raise table.error(row, f"at dt={dt:g} this sample falls {place}. {remedy}")
    return np.asarray(steps - steps[0])
