"""StateSpace."""

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, Scratch, State
from gridloop.blocks.declaring.parameters import Numbers, Vector
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import add_applied, apply, compact, copy
from gridloop.models import LinearModel


class Matrices(Block):
    """A linear system with the output y = C x + D u."""

    A: Numbers
    B: Numbers
    C: Numbers = 1
    D: Numbers = 0
    x0: Vector = 0

    u = Input(Real, lambda b: b._model().B.shape[1], feedthrough=lambda b: b.direct)
    y = Output(Real, lambda b: len(b._model().C))
    x = State(lambda b: b.x0, lambda b: len(b._model().A))
    direct = Derived(lambda b: b.D.any())
    A_map = Derived(lambda b: compact(b._model().A))
    B_map = Derived(lambda b: compact(b._model().B))
    C_map = Derived(lambda b: compact(b._model().C))
    D_map = Derived(lambda b: compact(b._full_D()))
    facts = Facts(caption=lambda b: f"states = {len(b._model().A)}")

    def output(self) -> None:
        apply(self.y, self.C_map, self.x)
        if self.direct:
            add_applied(self.y, self.D_map, self.u)

    def check(self) -> None:
        checks.vector("x0", self.x0, len(self._model().A))
        self._full_D()

    def _model(self) -> LinearModel:
        if "_matrices" not in vars(self):
            vars(self)["_matrices"] = LinearModel(self.A, self.B, self.C)
        return vars(self)["_matrices"]  # type: ignore[no-any-return]

    def _full_D(self) -> checks.Array:
        D, model = self.D, self._model()
        shape = len(model.C), model.B.shape[1]
        if D.ndim == 0 and (D == 0 or shape[0] == shape[1]):
            return checks.frozen(D * np.eye(*shape))
        if D.shape == shape or (D.shape == (max(shape),) and min(shape) == 1):
            return checks.frozen(D.reshape(shape))
        raise ValueError(
            f"D must have shape {shape}, a row for each output and a column for each input, "
            f"not {D.shape}"
        )


class StateSpace(Matrices):
    """x(k+1) = A x + B u and y = C x + D u, from x(0) = x0. A loop may close through it if D = 0.

    As in a `LinearModel`, a vector B is one column, a vector C is one row, and a scalar B, C or D
    stands for that times I. The matrices are discrete, at whatever period the block runs.

    >>> respond(b.StateSpace(A=0.5, B=1, C=2, D=1), u=[1, 0, 0])["y"].ravel()
    array([1., 2., 1.])
    """

    next_x = Scratch(lambda b: len(b._model().A))

    def update(self) -> None:
        apply(self.next_x, self.A_map, self.x)
        add_applied(self.next_x, self.B_map, self.u)
        copy(self.x, self.next_x)
