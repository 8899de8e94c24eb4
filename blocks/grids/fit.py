"""Weighted least squares on the phasors that arrived, by the sparse normal equations."""

from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declarations import Derived, Scratch
from gridloop.blocks.grids.base import AtPMUs, padded
from gridloop.blocks.grids.factors import SparseCholesky
from gridloop.blocks.grids.pattern import Pattern, indices
from gridloop.blocks.grids.tiles import Pair, add, times
from gridloop.blocks.linalg import fill
from gridloop.checks import Array

_STIFFEST = 1e10  # times the best voltage's weight. More would only swamp the others in rounding.
_ROUNDING = 2.0**-53
_ACCURACY = 1e-11  # per unit
_REFINEMENTS = 10


class SparseFit(AtPMUs, SparseCholesky):
    """Voltages are rows of two parts, in the order of the pattern."""

    place = Derived(lambda b: b._pattern.place)
    edges = Derived(lambda b: indices(np.cumsum([0, *b._meters.readings.groups]) // 2))
    columns = Derived(lambda b: indices(b._rows[0]))
    H = Derived(lambda b: b._rows[1])
    slots = Derived(lambda b: b._slots())
    weights = Derived(lambda b: b._weights())
    W = Scratch(lambda b: b.weights.shape)  # 0 for a reading that is lost or left out
    readings = Scratch(lambda b: b.weights.shape)

    def take(self, y: Array, pmu: int, wanted: bool) -> int:
        """Take in a PMU's readings, or leave them out. Returns how many now count."""
        count = 0
        for row in range(self.edges[pmu], self.edges[pmu + 1]):
            for part in range(2):
                used = wanted & (y[2 * row + part] == y[2 * row + part])
                self.W[row, part] = self.weights[row, part] if used else 0.0
                self.readings[row, part] = y[2 * row + part] if used else 0.0
                count += int(used)
        return count

    def form_gain(self) -> None:
        """H' W H, into L."""
        fill(self.L, 0.0)
        for row in range(len(self.H)):
            re, im, pair = self.W[row, 0], self.W[row, 1], 0
            for i in range(self.H.shape[1]):
                g = self.H[row, i]
                weighted = re * g.real, im * g.imag, -re * g.imag, im * g.real
                for j in range(i, self.H.shape[1]):
                    h = self.H[row, j]
                    term = times(weighted, (h.real, -h.imag, h.imag, h.real))
                    add(self.L, self.slots[row, pair], 1.0, term)
                    pair += 1

    def residual(self, row: int, v: Array) -> Pair:
        """Of one phasor, y - H v."""
        re, im = self.readings[row, 0], self.readings[row, 1]
        for entry in range(self.H.shape[1]):
            h, k = self.H[row, entry], self.columns[row, entry]
            re -= h.real * v[k, 0] - h.imag * v[k, 1]
            im -= h.imag * v[k, 0] + h.real * v[k, 1]
        return re, im

    def descend(self, v: Array, magnified: float) -> None:
        """v += (H' W H)^-1 H' W (y - H v), again until what rounding left in it does not matter."""
        z = self.z
        for _ in range(_REFINEMENTS):
            fill(z, 0.0)
            for row in range(len(self.H)):
                re, im = self.residual(row, v)
                re, im = re * self.W[row, 0], im * self.W[row, 1]
                for entry in range(self.H.shape[1]):
                    h, k = self.H[row, entry], self.columns[row, entry]
                    z[k, 0] += h.real * re + h.imag * im
                    z[k, 1] += h.real * im - h.imag * re
            self.solve()
            step = 0.0
            for k in range(len(v)):
                v[k, 0], v[k, 1] = v[k, 0] + z[k, 0], v[k, 1] + z[k, 1]
                step = max(step, abs(z[k, 0]) + abs(z[k, 1]))
            if step * magnified * _ROUNDING < _ACCURACY:
                break

    def check(self) -> None:
        super().check()
        if not 1e-100 < self.R.min() <= self.R.max() < 1e100:
            raise ValueError(
                "R must lie between 1e-100 and 1e100, since its inverse is the weight. Give an "
                "exact reading a small variance of its own."
            )

    @cached_property
    def _pattern(self) -> Pattern:
        involved = abs(self._meters.H).sign()
        return Pattern(involved.T @ involved)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return padded(self._meters.H[:, np.argsort(self._pattern.place)])

    def _slots(self) -> Array:
        """For each two entries of a row, where their product goes."""
        columns = self._rows[0]
        i, j = np.triu_indices(columns.shape[1])
        return indices(self._pattern.slots(columns[:, i], columns[:, j]))

    def _weights(self: Any) -> Any:
        weights = 1 / self._variances.reshape(-1, 2)
        most = _STIFFEST * weights[self.edges[:-1]].max()
        gains = np.maximum(abs(self.H).max(axis=1, keepdims=True), 1e-30)
        return np.minimum(weights, most / gains**2)
