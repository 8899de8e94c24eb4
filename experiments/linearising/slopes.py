"""Derivatives by differences, for a function whose scale is not known.

Steps from the rounding of a value to far beyond it are all tried. The slope is where the quotients
first agree over several steps: smaller steps show only rounding, and larger ones only the bends.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array

_RATIO = 5.3  # between steps. A whole number would repeat the rounding, and look like agreement.
_EPSILON = np.finfo(float).eps


class Corner(NamedTuple):
    """The slopes on either side are NaN where the function jumps or ends."""

    row: int
    column: int
    below: float
    above: float


def jacobian(
    function: Callable[[Array], Array], point: Array, varied: Array, quick: Any = None
) -> tuple[Array, list[Corner]]:
    """At a corner it has the steeper slope. `function` gives NaN where it is not defined.

    `quick` is tried first for each column, and gives None unless it is sure.
    """
    centre = function(point)
    slopes, corners = np.zeros((len(centre), len(point))), []
    for column in np.flatnonzero(varied).tolist():

        def change(step: float, column: int = column) -> Array:
            moved = point.copy()
            moved[column] += step
            return np.asarray(function(moved) - centre)

        with np.errstate(all="ignore"):
            if quick and (found := quick(change, point[column], centre)) is not None:
                slopes[:, column] = found
                continue
            line = _Line(functools.cache(change), point[column], centre)
            slopes[:, column], straight = line.straight()
            for row in np.flatnonzero(np.isfinite(centre) & ~straight).tolist():
                slopes[row, column], sides = line.slope(row)
                corners += [Corner(row, column, *sides)] if sides else []
    return slopes, corners


def plain_slope(change: Callable[[float], Array], value: float, centre: Array) -> Array | None:
    """For values in per unit: two steps are enough if they agree, and show no corner."""
    steps = (abs(value) + np.array([[2e-5], [4e-5]])) - abs(value)
    up, down = (np.array([change(sign * h) for h in steps[:, 0]]) for sign in (1, -1))
    (fine, coarse), bend = (up - down) / (2 * steps), (up + down) / steps**2
    noise = 1e-9 * max(abs(fine).max(initial=0), 1)
    smooth = abs(bend[0] - bend[1]) * steps[0] <= 1e-6 * abs(fine) + noise
    agree = abs(fine - coarse) <= 1e-5 * abs(fine) + noise
    return fine + (fine - coarse) / 3 if (smooth & agree).all() else None


def smooth_slope(change: Callable[[float], Array], value: float, centre: Array) -> Array | None:
    """For a function that is known to be smooth, two steps are enough if they agree."""
    steps = (abs(value) + max(abs(value), 1) * np.array([1e-5, 1e-4])) - abs(value)
    fine, coarse = (np.where(np.isfinite(centre), change(h) - change(-h), 0) / 2 / h for h in steps)
    return fine if abs(fine - coarse).max(initial=0) <= 1e-6 * abs(fine).max(initial=0) else None


class _Line:
    """The function's changes along one variable, by side, step and row."""

    def __init__(self, change: Callable[[float], Array], value: float, centre: Array) -> None:
        self.change, self.value, self.size = change, value, max(abs(value), 1)
        least = max(8 * math.ulp(value), min(1e-18, 1e-6 * abs(value) + 1e-24) if value else 1e-18)
        count = math.ceil(math.log(1e4 * self.size / least, _RATIO))
        self.steps = (abs(value) + least * _RATIO ** np.arange(count)) - abs(value)
        self.changes = np.array([[change(sign * h) for h in self.steps] for sign in (-1, 1)])
        self.rounding = _EPSILON * abs(centre)

    def straight(self) -> tuple[Array, Array]:
        """The slopes of the rows that are linear at every step, and which those are."""
        slopes = (self.changes[1, -1] - self.changes[0, -1]) / (2 * self.steps[-1])
        expected = np.outer([-1, 1], self.steps)[:, :, None] * slopes
        fits = abs(self.changes - expected) <= 1e-12 * abs(expected) + 8 * self.rounding
        straight = np.asarray(fits.all(axis=(0, 1)))
        return np.where(straight, slopes, 0), straight

    def slope(self, row: int) -> tuple[float, tuple[float, float] | None]:
        sides = self.changes[:, :, row] / np.outer([-1, 1], self.steps)
        jumps = [self._jumps(changes[:4, row], row) for changes in self.changes]
        slope, levels = self._limit(sides.mean(axis=0), 2, row)
        gap = (sides[1] - sides[0])[levels]
        large = abs(gap) > 1e-6 * abs(sides).max(axis=0)[levels]
        large &= abs(gap) > 1e3 * self.rounding[row] / self.steps[levels]
        lasts = large[1:] & (abs(np.diff(gap)) < 0.01 * abs(gap[1:]))
        if len(levels) and not any(jumps) and not lasts[:6].any():
            return slope, None
        below, above = (
            math.nan if jump else self._limit(side, 1, row)[0]
            for side, jump in zip(sides, jumps, strict=True)
        )
        if abs(above - below) <= 1e-6 * abs(above):
            return above, None
        steeper = below if math.isnan(above) or abs(below) > abs(above) * (1 + 1e-6) else above
        return float(np.nan_to_num(steeper)), (below, above)

    def _jumps(self, changes: Array, row: int) -> bool:
        alike = np.ptp(changes) < 0.1 * abs(changes[0])
        return bool(alike and abs(changes[0]) > 1e3 * self.rounding[row])

    def _limit(self, quotients: Array, order: int, row: int) -> tuple[float, Array]:
        """Where they lead as the step vanishes, and the levels of the steps that show it."""
        weights = (self.steps[1:] / self.steps[:-1]) ** order - 1
        better = quotients[:-1] - np.diff(quotients) / weights  # Richardson's extrapolation
        gaps, levels = abs(np.diff(better)), np.arange(len(better) - 1)
        fading = (abs(quotients[:-2]) < 0.3 * abs(quotients[1:-1])) & (quotients[:-2] != 0)
        zero = (quotients[:-2] == 0) & (quotients[1:-1] == 0)
        better, found = np.where(zero | fading, 0, better[:-1]), []
        for tolerance in 1e-3, 1e-6, 1e-9:
            agree = (gaps <= tolerance * abs(better)) & (better != 0)
            # Closer agreement than rounding allows is chance.
            agree &= self.rounding[row] / self.steps[:-2] <= tolerance * abs(better)
            kinds = np.select([zero, fading, agree], [1, 2, 3])
            if len(run := self._first_run(levels, kinds, better, row)):
                found.append(levels := run)
            elif not found:
                return math.nan, run
        best = levels[np.argmin((gaps + self.rounding[row] / self.steps[:-2])[levels])]
        return float(better[best]), found[0]

    def _first_run(self, levels: Array, kinds: Array, slopes: Array, row: int) -> Array:
        """Of levels of one kind. A run that only rounding made gives way to the next."""
        found = levels[:0]
        for kind, group in itertools.groupby(levels, kinds.__getitem__):
            if kind and len(run := np.array(list(group))) >= (3 if kind == 2 else 2):
                found = run
                if kind == 2 or not self._is_rounded(run[-1] + 1, slopes[run[-1]], row, int(kind)):
                    break
        return found

    def _is_rounded(self, end: int, slope: float, row: int, kind: int) -> bool:
        """Whether the function leaves this slope by tiny jumps, and keeps it between them."""
        for level in range(end, min(end + 3, len(self.steps))):
            step = self.steps[level]
            misses = abs(self.changes[:, level, row] - slope * np.array([-step, step]))
            if (miss := misses.max()) > 1e-10 * abs(slope) * step:
                break
        else:
            return False
        if miss <= 8 * self.rounding[row] and kind == 1:
            return True
        sign = 2 * int(misses.argmax()) - 1
        places = sign * ((abs(self.value) + step * (1 + np.arange(3) / 200)) - abs(self.value))
        rises = np.diff([self.change(place)[row] for place in places])
        kept = abs(rises - slope * np.diff(places)).min() < 0.1 * miss / 200
        return bool(kept and step < 1e-5 * self.size)
