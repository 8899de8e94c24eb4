"""A user's function as a block."""

import inspect
import reprlib
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Input, Output
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import real

# Compiled code must know how many arguments a call has, so each number has its own selection.
_ARGUMENTS: dict[int, Callable[..., Any]] = {
    1: lambda u, u1, u2, u3, u4: (u,),
    2: lambda u, u1, u2, u3, u4: (u1, u2),
    3: lambda u, u1, u2, u3, u4: (u1, u2, u3),
    4: lambda u, u1, u2, u3, u4: (u1, u2, u3, u4),
}


def _original(function: Any) -> Any:
    return getattr(function, "_stands_for", function)


def _arity(function: Any) -> int:
    """How many arguments must be given. A function that does not say takes one."""
    function = _original(function)
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    positional = [p for p in parameters if p.kind <= p.VAR_POSITIONAL]
    required = [p for p in positional if p.default is p.empty and p.kind != p.VAR_POSITIONAL]
    return len(required) or min(len(positional), 1)


def _as_function(name: str, value: Any) -> Any:
    """A plain function of the user's, which is what the solver compiles or falls back on."""
    if not callable(value):
        raise ValueError(
            f"{name} must be callable, as lambda u: 2 * u is, not {reprlib.repr(value)}"
        )
    if (arity := _arity(value)) not in _ARGUMENTS:
        raise ValueError(
            f"{name} must take 1 to {len(_ARGUMENTS)} arrays, one for each input, but takes "
            f"{arity}. Join signals with a Mux, or write a Block."
        )
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    if inspect.isfunction(value) and package not in ("gridloop", "numpy", "scipy"):
        return value

    def stand_in(*inputs: Any) -> Any:
        return value(*inputs)

    stand_in.__module__ = "user"
    stand_in.__name__ = getattr(value, "__name__", type(value).__name__)
    vars(stand_in)["_stands_for"] = value
    return stand_in


def _input(*arities: int) -> Input:
    """A port of any size, which only functions of so many arguments have."""
    return Input(Real, lambda b: None if _arity(b.function) in arities else 0)


class Function(Block):
    """y = function(u), or function(u1, u2, ...) with one input for each required argument.

    The function takes up to four read-only arrays and returns a number or a vector, of `size`
    values. By default that is the size of the first input. The function should have no memory:
    it is compiled along with the values that it reads from outside. One that Numba cannot
    compile runs as a Python callback, with a `SlowBlockWarning`. A complex result is refused:
    carry a phasor as its real and its imaginary part.

    >>> respond(b.Function(np.hypot), u1=[3, 5], u2=[4, 12])["y"].ravel()
    array([ 5., 13.])
    >>> power = b.Function(lambda v, i: np.sum(v * i), size=1)
    """

    function: Annotated[Callable[..., Any], _as_function]
    size: Count | None = None

    u = _input(1)
    u1 = _input(2, 3, 4)
    u2 = _input(2, 3, 4)
    u3 = _input(3, 4)
    u4 = _input(4)
    y = Output(Real, lambda b: b.size or (b.u if _arity(b.function) == 1 else b.u1).size)
    arguments = Derived(lambda b: _ARGUMENTS[_arity(b.function)])

    def output(self) -> None:
        result = self.function(*self.arguments(self.u, self.u1, self.u2, self.u3, self.u4))
        if result is None:
            raise ValueError("the function returned None. Return the output from it.")
        if np.size(result) != len(self.y):
            raise ValueError(
                f"the function returned {np.size(result)} value(s), but y has size {len(self.y)}. "
                f"Give the block size={np.size(result)}, or change the function."
            )
        self.y[:] = real(result)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (_original(self.function), self.size)
