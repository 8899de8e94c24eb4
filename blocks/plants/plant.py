"""The linear plant."""

from typing import Any

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Noise, Output, State
from gridloop.blocks.declaring.parameters import Covariance, Vector
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import add_applied, apply, compact, copy, root
from gridloop.models import LinearModel

PLANT = Facts(
    role="plant",
    deviation=lambda b: abs(b.model.Q.diagonal()) ** 0.5,
    caption=lambda b: f"states = {len(b.model.states)}",
)


def state_type(block: Any) -> Real:
    model = block.model
    return Real(len(model.states), names=model.states, units=model.units)


class Plant(Block):
    """x(k+1) = A x + B u + n, with n ~ N(0, Q), from x(0) ~ N(x0, P0).

    >>> respond(b.Plant(models.LinearModel(A=0.5, B=1), x0=4), u=[0, 1, 0])["x"].ravel()
    array([4., 2., 2.])
    """

    model: LinearModel
    x0: Vector = 0
    P0: Covariance = 0

    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    next_x = State(lambda b: b.x0)
    n = Noise(lambda b: len(b.model.A) if b.model.Q.any() else 0)
    n0 = Noise(lambda b: len(b.model.A) if b.P0.any() else 0, once=True)
    A = Derived(lambda b: compact(b.model.A))
    B = Derived(lambda b: compact(b.model.B))
    L = Derived(lambda b: root(b.model.Q))
    L0 = Derived(lambda b: root(checks.square("P0", b.P0, len(b.model.A))))
    facts = PLANT

    def output(self) -> None:
        copy(self.x, self.next_x)
        if self.step == 0 and len(self.n0):
            add_applied(self.x, self.L0, self.n0)

    def update(self) -> None:
        apply(self.next_x, self.A, self.x)
        add_applied(self.next_x, self.B, self.u)
        if len(self.n):
            add_applied(self.next_x, self.L, self.n)

    def check(self) -> None:
        checks.vector("x0", self.x0, len(self.model.A))
        checks.square("P0", self.P0, len(self.model.A))
