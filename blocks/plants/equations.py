"""A model's own functions in a kernel, for the nonlinear plant and its filters."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Scratch
from gridloop.blocks.kernels.linalg import copy, real
from gridloop.blocks.maths.function import _as_function
from gridloop.checks import Array
from gridloop.models import LinearModel, NonlinearModel
from gridloop.models.grids.machines.model import MachineModel
from gridloop.models.linear import as_model

# Compiled code must know how many arguments a call has, so each number has its own selection.
ARGUMENTS: dict[int, Callable[..., Any]] = {
    1: lambda x, u, p: (x,),
    2: lambda x, u, p: (x, u),
    3: lambda x, u, p: (x, u, p),
}


def _any_model(name: str, value: Any) -> NonlinearModel | LinearModel:
    if inspect.isfunction(value):
        raise ValueError(f"{name} is a bare function; pass models.NonlinearModel(f, states)")
    return value if isinstance(value, NonlinearModel) else as_model(name, value)


AnyModel: TypeAlias = Annotated[NonlinearModel | LinearModel, _any_model]


def states(block: Any) -> int:
    return len(block.model.states)


def model_function(name: str, value: Any) -> Any:
    """A `machine_model`'s f and h are written as kernels, so they need not pass for a user's."""
    own = getattr(value, "__module__", None) == MachineModel.__module__
    return value if own else _as_function(name, value)


class Equations(Block):
    """A subclass has the parameters `model`, `x0` and `P0`."""

    f = Derived(lambda b: model_function("f", b._model.f))
    arguments = Derived(lambda b: ARGUMENTS[b._model._arity])
    p = Derived(lambda b: 0.0 if b._model.p is None else b._model.p)
    substeps = Derived(lambda b: b._model.substeps if b._model.continuous else 0)
    # The user's functions get copies, which they may change or return.
    given_x = Scratch(states)
    given_u = Scratch(lambda b: b._model.inputs)
    k = Scratch(lambda b: (4, states(b)))

    def advance(self, out: Array, x: Array, u: Array) -> None:
        """out = the state one step after x, without noise."""
        k, z, n = self.k, self.given_x, len(x)
        copy(out, x)
        if not self.substeps:
            copy(z, x)
            self.evaluate(out, u)
        for _ in range(self.substeps):
            h = self.dt / self.substeps
            for stage in range(4):
                reach = h if stage == 3 else h / 2
                for i in range(n):
                    z[i] = out[i] + reach * k[stage - 1, i] if stage else out[i]
                self.evaluate(k[stage], u)
            for i in range(n):
                out[i] += h / 6 * (k[0, i] + 2 * k[1, i] + 2 * k[2, i] + k[3, i])

    def evaluate(self, out: Array, u: Array) -> None:
        copy(self.given_u, u)
        result = np.asarray(real(self.f(*self.arguments(self.given_x, self.given_u, self.p))))
        if result.size != len(out):
            raise ValueError("f returned the wrong number of values. Return one for each state.")
        copy(out, result)

    def check(self: Any) -> None:
        model, n = self._model, states(self)
        x0 = checks.vector("x0", self.x0, n)
        checks.square("P0", self.P0, n)
        p = None if model.p is None else model.p[()]
        try:
            with np.errstate(all="ignore"):
                result = model.f(*self.arguments(x0.copy(), np.zeros(model.inputs), p))
        except Exception:  # the run may never come to u = 0, and reports any failure of its own
            return
        if (size := size_of("f", result)) != n:
            raise ValueError(
                f"f returned {size} value(s), but the model has {n} state(s). Return one for each."
            )

    @cached_property
    def _model(self: Any) -> NonlinearModel:
        model = self.model
        if isinstance(model, NonlinearModel):
            return model
        p = np.hstack([model.A, model.B])
        return NonlinearModel(_linear, model.states, inputs=model.B.shape[1], C=model.C, p=p)


def size_of(name: str, result: Any) -> int:
    return checks.array(f"the result of {name}", result, nan=True, inf=True).size


def _linear(x: Array, u: Array, AB: Array) -> Array:
    n = len(x)
    following = np.zeros_like(x)
    for i in range(n):
        for j in range(n + len(u)):
            following[i] += AB[i, j] * (x[j] if j < n else u[j - n])
    return following
