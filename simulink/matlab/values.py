"""A MATLAB value, with the Python that gives it from the model's variables.

A scalar is a float, a row has one dimension, and a column or a matrix has two. So NumPy
broadcasts as MATLAB does. Text is a str, a struct a dict, and a cell array a list.
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridloop import blocks
from gridloop.checks import Array

MOST_ELEMENTS = 4_000_000
SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 6)  # how tightly an expression binds
VARIABLE = re.compile("«([^»]*)»")  # in code, until the writer has chosen its names
_SLOT = re.compile(r"\{(\d*)(?::(\d))?\}")
_LONGEST = 20_000  # characters of code


class Unreadable(ValueError):
    """An expression that has no known value."""


class Value(NamedTuple):
    data: Any
    code: str | None = None  # None for a literal
    level: int = ATOM
    live: frozenset[str] = frozenset()  # the variables in its code
    fixed: frozenset[str] = frozenset()  # those whose present values it has built in

    @property
    def matrix(self) -> Array:
        if not is_numeric(self.data):
            raise Unreadable("a number or a matrix is needed here")
        return np.atleast_2d(self.data) if np.size(self.data) else np.zeros((0, 0))

    @property
    def size(self) -> int:
        return int(self.matrix.size)

    @property
    def is_scalar(self) -> bool:
        return isinstance(self.data, float | complex)


def is_numeric(data: Any) -> bool:
    return isinstance(data, float | complex | np.ndarray)


def require_small(*sizes: float) -> None:
    if not math.prod(sizes) <= MOST_ELEMENTS:
        raise Unreadable(f"an array may have at most {MOST_ELEMENTS:,} elements")


def tidy(data: Any) -> Any:
    """Numbers in the form described above. All else is returned as it is."""
    if not isinstance(data, int | float | complex | np.generic | np.ndarray) or type(data) is float:
        return data
    array = np.asarray(data)
    if array.ndim > 2:
        raise Unreadable("an array may have at most two dimensions")
    array = array if np.iscomplexobj(array) and array.imag.any() else array.real.astype(float)
    return array.item() if array.size == 1 else array[0] if array.shape[:-1] == (1,) else array


def folded(data: Any, *sources: Value) -> Value:
    """A literal that was calculated from these values."""
    return Value(tidy(data), fixed=frozenset().union(*(v.live | v.fixed for v in sources)))


def literal(data: Any) -> str:
    if isinstance(data, np.ndarray | list):
        return (
            f"[{', '.join(map(literal, data.tolist() if isinstance(data, np.ndarray) else data))}]"
        )
    if isinstance(data, complex):
        return f"complex({literal(data.real)}, {literal(data.imag)})"
    if isinstance(data, str):
        return f'"{data}"'
    if not math.isfinite(data):
        return "np.nan" if data != data else "np.inf" if data > 0 else "-np.inf"
    return repr(data).removesuffix(".0")


def code_of(value: Value, level: int = 0) -> str:
    """Its code, as an operand that must bind at `level` if one is given."""
    code = value.code or literal(value.data)
    if level and code.startswith("["):
        return f"np.array({code})"
    own = SIGN if value.code is None and code.startswith("-") else value.level
    return f"({code})" if own < level else code


def written(template: str, values: tuple[Value, ...]) -> str:
    """A template has {} or {1} for a value, and {0:2} for an operand at that level."""
    return _filled(template, lambda i, level: code_of(values[i], level))


def calculated(template: str, values: tuple[Value, ...]) -> Any:
    return _function(template, len(values))(*(value.data for value in values))


def apply(template: str, *values: Value, level: int = ATOM) -> Value:
    """The value and its code, both from the one template, so that they cannot disagree."""
    for value in values:
        _ = value.matrix
    try:
        with np.errstate(invalid="raise", divide="ignore", over="ignore"):
            raw = calculated(template, values)
    except (ZeroDivisionError, OverflowError):  # where MATLAB has Inf
        return folded(apply(template, *(Value(v.matrix) for v in values)).data, *values)
    except FloatingPointError:
        raise Unreadable("its value is not a number") from None
    except (ValueError, TypeError):
        sizes = " and ".join("{}x{}".format(*value.matrix.shape) for value in values)
        raise Unreadable(f"an operation is not possible on values of {sizes}") from None
    data, live = tidy(raw), frozenset().union(*(value.live for value in values))
    large = sum(np.size(v.data) if v.code is None else len(v.code) for v in values) > _LONGEST
    if large or not (live or all(value.is_scalar for value in values)):
        return folded(data, *values)
    fixed = frozenset().union(*(value.fixed for value in values))
    result = Value(data, written(template, values), level, live, fixed)
    if np.ndim(data) < np.ndim(raw):
        suffix = "[0]" if np.ndim(data) else ".item()"
        return result._replace(code=code_of(result, ATOM) + suffix, level=ATOM)
    return result


def negated(value: Value) -> Value:
    if value.code is None and value.is_scalar:
        return value._replace(data=0 - value.data)
    if value.level == SIGN and value.code:  # which is itself a negation
        return apply("-1 * {0:5}", value, level=PRODUCT)
    return apply("-{0:4}", value, level=SIGN)


def flat(value: Value) -> Value:
    """Row by row, as signals are laid out."""
    return apply("{0:5}.ravel()", value) if np.ndim(value.data) == 2 else value


def _filled(template: str, text: Callable[[int, int], str]) -> str:
    order = iter(range(len(template)))
    return _SLOT.sub(lambda m: text(int(m[1] or next(order)), int(m[2] or 0)), template)


@lru_cache(1024)
def _function(template: str, count: int) -> Any:
    """Templates are this package's own text. What a model holds arrives only as arguments."""
    names = [f"a{i}" for i in range(count)]
    source = f"lambda {', '.join(names)}: {_filled(template, lambda i, _: names[i])}"
    return eval(source, {"np": np, "b": blocks, "__name__": "model"})
