"""Phasor measurement units."""

from functools import cached_property

import numpy as np

from gridloop.blocks.declaring import Derived, Input, Noise, Output
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import AtPMUs, check_grid, padded
from gridloop.blocks.grids.pattern import indices
from gridloop.checks import Array


class PMUs(AtPMUs):
    """y = C x + w, with w ~ N(0, R): each PMU's voltage, and the current into each branch there.

    x is laid out as `grid.x`, and y as `grid.channels(pmus)`. `pmus` lists buses, or is "fewest"
    for `grid.place_pmus()`, or "all". R is one variance, or one for each reading. Each PMU is one
    of the `groups` in the type of y.

    >>> grid = models.load_grid("case14")
    >>> respond(b.PMUs(grid, [8], R=0), x=[grid.x])["y"].round(3)
    array([[ 1.061, -0.252, -0.037, -0.157]])
    """

    x = Input(Real, lambda b: None, check=check_grid)
    y = Output(Real, lambda b: b._meters.readings)
    w = Noise(lambda b: b._meters.readings.size)
    columns = Derived(lambda b: indices(b._rows[0]))
    H = Derived(lambda b: b._rows[1])
    deviation = Derived(lambda b: np.sqrt(b._variances))

    def output(self) -> None:
        x, y, n = self.x, self.y, len(self.x) // 2
        for i in range(len(y)):
            y[i] = self.deviation[i] * self.w[i]
        for entry in range(len(self.H)):
            for row in range(self.H.shape[1]):
                h, k = self.H[entry, row], self.columns[entry, row]
                re, im = x[k], x[n + k]
                y[2 * row] += h.real * re - h.imag * im
                y[2 * row + 1] += h.imag * re + h.real * im

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        return padded(self._meters.H)
