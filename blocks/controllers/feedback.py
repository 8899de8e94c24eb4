"""State feedback, with a given or a designed gain."""

from functools import cached_property

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived, Input, Output
from gridloop.blocks.linalg import apply
from gridloop.blocks.maths.linear_map import as_map, columns, rows
from gridloop.blocks.parameters import Covariance, Numbers
from gridloop.blocks.signals import Real
from gridloop.design import Design, h2_gain
from gridloop.models import LinearModel


class Feedback(Block):
    """u = F x, for whatever gain a subclass shows as `F`."""

    x = Input(Real, lambda b: columns(b.F))
    u = Output(Real, lambda b: rows(b.F, b, "x"))
    M = Derived(lambda b: as_map(b.F, b.x.size))

    def output(self) -> None:
        apply(self.u, self.M, self.x)


class StateFeedback(Feedback):
    """u = F x. A vector F is one row.

    >>> respond(b.StateFeedback([-1, -2]), x=[[1, 1]])["u"]
    array([[-3.]])
    """

    F: Numbers


class H2Controller(Feedback):
    """u = F x, with the gain that minimises the sum of x'Qx + u'Ru for the model.

    The gain is designed once, on construction. `design` also has its spectral radius and cost.

    >>> controller = b.H2Controller(models.LinearModel(A=2, B=1), Q=1, R=1)
    >>> controller.F.round(3), respond(controller, x=[10])["u"].round(2)
    (array([[-1.618]]), array([[-16.18]]))
    """

    model: LinearModel
    Q: Covariance
    R: Covariance

    F = Derived(lambda b: b.design.F)

    @cached_property
    def design(self) -> Design:
        return h2_gain(self.model, self.Q, self.R)

    def check(self) -> None:
        _ = self.design
