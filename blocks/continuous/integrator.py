"""ContinuousIntegrator."""

import numpy as np

from gridloop.blocks.declaring import Derivative
from gridloop.blocks.declaring.declarations import Edges
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.traits import key_parameters
from gridloop.blocks.dynamics.integrator import Limited
from gridloop.blocks.kernels.lanes import clip, smaller, where


class ContinuousIntegrator(Limited):
    """dy/dt = u, held within [lower, upper], from y(0) = initial. It does not wind up at a limit.

    >>> respond(b.ContinuousIntegrator(upper=1.5), u=[1, 1, -1, -1])["y"].ravel().round(6)
    array([0. , 1. , 1.5, 0.5])
    """

    dx = Derivative(Limited.x)
    _edges = Edges(lambda b: 2 * b.u.size * bool(np.isfinite([b.lower, b.upper]).any()))

    def output(self) -> None:
        for i in range(len(self.x)):
            self.y[i] = clip(self.x[i], self.lower[i], self.upper[i])

    def derivative(self) -> None:
        for i in range(len(self.x)):
            x, u = self.x[i], self.u[i]
            above, below = x - self.upper[i], self.lower[i] - x
            top, bottom = (above >= 0) & (u > 0), (below >= 0) & (u < 0)
            self.dx[i] = where(top | bottom, 0.0, u)
            if len(self._edges):  # positive while it is stopped
                self._edges[2 * i] = where(top, u, smaller(above, 0.0))
                self._edges[2 * i + 1] = where(bottom, -u, smaller(below, 0.0))

    def icon(self) -> Icon:
        return Icon("1", below="s", note=", ".join(key_parameters(self)))
