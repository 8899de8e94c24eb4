"""Switch."""

from gridloop.blocks.declaring import Block, Input, Output
from gridloop.blocks.declaring.declarations import Edges
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Packet, Real, Signal
from gridloop.blocks.kernels.lanes import where


class Switch(Block):
    """y = u1 where control > threshold, and u2 elsewhere. It is a `Packet` if u1 or u2 is.

    `control` has one value for the whole signal, or one for each element.

    >>> respond(b.Switch(0.5), u1=[1, 2, 3], u2=[-1, -2, -3], control=[1, 0.5, 0])["y"].ravel()
    array([ 1., -2., -3.])
    """

    threshold: PerElement = 0

    u = Input(Packet, count=2)
    control = Input(Real, lambda b: None, check=lambda b, control: b._check_control(control.size))
    y = Output(Signal, lambda b: type(b.u)(len(b.threshold)))
    _edges = Edges(lambda b: len(b.threshold))

    def output(self) -> None:
        n = len(self.y)
        for i in range(n):
            control = self.control[i if len(self.control) > 1 else 0]
            self.y[i] = where(control > self.threshold[i], self.u[i], self.u[n + i])
            if len(self._edges):
                self._edges[i] = control - self.threshold[i]

    def _check_control(self, size: int) -> None:
        if self.threshold.ndim and size not in (1, len(self.threshold)):
            raise ValueError(
                f"Give control one value, or one for each element of y ({len(self.threshold)})."
            )
