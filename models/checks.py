"""Argument checks shared by every package.

Each takes the argument's name and its value. It returns the value in its normal form, or raises
a ValueError that names the argument. Arrays come back as private, read-only copies.
"""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_ROUNDING = 1e-9  # asymmetry or negative curvature that is forgiven, on a unit diagonal


def frozen(values: Any, dtype: Any = np.float64) -> Array:
    """A read-only, contiguous copy."""
    copy = np.array(values, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy


def real(name: str, value: Any) -> float:
    """One number, which may be infinite."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        result = float(value) if isinstance(value, numbers.Real) else math.nan
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if math.isnan(result):
        raise ValueError(f"{name} must be a number, not {reprlib.repr(value)}")
    return result


def number(name: str, value: Any) -> float:
    result = real(name, value)
    if math.isinf(result):
        raise ValueError(f"{name} must be finite, not {result}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be above 0, not {result:g}")
    return result


def probability(name: str, value: Any) -> float:
    result = real(name, value)
    if not 0 <= result <= 1:
        raise ValueError(f"{name} must be a probability from 0 to 1, not {result:g}")
    return result


def integer(name: str, value: Any, least: int | None = None) -> int:
    if type(value) is int and (least is None or value >= least):  # sizes come here very often
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def count(name: str, value: Any) -> int:
    return machine_integer(name, integer(name, value, least=1))


def machine_integer(name: str, value: int) -> int:
    """A whole number that compiled code can hold."""
    if abs(value) >= 1 << 62:
        raise ValueError(f"{name} is too large; it must be below 2^62")
    return value


def index(name: str, value: Any) -> int:
    return integer(name, value, least=0)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {reprlib.repr(value)}")
    return value


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")
    return value


def array(name: str, value: Any, ndim: int = 2, *, nan: bool = False, inf: bool = False) -> Array:
    """Real numbers in at most `ndim` dimensions, finite unless `nan` or `inf` allows otherwise."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array with rows of equal length") from None
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {reprlib.repr(value)}")
    if given.ndim > ndim:
        wanted = {1: "a number or a vector", 2: "a number, a vector or a matrix"}
        raise ValueError(
            f"{name} must be {wanted.get(ndim, 'flatter')}, not of shape {given.shape}"
        )
    if given.size == 0:
        raise ValueError(f"{name} is empty; give at least one value")
    result = frozen(np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else given)
    if not nan and np.isnan(result).any():
        raise ValueError(f"{name} holds NaN; give a number for every entry")
    if not inf and np.isinf(result).any():
        raise ValueError(f"{name} holds an infinity; give finite numbers")
    return result


def vector(name: str, value: Any, size: int) -> Array:
    """`size` numbers; a scalar stands for all of them."""
    result = array(name, value, 1)
    if result.ndim and len(result) != size:
        raise ValueError(f"{name} must be one number or {size}, but has {len(result)}")
    return frozen(np.broadcast_to(result, size))


def covariance(name: str, value: Any) -> Array:
    """A covariance or weight in the form it was given: scalar, diagonal or matrix."""
    M = array(name, value)
    if M.ndim == 2 and M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, not of shape {M.shape}")
    diagonal = np.diag(M) if M.ndim == 2 else M
    if M.ndim == 2:
        # Judged on a unit diagonal, so that states of very different sizes are treated alike.
        scale = np.sqrt(np.abs(diagonal))
        scale[scale == 0] = scale.max() or 1
        unit = M / scale / scale[:, None]
        if np.abs(unit - unit.T).max() > _ROUNDING:
            raise ValueError(f"{name} is not symmetric; if that is rounding, pass (M + M.T) / 2")
        if np.linalg.eigvalsh(unit)[0] < -_ROUNDING:
            raise ValueError(
                f"{name} must be positive semidefinite, but has the eigenvalue "
                f"{np.linalg.eigvalsh(M)[0]:.3g}"
            )
        return frozen(M / 2 + M.T / 2)
    if (diagonal < 0).any():
        raise ValueError(f"{name} must not be negative, but holds {diagonal.min():g}")
    return M


def square(name: str, value: Any, size: int) -> Array:
    """A covariance or weight as a `size` by `size` matrix."""
    M = covariance(name, value)
    if M.ndim and len(M) != size:
        raise ValueError(
            f"{name} must be a scalar, {size} diagonal values or a {size} by {size} matrix, "
            f"not of shape {M.shape}"
        )
    return M if M.ndim == 2 else frozen(np.diag(np.broadcast_to(M, size)))


def same_time(first: float, second: float) -> bool:
    """Whether two periods are equal but for rounding."""
    return math.isclose(first, second, rel_tol=1e-9)


def suggest(name: Any, known: Iterable[str]) -> str:
    """The closing sentence of an error about an unknown name."""
    names = list(known)
    if close := difflib.get_close_matches(str(name), names, n=1):
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(map(repr, names[:12]))}{', ...' if names[12:] else '.'}"
