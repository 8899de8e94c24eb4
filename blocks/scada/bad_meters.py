"""The test of a frame of SCADA readings, and the search for the meters that make it fail."""

import math
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, Part, Scratch
from gridloop.blocks.grids.gate import (
    CERTAIN,
    MOST_ROUNDS,
    SHARED,
    frame_surprise,
    level_of,
    local_limit,
    wild_beyond,
)
from gridloop.blocks.kernels.linalg import fill
from gridloop.blocks.scada.fit import GaussNewton
from gridloop.checks import Array

CRITICAL = 1e-3  # a redundancy
_BLUR = 1e-4  # added to a redundancy, which is known no better
_WEAK, _LEAST = 0.1, 1e-5  # the redundancies between which a hidden error is followed
_HARMLESS = 10  # of a bus's deviations
_MOST_TRIALS = 48  # each takes a solution. More weak meters are tried several at a time.
_MOST_FAILURES = 5
_MOSTLY = 0.8


class BadMeterSearch(Part):
    """A meter's guilt is its squared normalised residual W r^2 / s, with s its redundancy."""

    gate: float | None
    fitting: tuple[Any, ...]  # the parameters of its fit

    fit = Holds(GaussNewton, lambda p: p.fitting)
    level = Derived(lambda p: level_of(p.gate))
    proof = Derived(lambda p: float(local_limit(p.gate, 1, len(p.fit.weights))))
    ceilings = Derived(lambda p: wild_beyond(p.fit.weights**-0.5, p.fit.gains))
    signs = Derived(lambda p: np.random.default_rng(0).choice([-1.0, 1.0], len(p.ceilings)))
    dropped = Scratch(lambda p: len(p.ceilings))
    redundancy = Scratch(dropped.size)
    guilt = Scratch(dropped.size)
    weak = Scratch(dropped.size, dtype=int)
    unchecked = Scratch(lambda p: len(p.fit.place))

    def fit_honest(self, y: Array, start: Array) -> tuple[bool, float]:
        """Drop meters until the rest pass. Returns whether they do, and the first surprise."""
        gated, failures = self.level < math.inf, 0
        first = CERTAIN if self.drop_wild(y) else -1.0
        for turn in range(MOST_ROUNDS):
            self.fit.take(y, self.dropped)
            converged = self.fit.solve_from_either(start, gated, turn == 0)
            if not gated:
                return converged, 0.0
            found, worst = self.judge()
            first, failures = found if first < 0 else first, failures + int(not converged)
            if converged and found <= self.level:
                return True, first
            if found <= self.level or failures > _MOST_FAILURES:
                self.drop_wild(y)  # the others were only suspected
                return False, first
            self.drop_with_rivals(worst)
            if converged and turn == 0:
                self.drop_what_stands_out(start)
        for meter in range(len(y)):  # nothing that arrived can be trusted
            self.dropped[meter] = y[meter] == y[meter]
        return False, first

    def drop_wild(self, y: Array) -> bool:
        """Only those too large to calculate with. Returns whether there are any."""
        found = False
        for meter in range(len(y)):
            wild = self.level < math.inf and abs(y[meter]) > self.ceilings[meter]
            self.dropped[meter], found = wild, found or wild
        return found

    def judge(self) -> tuple[float, int]:
        """The frame's surprise, and the guiltiest meter."""
        fit, J, freedom, worst = self.fit, 0.0, 0.0, 0
        for meter in range(len(self.guilt)):
            s = fit.redundancy(meter) if fit.W[meter] else 0.0
            own = fit.W[meter] * fit.r[meter] * fit.r[meter]
            self.redundancy[meter], self.guilt[meter] = s, own / (s + _BLUR)
            J, freedom = J + own, freedom + s
            worst = meter if self.guilt[meter] > self.guilt[worst] else worst
        return frame_surprise(J, round(freedom), self.guilt[worst], 1, len(self.guilt)), worst

    def drop_what_stands_out(self, start: Array) -> None:
        """A huge error can drag the fit to where honest meters look guiltier.

        So the problem linearised at the start is asked too, if one meter explains its misfit.
        """
        fit, excess = self.fit, 0.0
        fit.solve(start, True, True)
        found, worst = self.judge()
        for meter in range(len(self.guilt)):
            excess += fit.W[meter] * fit.r[meter] ** 2 - self.redundancy[meter]
        if found > self.level and self.guilt[worst] > _MOSTLY * excess:
            self.drop_with_rivals(worst)

    def drop_with_rivals(self, worst: int) -> None:
        """A rival is about as guilty, and its residual moves with the guiltiest meter's."""
        fit, s = self.fit, self.redundancy
        fill(fit.factors.z, 0.0)
        fit.pull(worst, math.sqrt(fit.W[worst]))
        fit.factors.solve()
        least = 0.99 * self.guilt[worst] - self.proof
        for meter in range(len(s)):
            if fit.W[meter] and self.guilt[meter] >= least:
                shared = fit.W[meter] * fit.change(meter, fit.factors.z) ** 2
                if shared > SHARED * (s[meter] + _BLUR) * s[worst]:
                    self.dropped[meter] = True
        self.dropped[worst] = True

    def find_unchecked(self) -> None:
        """The buses that an error would move far, if it is as large as the gate may let through."""
        fit, z = self.fit, self.fit.factors.z
        fill(self.unchecked, 0.0)
        weak = 0
        for meter in range(len(self.redundancy) if self.level < math.inf else 0):
            if fit.W[meter] and self.redundancy[meter] < _WEAK:
                self.weak[weak], weak = meter, weak + 1
        for first in range(min(weak, _MOST_TRIALS)):
            fill(z, 0.0)
            for i in range(first, weak, _MOST_TRIALS):
                meter = self.weak[i]
                s = max(self.redundancy[meter], _LEAST)
                hidden = math.sqrt(self.proof * (s + _BLUR)) / s  # in its deviations
                fit.pull(meter, self.signs[meter] * hidden * math.sqrt(fit.W[meter]))
            fit.factors.solve()
            for k in range(len(z)):
                if z[k, 0] ** 2 + z[k, 1] ** 2 > _HARMLESS**2 * fit.variance[k]:
                    self.unchecked[k] = True
