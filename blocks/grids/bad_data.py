"""The test of a frame of PMU readings, and the search for the PMUs that make it fail."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, Part, Scratch
from gridloop.blocks.grids.fit import ACCURACY, SparseFit
from gridloop.blocks.grids.gate import (
    MOST_ROUNDS,
    SHARED,
    frame_surprise,
    level_of,
    local_limit,
    surprise,
    wild_beyond,
)
from gridloop.blocks.kernels.linalg import fill
from gridloop.checks import Array

_PROBES = 8
_UNDERRATED = 6  # so many probes overrate a variance by this factor once in ten million times
_CRITICAL = 1e-18  # a residual's variance, as a share of its reading's, that is only rounding
_ROUGH = 1e-3  # of the best voltage's noise. An error in a fit changes J only by its square.
_MISSES = 4  # PMUs with a large hint that prove innocent, before the hints are given up
_ROUNDING = 1e-9  # of J
KEPT, CLEARED, SUSPECTED, DROPPED, WILD = range(5)


def _count(block: Any) -> int:
    return len(block.fit.meters.buses)


class BadDataSearch(Part):
    """J = r' R^-1 r is the sum of the squared residuals of a fit.

    What J loses without a PMU is that PMU's normalised residual r' Cov(r)^-1 r, and the surprise
    of that loss is its guilt.

    The compiler copies a method into each place that calls it. A fit is long, so the loops here
    are arranged to call it in few places.
    """

    gate: float | None
    fitting: tuple[Any, ...]  # the parameters of its fit
    touched: Any  # sparse, and not 0 where a PMU reads a bus

    fit = Holds(SparseFit, lambda b: b.fitting)
    level = Derived(lambda b: level_of(b.gate))
    proof = Derived(lambda b: b.level + math.log10(_count(b)))  # honest PMUs stay below this
    rough = Derived(lambda b: _ROUGH * b.fit.weights[b.fit.edges[:-1]].max() ** -0.5)
    limits = Derived(lambda b: b._limits())
    ceilings = Derived(lambda b: b._ceilings())
    near = Derived(lambda b: b._sharing.indices.astype(np.int64))
    first_near = Derived(lambda b: b._sharing.indptr.astype(np.int64))
    probes = Derived(lambda b: b._probes())
    probed = Scratch(lambda b: b.fit.nominal.shape)
    spread = Scratch(
        lambda b: b.fit.weights.shape
    )  # each residual's variance, as the probes show it
    counts = Scratch(_count, dtype=int)  # of each PMU's readings in the fit
    verdict = Scratch(_count, dtype=int)
    misfit = Scratch(_count)  # its squared residuals, as a share of its limit
    hint = Scratch(_count)  # about the largest squared normalised residual of one of its readings
    guilt = Scratch(_count)  # -1 until it has been tried
    J_without = Scratch(_count)
    freedom_without = Scratch(_count, dtype=int)

    def mark_wild(self, y: Array) -> bool:
        """Start the verdicts. Returns whether any reading is too large to calculate with."""
        fill(self.verdict, KEPT)
        wild = False
        for pmu in range(len(self.verdict) if self.level < math.inf else 0):
            for row in range(self.fit.edges[pmu], self.fit.edges[pmu + 1]):
                if abs(y[2 * row]) > self.ceilings[row] or abs(y[2 * row + 1]) > self.ceilings[row]:
                    self.verdict[pmu], wild = WILD, True
        return wild

    def fit_honest(self, y: Array) -> float:
        """Drop PMUs until the rest pass, and fit those. Returns the surprise of the first fit.

        Bad PMUs blur each other's traces. So after several rounds, each PMU that was dropped is
        tried again alone: the rest may now vouch for it, or hold a rival that did not show before.
        """
        gated, end = self.level < math.inf, len(self.verdict)
        first, rounds, rank_of_rest = -1.0, 0, 0
        retried = -1  # before the retries; `end` after them
        while True:
            # The retries all start from the same rest, so their verdicts count only at the end.
            undecided = CLEARED if retried == end else SUSPECTED
            for pmu in range(end):
                verdict = self.verdict[pmu]
                self.use(y, pmu, pmu == retried or verdict in (KEPT, undecided))
            rank = self.fit.solve(ACCURACY, gated)
            found = self.judge(rank) if gated else 0.0
            first, passed = found if first < 0 else first, found <= self.level
            accused = not passed and retried < end and self.accuse(y, rank)
            if retried == end:
                # Rivals may each agree with the rest, and still contradict each other.
                if passed or not self.change(CLEARED, DROPPED):
                    return first
            elif retried >= 0:
                if passed and rank == rank_of_rest:
                    self.verdict[retried] = CLEARED
                retried = self.next_dropped(retried)
            elif passed:
                if rounds < 2:
                    return first
                retried, rank_of_rest = self.next_dropped(retried), rank
            elif accused and rounds < MOST_ROUNDS:
                self.change(SUSPECTED, DROPPED)
                rounds += 1
            else:  # with no culprit, nothing that arrived can be trusted
                for pmu in range(end):
                    self.verdict[pmu] = DROPPED if self.counts[pmu] else self.verdict[pmu]
                retried = end

    def change(self, old: int, new: int) -> bool:
        """Replace one verdict by another. Returns whether any PMU had it."""
        changed = False
        for pmu in range(len(self.verdict)):
            if self.verdict[pmu] == old:
                self.verdict[pmu], changed = new, True
        return changed

    def next_dropped(self, pmu: int) -> int:
        pmu += 1
        while pmu < len(self.verdict) and self.verdict[pmu] != DROPPED:
            pmu += 1
        return pmu

    def use(self, y: Array, pmu: int, wanted: bool) -> None:
        self.counts[pmu] = self.fit.take(y, pmu, wanted)

    def add_up(self, rank: int) -> tuple[float, int]:
        """J, and its degrees of freedom."""
        self.fit.find_residuals(self.fit.v, self.fit.readings)
        J, freedom = 0.0, -rank
        for pmu in range(len(self.counts)):
            own = 0.0
            for row in range(self.fit.edges[pmu], self.fit.edges[pmu + 1]):
                re, im = self.fit.r[row, 0], self.fit.r[row, 1]
                own += self.fit.W[row, 0] * re * re + self.fit.W[row, 1] * im * im
            self.misfit[pmu] = own / self.limits[self.counts[pmu]]
            J, freedom = J + own, freedom + self.counts[pmu]
        return J, freedom

    def judge(self, rank: int) -> float:
        J, freedom = self.add_up(rank)
        worst = _largest(self.misfit)
        count = self.counts[worst]
        score = self.misfit[worst] * self.limits[count]
        return frame_surprise(J, freedom, score, count, len(self.counts))

    def accuse(self, y: Array, rank: int) -> bool:
        """Suspect the guiltiest PMU of the present fit, and its rivals. Returns if there is one."""
        J, freedom = self.add_up(rank)
        worst = self.find_guilt(y, J, freedom)
        if not self.guilt[worst] > 0:
            return False
        for pmu in range(len(self.counts)):
            if self.verdict[pmu] == KEPT and (pmu == worst or self.is_rival(y, pmu, worst, J)):
                self.verdict[pmu] = SUSPECTED
        return True

    def find_guilt(self, y: Array, J: float, freedom: int) -> int:
        """Returns the guiltiest PMU. A guilt takes a fit, so only likely ones are tried.

        Those are the PMUs with the largest hints, and all that share a bus with the guiltiest.
        """
        worst = _largest(self.misfit)
        self.find_hints()
        fill(self.guilt, -1.0)
        pmu, misses = worst, 0
        while pmu >= 0:
            self.try_without(y, pmu, J, freedom)
            misses += int(not self.may_rival(pmu, worst, J))
            worst = pmu if self.guilt[pmu] > self.guilt[worst] else worst
            pmu, least = _largest(self.hint), (J - self.J_without[worst]) * SHARED / _UNDERRATED
            if misses >= _MISSES or not self.hint[pmu] > max(least, 0.0):
                pmu = -1
                for other in self.near[self.first_near[worst] : self.first_near[worst + 1]]:
                    pmu = other if self.guilt[other] < 0 else pmu
        return worst

    def find_hints(self) -> None:
        """A reading that pulls the fit to itself has a small residual, however bad it is.

        The residuals of a few made-up honest frames show how small, wherever in the grid it is.
        """
        r, W, spread = self.fit.r, self.fit.W, self.spread
        fill(spread, _CRITICAL)
        for probe in range(len(self.probes)):
            self.fit.descend(self.probed, self.probes[probe], self.rough)
            self.fit.find_residuals(self.probed, self.probes[probe])
            for row in range(len(r)):
                for part in range(2):
                    spread[row, part] += W[row, part] * r[row, part] ** 2 / _PROBES
        self.fit.find_residuals(self.fit.v, self.fit.readings)
        fill(self.hint, 0.0)
        for pmu in range(len(self.hint)):
            for row in range(self.fit.edges[pmu], self.fit.edges[pmu + 1]):
                for part in range(2):
                    normalised = W[row, part] * r[row, part] ** 2 / spread[row, part]
                    self.hint[pmu] = max(self.hint[pmu], normalised)

    def try_without(self, y: Array, pmu: int, J: float, freedom: int) -> None:
        rest, remaining = J, freedom
        if self.counts[pmu]:
            self.use(y, pmu, False)
            rest, remaining = self.add_up(self.fit.solve(self.rough, True))
            self.use(y, pmu, True)
        self.J_without[pmu], self.freedom_without[pmu] = rest, remaining
        self.guilt[pmu], self.hint[pmu] = surprise(J - rest, freedom - remaining), 0.0

    def is_rival(self, y: Array, pmu: int, worst: int, J: float) -> bool:
        """Whether the guiltiest would look honest without this PMU, which may then be the bad one.

        Their guilts cannot decide that. Of two that explain the same error, the one with fewer
        degrees of freedom is always the guiltier.
        """
        if not self.may_rival(pmu, worst, J):
            return False
        self.use(y, pmu, False)
        self.use(y, worst, False)
        rest, remaining = self.add_up(self.fit.solve(self.rough, True))
        self.use(y, pmu, True)
        self.use(y, worst, True)
        left, freedom = self.J_without[pmu] - rest, self.freedom_without[pmu] - remaining
        return self.excuses(pmu, worst, J, left, freedom)

    def may_rival(self, pmu: int, worst: int, J: float) -> bool:
        """A bound for `is_rival` that takes no further fit."""
        if not self.guilt[pmu] > 0:
            return False
        least = self.J_without[pmu] - self.J_without[worst]
        return self.excuses(pmu, worst, J, least, self.counts[worst])

    def excuses(self, pmu: int, worst: int, J: float, left: float, freedom: int) -> bool:
        """`left` is the normalised residual of the guiltiest PMU in a fit without the other."""
        left -= _ROUNDING * self.J_without[pmu]
        shared = left <= (1 - SHARED) * (J - self.J_without[worst])
        return bool(shared and surprise(left, freedom) <= self.proof)

    def _limits(self: Any) -> Any:
        """By the number of a PMU's readings, the part of J that fails the frame."""
        counts = np.maximum(np.arange(max(self.fit.meters.readings.groups) + 1), 1)
        return local_limit(self.gate, counts, _count(self))

    def _ceilings(self: Any) -> Any:
        deviations, gains = self.fit.weights.min(axis=1) ** -0.5, abs(self.fit.H).max(axis=0)
        return wild_beyond(deviations, gains)

    def _probes(self: Any) -> Any:
        noise = np.random.default_rng(0).normal(
            size=(_PROBES if self.gate else 1, len(self.fit.H.T), 2)
        )
        honest = (self.fit.H * (self.fit.nominal @ [1, 1j])[self.fit.columns]).sum(axis=0)
        return np.column_stack([honest.real, honest.imag]) + noise * self.fit.weights**-0.5

    @cached_property
    def _sharing(self) -> Any:
        return (self.touched @ self.touched.T).tocsr().sorted_indices()


def _largest(values: Array) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best
