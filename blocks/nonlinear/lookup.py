"""Lookup."""

from dataclasses import KW_ONLY
from typing import Literal

import numpy as np

from gridloop.blocks.declaring import Block, Facts, Input, Output
from gridloop.blocks.declaring.declarations import WHOLE, Edges
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Vector
from gridloop.blocks.declaring.signals import Real


class Lookup(Block):
    """y is `values`, interpolated linearly over `breakpoints`, for each element of u.

    Beyond the ends it holds the nearest value, or with `outside="extend"` continues the nearest
    line. Behind a `Clock` it replays a curve.

    >>> respond(b.Lookup([0, 1, 3], [0, 10, 0]), u=[-1, 0.5, 2.5])["y"].ravel()
    array([0. , 5. , 2.5])
    """

    breakpoints: Vector
    values: Vector
    _: KW_ONLY
    outside: Literal["hold", "extend"] = "hold"

    u = Input(Real)
    y = Output(Real)
    _edges = Edges(None, WHOLE)  # the place of u, counted in breakpoints
    facts = Facts(lanes=False)

    def output(self) -> None:
        at, values = self.breakpoints, self.values
        for i in range(len(self.y)):
            j, after = 0, len(at) - 1
            while after - j > 1:
                middle = (j + after) // 2
                j, after = (middle, after) if at[middle] <= self.u[i] else (j, middle)
            share = (self.u[i] - at[j]) / (at[j + 1] - at[j])
            within = min(max(share, 0.0), 1.0)
            used = within if self.outside == "hold" else share
            self.y[i] = (
                values[j + 1] if used == 1 else values[j] + used * (values[j + 1] - values[j])
            )
            if len(self._edges):
                beyond = share - within
                self._edges[i] = j + within + beyond / (1 + 2 * abs(beyond))

    def check(self) -> None:
        if self.breakpoints.size < 2 or self.values.shape != self.breakpoints.shape:
            raise ValueError(
                f"give two or more breakpoints and as many values, not {self.breakpoints.size} "
                f"and {self.values.size}"
            )
        if (np.diff(self.breakpoints) <= 0).any():
            raise ValueError("breakpoints must rise. For a jump, put two close together.")

    def icon(self) -> Icon:
        x = self.breakpoints
        x = x if len(x) <= 24 else np.linspace(x[0], x[-1], 24)
        y = np.interp(x, self.breakpoints, self.values)
        across, up = (2 * (v - v.min()) / (np.ptp(v) or 1) - bool(np.ptp(v)) for v in (x, y))
        return Icon(curve=list(zip(across.tolist(), (0.8 * up).tolist(), strict=True)))
