"""The nonlinear plant."""

from gridloop import checks
from gridloop.blocks.declaring import Derived, Input, Noise, Output, State
from gridloop.blocks.declaring.parameters import Covariance, Vector
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import add_applied, copy, root
from gridloop.blocks.plants.equations import AnyModel, Equations, states
from gridloop.blocks.plants.plant import PLANT, state_type


class NonlinearPlant(Equations):
    """x(k+1) = f(x, u) + n, with n ~ N(0, Q), from x(0) ~ N(x0, P0).

    A continuous model is integrated over the step with u held, and then gets the noise. So a jump
    between two steps acts at the later one, with a warning. The draws are those of a `Plant` of
    the same name. To measure h(x), follow it with `Function(h)` and `Sensor(1, R)`.

    >>> respond(b.NonlinearPlant(models.NonlinearModel(np.square, 1), x0=2), 4)["x"].ravel()
    array([  2.,   4.,  16., 256.])
    """

    model: AnyModel
    x0: Vector = 0
    P0: Covariance = 0

    u = Input(Real, lambda b: b._model.inputs, feedthrough=False)
    x = Output(Real, state_type)
    next_x = State(lambda b: checks.vector("x0", b.x0, states(b)))
    n = Noise(lambda b: states(b) if b.model.Q.any() else 0)
    n0 = Noise(lambda b: states(b) if b.P0.any() else 0, once=True)
    L = Derived(lambda b: root(b.model.Q))
    L0 = Derived(lambda b: root(checks.square("P0", b.P0, states(b))))
    facts = PLANT

    def output(self) -> None:
        copy(self.x, self.next_x)
        if self.step == 0 and len(self.n0):
            add_applied(self.x, self.L0, self.n0)

    def update(self) -> None:
        self.advance(self.next_x, self.x, self.u)
        if len(self.n):
            add_applied(self.next_x, self.L, self.n)
