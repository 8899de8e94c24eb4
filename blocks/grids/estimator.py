"""The PMU state estimator of a whole grid, and its search for bad data."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declarations import Derived, Input, Output, Scratch, State
from gridloop.blocks.estimators.gate import Quantile
from gridloop.blocks.grids.base import voltages
from gridloop.blocks.grids.chi_square import surprise
from gridloop.blocks.grids.fit import SparseFit
from gridloop.blocks.linalg import copy, fill
from gridloop.blocks.signals import Packet, Real
from gridloop.checks import Array

_LOCAL = 0.02  # the share of false alarms that is spent on tests of single PMUs
_SUSPECTS = 4
_MOST_ROUNDS = 200
_TIE = 1e-9
_FREE = 1e-7  # a voltage that moves this much with an undetermined one is undetermined too


def _each(prefix: str, buses: Any) -> Real:
    return Real(len(buses), names=tuple(f"{prefix} {bus}" for bus in buses))


def _count(block: Any) -> int:
    return len(block._meters.buses)


def _check_order(block: Any, given: Packet) -> None:
    own = block._meters.readings
    remedy = "Give both ends the same pmus, or a Recording columns=grid.channels(pmus)."
    if given.groups and given.groups != own.groups:
        raise ValueError(f"Its groups are not those of these PMUs. {remedy}")
    if given.names != own.names and not set(own.names).isdisjoint(given.names):
        for name, wanted in zip(given.names, own.names, strict=True):
            if name != wanted and name.startswith(("Re ", "Im ")):
                raise ValueError(f"It has {name!r} in the place of {wanted!r}. {remedy}")


class GridEstimator(SparseFit):
    """Sparse least squares on whichever readings of `PMUs` arrived in this step:

        x = (C' R^-1 C)^-1 C' R^-1 y

    A bus that they do not determine keeps its estimate, at first that of `grid.x`. `unseen` has a
    1 for it, in the order of `grid.buses`. `grid`, `pmus` and `R` are as for `PMUs`.

    With a `gate` such as 0.999, that share of honest frames passes whole. From any other, the PMU
    with the least likely normalised residual is dropped, until the rest pass. PMUs that cannot be
    told apart go together. `rejected` has a 0 or 1 for each PMU. `surprise` is -log10 of the chance
    that an honest frame fits as badly as all that arrived, so this gate acts above 3.
    `grid.critical_pmus` tells what cannot be checked.

    >>> grid = models.load_grid("case9")
    >>> y = grid.pmu_model([4, 5, 6, 7, 8]).C @ grid.x
    >>> y[8] += 0.1  # Re V5
    >>> out = respond(b.GridEstimator(grid, [4, 5, 6, 7, 8], R=1e-5, gate=0.999), y=[y])
    >>> out["rejected"], bool(np.allclose(out["x"], grid.x))
    (array([[0., 1., 0., 0., 0.]]), True)
    """

    _: KW_ONLY
    gate: Quantile | None = None

    y = Input(Packet, lambda b: b._meters.readings.size, check=_check_order)
    x = Output(Real, voltages)
    unseen = Output(Real, lambda b: _each("bus", b.grid.buses.tolist()))
    rejected = Output(Real, lambda b: _each("PMU", b._meters.buses if b.gate else ()))
    surprise = Output(Real, lambda b: int(b.gate is not None))
    last = State(lambda b: b.grid.x.reshape(2, -1).T[np.argsort(b.place)])
    v = Scratch(lambda b: (len(b.place), 2))
    drift = Scratch(lambda b: (len(b.place), 2))
    state_of = Derived(lambda b: np.array(list(b.grid._phasors.voltage.values())))
    generic = Derived(lambda b: np.random.default_rng(0).uniform(1, 2, (len(b.place), 2)))
    level = Derived(lambda b: -math.log10(1 - b.gate) if b.gate else math.inf)
    limits = Derived(lambda b: b._limits())
    near = Derived(lambda b: b._sharing.indices.astype(np.int64))
    first_near = Derived(lambda b: b._sharing.indptr.astype(np.int64))
    counts = Scratch(_count, dtype=int)  # of each PMU's readings in the fit
    misfit = Scratch(_count)  # its squared residuals, as a share of its limit
    guilt = Scratch(_count)  # the surprise of its normalised residual
    queue = Scratch(_count, dtype=int)

    def output(self) -> None:
        for pmu in range(len(self.counts)):
            self.use(pmu, True)
        fill(self.rejected, 0.0)
        rank, magnified = self.fit()
        if len(self.rejected):
            self.surprise[0] = self.judge(rank)
            if self.surprise[0] > self.level:
                rank, magnified = self.weed_out(rank)
        self.find_drift(rank, magnified)
        n = len(self.place)
        for i in range(n):
            k = self.place[i]
            if not self.is_free(k):
                self.last[k, 0], self.last[k, 1] = self.v[k, 0], self.v[k, 1]
            self.x[i], self.x[n + i] = self.last[k, 0], self.last[k, 1]
        for bus in range(len(self.unseen)):
            i = self.state_of[bus]
            self.unseen[bus] = i >= 0 and self.is_free(self.place[i])

    def use(self, pmu: int, wanted: bool) -> None:
        self.counts[pmu] = self.take(self.y, pmu, wanted)

    def fit(self) -> tuple[int, float]:
        self.form_gain()
        rank, magnified = self.factor()
        copy(self.v, self.last)
        self.descend(self.v, magnified)
        return rank, magnified

    def find_drift(self, rank: int, magnified: float) -> None:
        """A change of the voltages that no reading shows: what a fit to zeros leaves of any."""
        untouched = 0
        for k in range(len(self.drift)):
            self.drift[k, 0] = self.drift[k, 1] = self.gross[k] == 0
            untouched += int(self.gross[k] == 0)
        if rank < 2 * (len(self.drift) - untouched):
            copy(self.drift, self.generic)
            fill(self.readings, 0.0)
            self.descend(self.drift, magnified)

    def is_free(self, k: int) -> bool:
        return bool(abs(self.drift[k, 0]) + abs(self.drift[k, 1]) > _FREE)

    def add_up(self, rank: int) -> tuple[float, int]:
        """J = r' R^-1 r for the residuals r of the fit, and its degrees of freedom."""
        self.find_residuals(self.v)
        J, freedom = 0.0, -rank
        for pmu in range(len(self.counts)):
            own = 0.0
            for row in range(self.edges[pmu], self.edges[pmu + 1]):
                re, im = self.r[row, 0], self.r[row, 1]
                own += self.W[row, 0] * re * re + self.W[row, 1] * im * im
            self.misfit[pmu] = own / self.limits[self.counts[pmu]]
            J, freedom = J + own, freedom + self.counts[pmu]
        return J, freedom

    def judge(self, rank: int) -> float:
        """J alone would lose one PMU among thousands, so the worst one's part is tested too."""
        J, freedom = self.add_up(rank)
        worst = _largest(self.misfit)
        count = self.counts[worst]
        local = surprise(self.misfit[worst] * self.limits[count], count)
        return max(
            surprise(J, freedom) + math.log10(1 - _LOCAL),
            local + math.log10(_LOCAL / len(self.counts)),
            0.0,
        )

    def weed_out(self, rank: int) -> tuple[int, float]:
        for rounds in range(1, _MOST_ROUNDS + 2):
            most = self.find_guilt(rank) if rounds <= _MOST_ROUNDS else 0.0
            for pmu in range(len(self.counts)):
                # With no culprit, nothing in the frame can be trusted.
                if self.counts[pmu] and (not most > 0 or self.guilt[pmu] >= most * (1 - _TIE)):
                    self.use(pmu, False)
                    self.rejected[pmu] = 1
            rank, magnified = self.fit()
            if self.judge(rank) <= self.level:
                break
        return self.readmit(rank) if 1 < rounds <= _MOST_ROUNDS else (rank, magnified)

    def find_guilt(self, rank: int) -> float:
        """A PMU's normalised residual r' Cov(r)^-1 r is what J loses without it.

        That takes a fit, so it is found only for the PMUs that fit worst, and for all that share a
        bus with the guiltiest so far. Returns the largest guilt.
        """
        J, freedom = self.add_up(rank)
        fill(self.guilt, -1.0)
        done = queued = 0
        for _ in range(_SUSPECTS):
            worst = _largest(self.misfit)
            self.misfit[worst] = -1.0
            queued = self.suspect(worst, queued)
        while done < queued:
            pmu, done = self.queue[done], done + 1
            self.use(pmu, False)
            rest, remaining = self.add_up(self.fit()[0])
            self.use(pmu, True)
            self.guilt[pmu] = surprise(J - rest, freedom - remaining)
            if done == queued:
                worst = _largest(self.guilt)
                for other in self.near[self.first_near[worst] : self.first_near[worst + 1]]:
                    queued = self.suspect(other, queued)
        return float(self.guilt[_largest(self.guilt)])

    def suspect(self, pmu: int, queued: int) -> int:
        if self.guilt[pmu] >= 0 or not self.counts[pmu]:
            return queued
        self.guilt[pmu], self.queue[queued] = 0.0, pmu
        return queued + 1

    def readmit(self, rank: int) -> tuple[int, float]:
        """An honest PMU between bad ones may have gone first. The rest can now vouch for it."""
        for pmu in range(len(self.counts)):
            if self.rejected[pmu]:
                self.use(pmu, True)
                cleared = self.fit()[0] == rank and self.judge(rank) <= self.level
                self.use(pmu, cleared)
                self.rejected[pmu] = not cleared
        return self.fit()

    def _limits(self) -> Any:
        """By the number of a PMU's readings, the part of J that fails the frame."""
        from scipy.special import chdtri

        counts = np.maximum(np.arange(max(self._meters.readings.groups) + 1), 1)
        return chdtri(counts, (1 - (self.gate or 0)) * _LOCAL / _count(self))

    @cached_property
    def _sharing(self) -> Any:
        touched = self.grid._phasors.touched(self._meters.buses)
        return (touched @ touched.T).tocsr().sorted_indices()


def _largest(values: Array) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best
