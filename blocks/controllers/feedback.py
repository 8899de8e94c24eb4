"""State feedback, with a given or a designed gain."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.parameters import Covariance, Numbers, Probability
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import apply
from gridloop.blocks.maths.linear_map import as_map, columns, rows
from gridloop.design import Design, h2_gain, sparse_gain
from gridloop.design.control.h2 import DenseMethod
from gridloop.design.control.masks import as_mask
from gridloop.design.control.sparse import SparseMethod
from gridloop.models import LinearModel


class Feedback(Block):
    """u = F x, for whatever gain a subclass shows as `F`."""

    x = Input(Real, lambda b: columns(b.F))
    u = Output(Real, lambda b: rows(b.F, b, "x"))
    M = Derived(lambda b: as_map(b.F, b.x.size))
    facts = Facts(role="controller")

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
    `method` is "riccati", "sdp", "sdp-inverse" or "sdp-rate": see `design.h2_gain`.
    `delivery` is the share of its outputs that it expects to reach the plant. It loses none itself:
    follow it with a `LossyLink` and a `ZeroFill`.

    >>> controller = b.H2Controller(models.LinearModel(A=2, B=1), Q=1, R=1)
    >>> controller.F.round(3), respond(controller, x=[10])["u"].round(2)
    (array([[-1.618]]), array([[-16.18]]))
    """

    model: LinearModel
    Q: Covariance
    R: Covariance
    _: KW_ONLY
    method: DenseMethod = "riccati"
    delivery: Probability = 1.0

    F = Derived(lambda b: b.design.F)
    facts = Facts(newer=["delivery"])

    @cached_property
    def design(self) -> Design:
        return h2_gain(self.model, self.Q, self.R, method=self.method, delivery=self.delivery)

    def check(self) -> None:
        _ = self.design


class SparseController(Feedback):
    """u = F x, where input i uses state j only if `mask[i, j]` is 1.

    `mask` may be a networkx graph, in which an edge j -> i sends node j's state to node i.
    `method` is "descent", on the sum of x'Qx + u'Ru, or "two-step", which uses `gamma`: see
    `design.sparse_gain`. The gain is designed once, on construction.

    >>> model = models.LinearModel(A=[[2, 0], [0, 2]], B=1)
    >>> controller = b.SparseController(model, Q=1, R=1, mask=[[1, 0], [0, 1]])
    >>> respond(controller, x=[[10, 1]])["u"].round(2)
    array([[-16.18,  -1.62]])
    """

    model: LinearModel
    Q: Covariance
    R: Covariance
    mask: Annotated[Any, as_mask]
    _: KW_ONLY
    method: SparseMethod = "descent"
    gamma: float = 2.0

    F = Derived(lambda b: b.design.F)
    facts = Facts(
        caption=lambda b: [f"method = {b.method}", f"gains = {b.mask.sum():.0f} of {b.mask.size}"]
    )

    @cached_property
    def design(self) -> Design:
        return sparse_gain(
            self.model, self.Q, self.R, self.mask, method=self.method, gamma=self.gamma
        )

    def check(self) -> None:
        _ = self.design
