"""The times of a COMTRADE record, which states them twice: by its rates, and by its stamps."""

import numpy as np

from gridloop.checks import Array
from gridloop.formats.tables.table import Table

_TURNS = 2**16, 2**31, 2**32  # where recorders' counters wrap


def by_rates(numbers: Array, rates: list[tuple[float, int]]) -> tuple[Array, Array]:
    """The time of each sample, and the period of the segment that it belongs to."""
    hertz, ends = np.array(rates, float).T
    firsts = np.r_[1, ends[:-1]]
    starts = np.r_[0, np.cumsum((ends - firsts) / hertz)]
    segment = np.minimum(np.searchsorted(ends, numbers), len(ends) - 1)
    return starts[segment] + (numbers - firsts[segment]) / hertz[segment], 1 / hertz[segment]


def unwrapped(counts: Array) -> Array:
    """A counter that falls by almost a whole turn has gone round."""
    turn = next((turn for turn in _TURNS if counts.max() < turn), 0)
    falls = np.diff(counts, prepend=counts[0]) < -0.75 * turn
    return np.asarray(counts + turn * np.cumsum(falls))


def corrected(table: Table, times: Array, stamps: Array, tick: float, borders: Array) -> Array:
    """The times by the rates, with the pauses that the stamps show. `tick` is their unit.

    Stamps may wrap, and may restart at the `borders`: the intervals that join two segments. If they
    disagree in any other way, the rates hold, as the standard says, and the user is warned.
    """
    rows = np.flatnonzero(~np.isnan(stamps))
    if len(rows) < 2 or not np.ptp(stamps[rows]):
        return times
    stated, stamped = np.diff(times[rows]) / tick, np.diff(stamps[rows])
    if (stated <= 0).any():
        return times  # the sample numbers are out of order, which is refused later
    for turn in _TURNS:
        lost = np.rint((stated - stamped) / turn)
        wraps = (lost > 0) & (np.abs(stamped + lost * turn - stated) < np.minimum(stated, turn) / 4)
        stamped = np.where(wraps & (np.ptp(stamps[rows]) < turn), stamped + lost * turn, stamped)
    for factor in 1e-6, 1e-3, 1e3, 1e6:  # some recorders count in another unit than they state
        if abs(np.median(stamped / stated) / factor - 1) < 0.05:
            stated, tick = stated * factor, tick / factor
    grain = max(1, np.gcd.reduce(stamps[rows].astype(np.int64)))  # a coarse clock rounds to this
    restarts = np.isin(rows[:-1], borders) & (stamped <= 0)
    off = np.where(restarts, 0, stamped - stated)
    if rows[-2] in borders:  # a last segment of one sample is too short to bear its stamps out
        off[-1] = max(off[-1], 0)
    jumps = (np.abs(off) > stated / 2) & (np.abs(off) > 0.999 * grain)
    jumps |= np.isin(rows[:-1], borders) & (np.abs(off) > np.maximum(stated / 10, 0.999 * grain))
    rounding = grain * bool(np.ptp(stamped)) + stated.min() / 2
    drift = (abs(off[~jumps].sum()) - rounding) / stated.sum()
    pauses = jumps & ~np.isin(rows[:-1], borders)
    useless = drift > 0.01 or (stamped[jumps] <= 0).any() or pauses.sum() > max(2, len(off) / 4)
    # A recorder that adds up a rounded period is off by less than a tick at each sample.
    if useless or drift > max(0.001, len(off) / stated.sum()):
        cause = "the time stamps disagree with the stated rates, and are ignored"
        cause += "." if useless or not jumps.any() else " except for their pauses."
        remedy = "To follow the stamps, state 0 rates in the .cfg, and then the line 0,<samples>."
        table.warnings.append(str(table.error(rows[np.argmax(jumps) + 1], f"{cause} {remedy}")))
    if useless:
        return times
    shifts = np.zeros(len(times))
    shifts[rows[1:][jumps]] = off[jumps] * tick
    for row in np.flatnonzero(shifts)[:1]:
        note = f"the stamps depart from the rates ({jumps.sum()} in all), and are followed."
        table.remarks.append(str(table.error(row, note)))
    return np.asarray(times + np.cumsum(shifts))
