"""The model that nonlinear plants and filters share."""

import inspect
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearModel:
    """x(k+1) = f(x, u) + n, with n ~ N(0, Q), measured through h or C every `dt` seconds.

    The functions take NumPy vectors and return an array, a tuple, a list or one number. They
    should have no memory: they are compiled along with the values that they read from outside.

    Args:
        f: Gives the next state. With no inputs it may be f(x).
        states: How many states there are, or their names.
        inputs: The size of u.
        h, C: What a filter expects to measure, as a function or as a matrix. By default C = I.
            The function is h(x), h(x, u) or h(x, u, p). An argument with a default keeps it.
        Q: The covariance of the noise of one step, also for a continuous model.
        continuous: Whether f gives dx/dt instead. A step is then `substeps` steps of the
            classical Runge-Kutta rule, with u held.
        p: A number, vector or matrix of parameters, for f and h. New values compile nothing.
        units: One unit for all states, or one for each.

    >>> def pendulum(x, u):
    ...     return x[1], u[0] - 9.81 * np.sin(x[0])
    >>> NonlinearModel(pendulum, ["angle", "speed"], inputs=1, C=[1, 0], dt=0.1, continuous=True)
    NonlinearModel(2 states, 1 inputs, dt=0.1, continuous)
    """

    f: Callable[..., Any]
    states: Any
    _: KW_ONLY
    inputs: int = 0
    h: Callable[..., Any] | None = None
    C: Any = None
    Q: Any = 0
    dt: float = 1.0
    continuous: bool = False
    substeps: int = 1
    p: Any = None
    units: Any = None

    def __post_init__(self) -> None:
        named = np.iterable(self.states)
        names = self.states if isinstance(self.states, str) or not named else tuple(self.states)
        n = checks.count("states", np.size(names) if named else names)
        like = LinearModel(
            np.eye(n), None, self.C, self.Q, self.dt, states=names if named else None,
            units=self.units,
        )  # fmt: skip
        vars(self).update(
            states=like.states,
            inputs=checks.index("inputs", self.inputs),
            C=like.C if self.h is None else self.C,
            Q=like.Q,
            dt=like.dt,
            continuous=checks.flag("continuous", self.continuous),
            substeps=checks.count("substeps", self.substeps),
            p=None if self.p is None else checks.array("p", self.p),
            units=like.units,
        )
        if self.substeps > 1 and not self.continuous:
            raise ValueError("substeps is for an f that gives dx/dt. Add continuous=True.")
        if not _takes(self.f, self._arity):
            raise ValueError(
                f"f must be a function of {'(x, u)' if self.p is None else '(x, u, p)'}, not "
                f"{_shown(self.f)}. It takes p if and only if the model is given p."
            )
        if self.h is not None:
            self._check_h()

    def _check_h(self) -> None:
        arity = self._h_arity
        if not arity:
            raise ValueError(
                f"h must be a function of (x), (x, u) or (x, u, p), not {_shown(self.h)}. "
                "A matrix is C."
            )
        if arity == 2 and not self.inputs:
            raise ValueError(
                "h takes (x, u), but the model has no inputs. Give inputs= the size of u, or write "
                "h(x). To get p, write h(x, u, p), in which u is then empty."
            )
        if arity == 3 and self.p is None:
            raise ValueError(
                "h takes (x, u, p), but the model has no p. Give it p=, which f must then take "
                "too, or leave p out of h."
            )
        if self.C is not None:
            raise ValueError("Give the measurement as h or as C, and leave the other None.")

    @property
    def _h_arity(self) -> int:
        """How many of x, u and p go to h: the fewest that it can be called with, or else 0."""
        return next((count for count in (1, 2, 3) if _takes(self.h, count)), 0)

    @property
    def _arity(self) -> int:
        """How many of x, u and p go to f."""
        if self.p is not None:
            return 3
        return 1 if not self.inputs and _takes(self.f, 1) else 2

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {self.inputs} inputs"
        return f"NonlinearModel({sizes}, dt={self.dt:g}{', continuous' * self.continuous})"


def _takes(function: Any, arguments: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == arguments
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # a built-in function that does not say
        pass
    return True


def _shown(value: Any) -> str:
    return f"of {inspect.signature(value)}" if inspect.isfunction(value) else reprlib.repr(value)
