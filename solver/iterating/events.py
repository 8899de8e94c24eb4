"""Finds where blocks switch, from the values of their `Crossings` over a substep.

A substep that holds a change of sign is cut short. The next ones close in on it from the left,
where the equations are still smooth, and the shortest of all steps across.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Part, Scratch, State
from gridloop.blocks.declaring.declarations import BEND, SIGN, TURN
from gridloop.blocks.kernels.cubics import cubic, end_slopes, misfit
from gridloop.blocks.kernels.lanes import anywhere, clip, everywhere, larger, smaller, where
from gridloop.checks import Array

BUSY = 16  # cuts of late, beyond which changes of sign may be mere rounding
_FAINT = 1e-10
_OVERSHOOT = 1e-7  # of a signal's swing, by which a substep may miss its turning point


class Events(Part):
    kinds: Any  # of each crossing

    size = State(0, lambda p: len(p.kinds))  # the peak of each, or for a turn its swing
    cuts = State(0, 1)
    until = Scratch(1)  # the time at which the next substep must end
    far = Scratch(1)  # the time before which something is known to happen
    share = Scratch(1)  # of this substep that may stand
    reach = Scratch(1)  # the share within which it happens
    ahead = Scratch(1)  # in lengths of this substep, to the nearest zero beyond it
    crossed = Scratch(1)
    doubted = Scratch(1)  # whether the samples were too far apart to show a crossing's course
    faint = Scratch(1)  # the share of a value below which its roughness is passed over
    culprit = Scratch(1)

    def begin(self) -> None:
        self.until[0], self.far[0] = np.inf, -1.0
        self.cuts[0] *= 0.5

    def review(self, samples: Array, now: Any, per_step: Any, signal: Any, brief: Any) -> Any:
        """Whether the substep must be cut. `signal` is the largest in the diagram's part.

        `brief` is the length, in lengths of this substep, of one that may hold a bend.
        """
        self.faint[0] = _FAINT * per_step * per_step  # a flank grows faster than this, noise not
        self.share[0], self.reach[0], self.ahead[0], self.crossed[0] = 1.0, 1.0, np.inf, 0.0
        self.doubted[0] = 0.0
        hunting, busy, v = self.far[0] > now, self.cuts[0] > BUSY, samples
        for j in range(len(self.kinds)):
            band = where(busy, 1e-9 * self.size[j] + 1e-13 * signal, 1e-13 * self.size[j])
            band = where(hunting, 0.0, band)
            if self.kinds[j] in (SIGN, BEND):
                self.look(j, v, 0.0, band, hunting, brief * (self.kinds[j] == BEND))
            elif self.kinds[j] == TURN:
                self.look_for_turn(j, v, band)
            else:
                self.look(j, v, np.ceil(v[0, j]) - 1, band, hunting, 0.0)
                self.look(j, v, np.ceil(v[0, j]), band, hunting, 0.0)
        return self.share[0] < 1

    def look(self, j: int, v: Array, level: Any, band: Any, hunting: Any, brief: Any) -> None:
        above = v[0, j] > level
        side = where(above, 1.0, -1.0)
        a, b, c = side * (v[0, j] - level), side * (v[2, j] - level), side * (v[3, j] - level)
        probe, d = side * (v[4, j] - level), side * (v[6, j] - level)
        spread = abs(b - a) + abs(c - b) + abs(probe - c) + abs(d - probe)
        doubt = 10 * abs(misfit(a, b, c, d, probe))
        # Samples that fit no cubic may be the flanks of a peak, however far they are from zero.
        stray = abs(cubic(a, b, c, d, 0.2) - side * (v[1, j] - level))
        rough = (doubt > 0.1 * spread) | (stray > 0.15 * spread)
        rough = rough & (a > 1e-3 * spread) & (spread > self.faint[0] * a + band)
        self.cut(j, rough, 0.5, 1.0)
        self.doubted[0] = where(rough & (a > spread), 1.0, self.doubted[0])
        if everywhere((a > 30 * spread) & (not hunting)):
            return
        # Rounding is both small and rough.
        heeded = ((a + spread > band) | (doubt < 0.01 * spread)) & (a + spread < np.inf)
        early, middle = (v[2, j] > level) != above, (v[3, j] > level) != above
        flipped = heeded & (early | middle | ((v[6, j] > level) != above))
        needed = flipped & (not ((brief >= 1) & (d < 0)))
        if anywhere(needed):
            low = where(early, 0.0, where(middle, 0.3, 0.8))
            high = where(early, 0.3, where(middle, 0.8, 1.0))
            self.cut(j, needed, 0.999 * _root(a, b, c, d, low, high), high)
        self.crossed[0] = where(flipped, 1.0, self.crossed[0])
        # A cubic lies within its Bernstein points. If they reach zero, it may have crossed twice.
        first, last = end_slopes(a, b, c, d)
        lowest = smaller(a + first / 3, d - last / 3) - doubt
        leaves = (a < 1e-6 * d) & (a <= b) & (b <= c) & (c <= d) & (first > -3 * doubt - 1e-9 * d)
        self.cut(j, heeded & (lowest < 0) & (not (flipped | leaves)), 0.5, 1.0)
        ahead = where(hunting & heeded & (last < 0), d / where(last < 0, -last, 1.0), np.inf)
        self.ahead[0] = smaller(self.ahead[0], where(2 * ahead < brief, 1.5 * ahead, ahead))

    def look_for_turn(self, j: int, v: Array, band: Any) -> None:
        a, b, c, probe, d = v[0, j], v[2, j], v[3, j], v[4, j], v[6, j]
        spread = abs(b - a) + abs(c - b) + abs(probe - c) + abs(d - probe)
        first, last = end_slopes(a, b, c, d)
        turns, gentle = (first > 0) != (last > 0), smaller(abs(first), abs(last))
        bend = abs(first) + abs(last) + 1e-300
        overshoot = larger(where(turns, gentle * (gentle / bend), 0.0), spread - abs(d - a)) / 2
        doubt = abs(misfit(a, b, c, d, probe))
        band = where(doubt < 1e-3 * spread, 0.0, band)
        overshoot = larger(overshoot, where(100 * doubt > gentle, 0.1 * doubt, 0.0))  # at a corner
        missed = overshoot > _OVERSHOOT * (self.size[j] + spread) + 1e-14 * abs(a) + band
        self.cut(j, missed, where(turns, abs(first) / bend, 0.5), 1.0)

    def cut(self, j: int, needed: Any, share: Any, reach: Any) -> None:
        if anywhere(needed):
            share = where(needed, clip(share, 0.1, 0.999), 1.0)
            self.culprit[0] = where(share < self.share[0], j, self.culprit[0])
            self.share[0] = smaller(self.share[0], share)
            self.reach[0] = smaller(self.reach[0], where(needed, reach, 1.0))

    def plan(self, samples: Array, span: Array, cut: Any, accepted: Any, least: Any) -> None:
        """Set the end of the next substep."""
        now, end, far = span[0], span[1], self.far[0]
        h = end - now
        # A guess that has just proved too long gives way to halving.
        share = where(self.until[0] < far, smaller(self.share[0], 0.5), self.share[0])
        over = accepted & ((end + least > far) | (self.crossed[0] == 1))
        far = where(cut, now + self.reach[0] * h, where(over, -1.0, far))
        closer = where(over, np.inf, smaller(far, end + 0.999 * self.ahead[0] * h))
        self.until[0] = where(cut, now + share * h, where(accepted, closer, self.until[0]))
        self.far[0], self.cuts[0] = far, self.cuts[0] + (cut | (accepted & (self.crossed[0] == 1)))
        for j in range(len(self.kinds)):
            size = larger(self.size[j], abs(samples[0, j]))
            if self.kinds[j] == TURN:
                size = 0.95 * self.size[j] + abs(samples[6, j] - samples[0, j])
            self.size[j] = where(accepted & (size < np.inf), size, self.size[j])


def _root(a: Any, b: Any, c: Any, d: Any, low: Any, high: Any) -> Any:
    """Of the cubic, between two of its nodes, by the secant rule."""
    old, new, before = low, high, cubic(a, b, c, d, low)
    for _ in range(3):
        value = cubic(a, b, c, d, new)
        step = where(value != before, value * (new - old) / (value - before), 0.0)
        old, new, before = new, clip(new - step, low, high), value
    return new
