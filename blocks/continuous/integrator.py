"""ContinuousIntegrator."""

from gridloop.blocks.declaring import Derivative
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.traits import key_parameters
from gridloop.blocks.dynamics.integrator import Limited
from gridloop.blocks.kernels.lanes import clip, where


class ContinuousIntegrator(Limited):
    """dy/dt = u, held within [lower, upper], from y(0) = initial. It does not wind up at a limit.

    >>> respond(b.ContinuousIntegrator(upper=1.5), u=[1, 1, -1, -1])["y"].ravel().round(6)
    array([0. , 1. , 1.5, 0.5])
    """

    dx = Derivative(Limited.x)

    def output(self) -> None:
        for i in range(len(self.x)):
            self.y[i] = clip(self.x[i], self.lower[i], self.upper[i])

    def derivative(self) -> None:
        for i in range(len(self.x)):
            x, u = self.x[i], self.u[i]
            stopped = ((x >= self.upper[i]) & (u > 0)) | ((x <= self.lower[i]) & (u < 0))
            self.dx[i] = where(stopped, 0.0, u)

    def icon(self) -> Icon:
        return Icon("1", below="s", note=", ".join(key_parameters(self)))
