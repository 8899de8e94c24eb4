"""Checks of one number, flag or word."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np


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


def is_multiple(seconds: float, period: float) -> bool:
    return same_time(seconds, float(np.round(seconds / period) * period))
