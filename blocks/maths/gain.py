"""Gain."""

from gridloop.blocks.declaring import Block, Derived, Input, Output
from gridloop.blocks.declaring.icons import Icon, number, summary
from gridloop.blocks.declaring.parameters import Numbers
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import apply
from gridloop.blocks.maths.linear_map import as_map, columns


class Gain(Block):
    """y = K u. A scalar or a vector K multiplies element by element.

    >>> respond(b.Gain([[1, 1], [0, 2]]), u=[[3, 4]])["y"]
    array([[7., 8.]])
    """

    K: Numbers

    u = Input(Real, lambda b: columns(b.K))
    y = Output(Real, lambda b: len(b.K) if b.K.ndim else Real(b.u.size, groups=b.u.groups))
    M = Derived(lambda b: as_map(b.K, b.u.size))

    def output(self) -> None:
        apply(self.y, self.M, self.u)

    def icon(self) -> Icon:
        value = number(self.K)
        return Icon(value, shape="triangle", note="" if value else summary(self.K))
