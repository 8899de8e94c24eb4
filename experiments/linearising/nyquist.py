"""A loop's stability, and the frequencies at which a change on one wire would end it.

With L the gain around the opened loop, it follows the eigenvalues of T = L / (1 - L), which are
bounded if the loop is stable. A factor k puts a mode on the axis where T = 1 / (k - 1), and a lag
does where |L| = 1, which is where T has the real part -1/2.

The first frequencies resolve all that is rational, from its poles. Delays add turns without end,
which are resolved wherever a bound over all their phases says that they could matter.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.experiments.linearising.delayed import Delayed

_TILT = 1e-10  # of the path off the axis, so that it passes undamped modes on their right
_FINEST = 1e-11  # share of a frequency
_NOTHING = 1e-12  # as a loop gain
_EDGE = 1e7  # a T at which the loop counts as on the edge
_MOST_SAMPLES = 100_000


class Sample(NamedTuple):
    frequency: float
    values: Array  # the eigenvalues of T
    centres: Array  # and of its part that passes no delay
    difference: Array  # I less the gain around the delays, which is singular at a mode
    around: float  # a bound on that gain, for any delays
    bound: float  # and one on T
    spread: float  # and on the part of T that the delays turn
    opened: float  # and one that is below 1 only if |L| is


class Nyquist:
    """For a loop that is closed, with inputs that add to the wire and outputs that read it."""

    def __init__(self, loop: Delayed) -> None:
        self.loop, self.size = loop, loop.inputs
        # No way turns faster than one through all delays. A sampled one has several channels.
        longest = dict(sorted(zip(loop.owners, loop.lags, strict=True)))
        self._turning = float(sum(longest.values()) if loop.dt else loop.lags.sum())
        self._samples: dict[float, Sample] = {}
        self._peak = 0.0  # the largest T that is known to be real
        self._unresolved = 0.0  # the largest bound on T where the search gave up

    def is_stable(self) -> bool:
        """By the argument principle, on a path that leaves out the modes at 0.

        Those count only if the wire acts on them, and so does any other mode on the axis.
        """
        loop, m = self.loop, self.size
        if not loop.dt and _radius(abs(loop.D[m:, m:])) >= 1:
            return False
        poles = loop.poles
        growing = float((poles.real > self._path(abs(poles.imag)).real).sum())
        if len(loop.lags):
            arc = loop.radius * np.exp(0.5j * np.pi * np.linspace(0, 1, 33)[:-1])
            path = [*(self._evaluate(s, 0) for s in arc), self._sample(loop.radius)]
            turned = sum(_ratios(a, b).imag.sum() for a, b in itertools.pairwise(path))
            turned += sum(self._turn(a, b) for a, b in itertools.pairwise(self._first))
            growing -= (turned - (0 if loop.dt else _phase(self._first[-1]))) / np.pi
        near, far = (_largest(self._evaluate(loop.radius * k, 0).values) for k in (1, 2))
        peak = max(_largest(sample.values) for sample in (*self._first, *self._samples.values()))
        return bool(abs(growing) < 0.5 and near <= max(1.5 * far, 1e-3) and peak < _EDGE)

    @property
    def is_open(self) -> bool:
        return all(_largest(sample.values) < _NOTHING for sample in self._first)

    @property
    def is_brittle(self) -> bool:
        """Whether its gain stays at 1 or more however high the frequency, so no delay is safe."""
        if self.loop.dt:
            return False
        values = np.linalg.eigvals(self.loop.D[: self.size, : self.size])
        return bool((values.real <= -0.5).any())

    @property
    def assured(self) -> float:
        """The factor up to which `crossings` has searched."""
        return 1 + 1 / self._unresolved if self._unresolved > 1e-6 else math.inf

    def crossings(self) -> tuple[float, list[tuple[float, float]]]:
        """The least factor above 1, and each frequency and lag, in radians, that end stability."""
        self._peak = max([self._peak, *self._real_at_ends()])
        self._resolve()
        self._resolve_near_misses()
        found = []
        for a, b in itertools.pairwise(self._sorted()):
            if self._is_short(a, b):
                self._raise_peak(a, b)
                for frequency, value in self._roots(a, b, _level, lambda size: size > 0.25):
                    lag, true = (
                        float(np.angle(value / (1 + value))),
                        self._unfolded(frequency, value),
                    )
                    found.append((abs(true), (lag if true > 0 else -lag) % (2 * np.pi)))
        return 1 + 1 / self._peak if self._peak > _NOTHING else math.inf, found

    def _path(self, frequency: Array | float) -> Array:
        rounding = 1e-14 / self.loop.dt if self.loop.dt else 0
        return np.asarray(frequency * (1j + _TILT) + rounding)

    def _closed(self, s: complex) -> tuple[Array, Array, Array]:
        H, m, late = self.loop.undelayed(s), self.size, np.exp(-s * self.loop.lags)
        difference = np.eye(len(late)) - H[m:, m:] * late
        return H[:m, :m] + H[:m, m:] * late @ np.linalg.solve(difference, H[m:, :m]), difference, H

    def _evaluate(self, s: complex, frequency: float) -> Sample:
        T, difference, H = self._closed(s)
        values = np.linalg.eigvals(T)
        # The others are rounding, which goes by the terms of T even where they cancel.
        values = values[abs(values) > 1e-7 * _radius(abs(T))]
        centres = np.linalg.eigvals(H[: self.size, : self.size])
        return Sample(frequency, values, centres, difference, *self._bounds(H), self._opened(H))

    def _bounds(self, H: Array) -> tuple[float, float, float]:
        H, m = abs(H), self.size
        if (around := _radius(H[m:, m:])) >= 1 - 1e-12:
            return around, math.inf, math.inf
        late = H[:m, m:] @ np.linalg.solve(np.eye(len(H) - m) - H[m:, m:], H[m:, :m])
        return around, _radius(H[:m, :m] + late), _radius(late)

    def _opened(self, H: Array) -> float:
        m = self.size
        try:
            return _radius(abs(H - H[:, :m] @ np.linalg.solve(np.eye(m) + H[:m, :m], H[:m])))
        except np.linalg.LinAlgError:
            return math.inf

    def _sample(self, frequency: float) -> Sample:
        if frequency not in self._samples:
            if len(self._samples) > _MOST_SAMPLES:
                raise ValueError(
                    "The loop's gain stays high over too many turns of its delays to follow them "
                    "all. Give it a lag that ends its bandwidth, as a real actuator has."
                )
            self._samples[frequency] = self._evaluate(complex(self._path(frequency)), frequency)
        return self._samples[frequency]

    def _sorted(self) -> list[Sample]:
        return [self._samples[frequency] for frequency in sorted(self._samples)]

    @cached_property
    def _first(self) -> list[Sample]:
        loop = self.loop
        low, high = loop.radius, np.pi / loop.dt if loop.dt else 1e5 * loop.rates.max()
        grid = [np.geomspace(low, high, math.ceil(12 * math.log10(high / low)))]
        for pole in loop.poles[loop.poles.imag > 2 * abs(loop.poles.real)]:
            width = max(abs(pole.real - self._path(pole.imag).real), _FINEST * pole.imag)
            reach = np.arcsinh(0.5 * pole.imag / width)
            grid.append(pole.imag + width * np.sinh(np.arange(-reach, reach, 0.3)))
        frequencies = np.unique(np.concatenate(grid).clip(low, high))
        return [self._sample(frequency) for frequency in frequencies]

    def _halves(self, a: Sample, b: Sample) -> list[tuple[Sample, Sample]]:
        """None if they are too close to part."""
        if b.frequency - a.frequency < _FINEST * b.frequency:
            return []
        middle = self._sample((a.frequency + b.frequency) / 2)
        return [(a, middle), (middle, b)]

    def _angle(self, a: Sample, b: Sample) -> float:
        """How far the delays turn between two samples."""
        return (b.frequency - a.frequency) * self._turning

    def _is_short(self, a: Sample, b: Sample) -> bool:
        return self._angle(a, b) < 0.5

    def _turn(self, a: Sample, b: Sample) -> float:
        """Of the determinant of the difference. With a gain below 1 it cannot go round 0."""
        if max(a.around, b.around) < (0.8 if self._angle(a, b) < 100 else 1):
            return _phase(b) - _phase(a)
        ratios = _ratios(a, b)
        if (not self._is_short(a, b) or _largest(ratios) > 0.4) and (halves := self._halves(a, b)):
            return sum(self._turn(*half) for half in halves)
        return float(ratios.imag.sum())

    def _real_at_ends(self) -> Iterator[float]:
        loop, m = self.loop, self.size
        turns = np.exp(0.25j * np.pi * np.array([1, 3]))
        steady = np.mean([self._closed(loop.radius * turn)[0].real for turn in turns], axis=0)
        last = (
            self._closed(complex(self._path(np.pi / loop.dt)))[0].real
            if loop.dt
            else loop.D[:m, :m]
        )
        for T, beside in (steady, self._first[0].values), (last, np.linalg.eigvals(last) * 1e-4):
            values = np.linalg.eigvals(T)
            real = abs(values.imag) <= 1e-6 * abs(values)
            yield from values.real[real & (abs(values) > 1e-3 * _largest(beside))]
        if not loop.dt and (bound := self._bounds(loop.D)[1]) > _radius(abs(loop.D[:m, :m])):
            yield bound  # a delay with feedthrough all round takes every phase, however high

    def _floor(self) -> float:
        """A smaller T can change no margin."""
        return max(min(self._peak, 0.5), _NOTHING)

    def _resolve(self) -> None:
        """The highest bounds come first, since what they give makes others needless."""
        count, enough = itertools.count(), len(self._samples) + _MOST_SAMPLES // 10

        def entry(a: Sample, b: Sample) -> tuple[float, int, Sample, Sample]:
            return -float(f"{max(a.bound, b.bound):.5g}"), -next(count), a, b

        pending = sorted(itertools.starmap(entry, reversed([*itertools.pairwise(self._sorted())])))
        while pending:
            *_, a, b = heapq.heappop(pending)
            bound, slack = max(a.bound, b.bound), 0.7 if self._angle(a, b) < 30 else 1.0001
            reaches_1 = min(2 * bound, max(a.opened, b.opened)) >= min(slack, 1)
            if not (reaches_1 or bound > slack * max(self._peak, _NOTHING)) or self._is_clear(a, b):
                continue
            if not reaches_1 and len(self._samples) > enough:
                self._unresolved = max(self._unresolved, bound)
                continue
            if self._is_smooth(a, b) or not (halves := self._halves(a, b)):
                if self._is_short(a, b):
                    self._raise_peak(a, b)
                continue
            for half in reversed(halves):
                heapq.heappush(pending, entry(*half))

    def _is_clear(self, a: Sample, b: Sample) -> bool:
        """Whether the delays are too weak here to bring T to either line."""
        if self._angle(a, b) < 30 or max(a.around, b.around) > 0.8:
            return False
        for value in a.centres[abs(a.centres) > 1e-7 * _largest(a.centres)]:
            ends = np.array([value, _nearest(b.centres, value)])
            margin = 1.001 * np.array([a.spread, b.spread])
            sides = [[ends.real + 0.5, -0.5 - ends.real], [ends.imag, -ends.imag, -ends.real]]
            if not all(any((side > margin).all() for side in line) for line in sides):
                return False
        return max(a.spread, b.spread) < _largest(a.centres)

    def _is_smooth(self, a: Sample, b: Sample) -> bool:
        if not self._is_short(a, b) or _largest(_ratios(a, b)) > 0.4:
            return False
        least = max(0.5 * self._floor(), 1e-3 * min(_largest(a.values), _largest(b.values), 1))
        return all(
            abs(_nearest(other.values, value) - value) < 0.3 * abs(value)
            for one, other in ((a, b), (b, a))
            for value in one.values[abs(one.values) > least]
        )

    def _resolve_near_misses(self) -> None:
        """A curve that turns back near a line may cross it twice between two samples."""
        samples = self._sorted()
        pending = list(zip(samples, samples[1:], samples[2:], strict=False))
        while pending:
            a, b, c = pending.pop()
            if self._is_short(a, b) and self._is_short(b, c) and self._grazes(a, b, c):
                left, right = self._halves(a, b), self._halves(b, c)
                if left and right:
                    p, q = left[0][1], right[0][1]
                    pending += [(a, p, b), (p, b, q), (b, q, c)]

    def _grazes(self, a: Sample, b: Sample, c: Sample) -> bool:
        for value, distance in itertools.product(b.values, (_level, np.angle)):
            if abs(value) > 0.7 * (0.5 if distance is _level else max(self._peak, _NOTHING)):
                here = distance(value)
                rises = [
                    (distance(_nearest(s.values, value)) - here) * np.sign(here) for s in (a, c)
                ]
                if min(rises) >= 0 and max(abs(here), 1e-9) < sum(rises) < 2:
                    return True
        return False

    def _raise_peak(self, a: Sample, b: Sample) -> None:
        least = 0.7 * max(self._peak, _NOTHING)
        for _, value in self._roots(a, b, np.angle, lambda size: size > least):
            self._peak = max(self._peak, value.real)

    def _roots(
        self, a: Sample, b: Sample, distance: Callable[..., float], counts: Callable[[float], bool]
    ) -> Iterator[tuple[float, complex]]:
        """The frequencies and values at which an eigenvalue's distance from a line is 0."""
        from scipy.optimize import brentq

        for start in a.values:
            end = _nearest(b.values, start)
            before, after = distance(start), distance(end)
            apart = (before > 0) != (after > 0) and abs(before - after) > 1e-13
            if not apart or not counts(max(abs(start), abs(end))):
                continue

            def value(share: float, start: complex = start, end: complex = end) -> complex:
                if share in (0, 1):
                    return end if share else start
                s = complex(self._path(a.frequency + share * (b.frequency - a.frequency)))
                return _nearest(
                    np.linalg.eigvals(self._closed(s)[0]), start + share * (end - start)
                )

            if distance is _level or abs(before - after) < 2:
                share = brentq(lambda share: distance(value(share)), 0, 1, xtol=1e-12)
                if abs(distance(found := value(share))) < 1e-4 * max(1, abs(found)):
                    yield a.frequency + share * (b.frequency - a.frequency), found

    def _unfolded(self, frequency: float, value: complex) -> float:
        """A continuous wire in a sampled loop may swing at an alias, which its shape shows."""
        dt, instants = self.loop.dt, self.loop.instants
        if (count := len(np.unique(instants))) < 5:
            return frequency
        values, shapes = np.linalg.eig(self._closed(complex(self._path(frequency)))[0])
        shape = shapes[:, np.argmin(abs(values - value))]
        aliases = frequency + 2 * np.pi / dt * np.arange(-(count // 4), count // 4 + 1)
        times, place = np.unique(instants, return_inverse=True)
        largest = [
            max(np.flatnonzero(place == i), key=lambda j: abs(shape[j])) for i in range(count)
        ]
        sums = shape[largest] * np.gradient(times)
        return float(aliases[np.argmax(abs(np.exp(-1j * dt * np.outer(aliases, times)) @ sums))])


def _level(value: complex) -> float:
    return value.real + 0.5


def _largest(values: Array) -> float:
    return float(abs(values).max(initial=0))


def _radius(matrix: Array) -> float:
    return _largest(matrix if len(matrix) < 2 else np.linalg.eigvals(matrix))


def _nearest(values: Array, value: complex) -> complex:
    return complex(values[np.argmin(abs(values - value))]) if len(values) else 0j


def _phase(sample: Sample) -> float:
    return float(np.angle(np.linalg.eigvals(sample.difference)).sum())


def _ratios(a: Sample, b: Sample) -> Array:
    """Logarithms that sum to that of the determinants' ratio. Each turns less than it."""
    return np.log(np.linalg.eigvals(np.linalg.solve(a.difference, b.difference)) + 0j)
