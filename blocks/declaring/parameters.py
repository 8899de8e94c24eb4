"""Parameter annotations. Each carries the check that a block applies to its argument."""

import numbers
import types
import typing
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.signals import group_sizes
from gridloop.models import LinearModel
from gridloop.models.linear import as_model

Check: TypeAlias = Callable[[str, Any], Any]

# Marks a parameter that is one number or one per element. Kernels always see a vector.
PER_ELEMENT = "per element"


def _limit(name: str, value: Any, inf: bool) -> checks.Array:
    limit = checks.array(name, value, 1, inf=inf)
    if (limit <= 0).any():
        raise ValueError(f"{name} must be above 0, but holds {limit.min():g}")
    return limit


def _index(name: str, value: Any) -> int:
    return checks.machine_integer(name, checks.index(name, value))


def _indices(name: str, value: Any) -> checks.Array:
    if isinstance(value, str) or (isinstance(value, list) and any(type(v) is str for v in value)):
        raise ValueError(f"{name} must be indices from 0, such as model.states.index('x1')")
    indices = [checks.index(name, entry) for entry in checks.array(name, value, 1).flat]
    if np.asarray(value).dtype == bool:
        raise ValueError(f"{name} must be whole numbers, not a mask; use np.flatnonzero(mask)")
    if len(set(indices)) < len(indices) or max(indices) >= 1 << 40:
        raise ValueError(f"{name} must name different elements, counted from 0")
    return checks.frozen(indices, np.int64)


def _polynomial(name: str, value: Any) -> checks.Array:
    """SciPy gives a numerator as a matrix of one row."""
    given = checks.array(name, value)
    return checks.array(name, given[0] if given.ndim == 2 and len(given) == 1 else given, 1)


def chosen(name: str, elements: checks.Array | None, size: int) -> checks.Array:
    """The indices that an `Elements` parameter picks from a signal, by default all."""
    if elements is not None and elements.max() >= size:
        raise ValueError(f"{name} must be from 0 to {size - 1}, not {elements.max()}.")
    return checks.frozen(range(size), np.int64) if elements is None else elements


def first_step(time: Any, dt: float) -> Any:
    """The first step at or after each time."""
    # Rounding may leave a whole number of steps slightly too high, as 0.07 / 0.01 is.
    steps = np.ceil(np.clip(time, -dt, 2.0**62 * dt) / dt * (1 - 1e-14) - 1e-9)
    return steps.astype(np.int64)


def last_multiple(step: int, interval: float, origin: float = 0.0) -> float:
    """The greatest k with origin + k interval <= step, allowing for rounding as above."""
    return float(np.floor((step * (1 + 1e-14) + 1e-9 - origin) / interval))


Count: TypeAlias = Annotated[int, checks.count]
Index: TypeAlias = Annotated[int, _index]
Positive: TypeAlias = Annotated[float, checks.positive]
Probability: TypeAlias = Annotated[float, checks.probability]
Unbounded: TypeAlias = Annotated[float, checks.real]

# These take anything array-like and hold an array, which no static type expresses.
Numbers: TypeAlias = Annotated[Any, checks.array]
Vector: TypeAlias = Annotated[Any, partial(checks.array, ndim=1)]
Polynomial: TypeAlias = Annotated[Any, _polynomial]
Elements: TypeAlias = Annotated[Any, _indices]
Groups: TypeAlias = Annotated[Any, group_sizes]
Covariance: TypeAlias = Annotated[Any, checks.covariance]
PerElement: TypeAlias = Annotated[Any, partial(checks.array, ndim=1), PER_ELEMENT]
Bound: TypeAlias = Annotated[Any, partial(checks.array, ndim=1, inf=True), PER_ELEMENT]
Limit: TypeAlias = Annotated[Any, partial(_limit, inf=True), PER_ELEMENT]
FiniteLimit: TypeAlias = Annotated[Any, partial(_limit, inf=False), PER_ELEMENT]

_PLAIN: dict[Any, Check] = {
    float: checks.real,
    int: checks.integer,
    bool: checks.flag,
    str: checks.text,
    np.ndarray: partial(checks.array, ndim=32, nan=True, inf=True),
    LinearModel: as_model,
}


def check_for(annotation: Any) -> Check:
    """The check that an annotation stands for."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return next(filter(callable, arguments[1:]), check_for(arguments[0]))
    if origin is Literal and all(isinstance(option, str) for option in arguments):
        return partial(checks.choice, options=arguments)
    if origin in (typing.Union, types.UnionType) and arguments[1:] == (types.NoneType,):
        return partial(_optional, check_for(arguments[0]))
    return _PLAIN.get(annotation, _anything)


def is_per_element(annotation: Any) -> bool:
    return any(part == PER_ELEMENT or is_per_element(part) for part in typing.get_args(annotation))


def _optional(check: Check, name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _anything(name: str, value: Any) -> Any:
    """Arrays and lists of numbers become private arrays; the rest is kept as it is."""
    if isinstance(value, np.ndarray):
        return checks.frozen(value, value.dtype)
    if isinstance(value, list) and value:
        cells = np.array(value, dtype=object)
        if all(isinstance(cell, numbers.Real) for cell in cells.flat):
            return checks.frozen(value, None)
    return value
