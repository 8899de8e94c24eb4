"""Interpolating uneven samples onto even steps, except across gaps."""

import warnings

import numpy as np

from gridloop.checks import Array
from gridloop.checks.memory import require_room
from gridloop.formats.tables.gaps import MISSED, find_gaps
from gridloop.formats.tables.samples import Samples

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
    gap, guessed, doubtful = find_gaps(lengths)
    if samples.places.periods is not None:
        gap &= lengths * dt > MISSED * samples.places.periods[1:]
        guessed = doubtful = np.zeros_like(gap)
    found[gap[row]] = np.nan
    # A sample on a step counts even if its neighbour is lost.
    nearest = row + (share[:, 0] > 0.5)
    off = np.abs(position[nearest] - steps)[:, None]
    found = np.where((off < 1e-9) | (np.isnan(found) & (off < near)), values[nearest], found)
    lost = np.isnan(found)
    doubtful = doubtful & (len(samples.events) == 0)  # a simulator loses no rows
    _tell_of_guesses(samples, np.unique(row[(gap & guessed)[row] & lost.all(axis=1)]), doubtful)
    for c in np.flatnonzero(lost.all(axis=0) & ~np.isnan(values).all(axis=0)):
        warnings.warn(
            f"{samples.places.source}: all of {samples.layout.columns[samples.layout.channels[c]]} "
            "is lost, since each step is next to an empty cell or in a gap. Give it a Recording "
            "of its own, with only the rows in which it has values.",
            stacklevel=1,
        )
    return found, steps


def _tell_of_guesses(samples: Samples, gaps: Array, doubtful: Array) -> None:
    for rows, reading, remedy in (
        (gaps, "a gap, and its steps are lost", "interpolate with numpy.interp"),
        (np.flatnonzero(doubtful), "no gap, and is interpolated", "add the missing rows as NaN"),
    ):
        if len(rows):
            cause = f"the long interval after it is taken as {reading} ({len(rows)} in all)."
            doubt = samples.places.error(rows[0], f"{cause} If that is wrong, {remedy}.")
            warnings.warn(str(doubt), stacklevel=1)
