"""Remembering recent designs: a sweep builds the same block many times."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


class _Matrix(NamedTuple):
    data: bytes
    shape: tuple[int, ...]


def remembered(solve: Function) -> Function:
    """Like `lru_cache`, for positional arguments that may be arrays of floats."""

    @functools.lru_cache(maxsize=64)
    def cached(*keys: Any) -> Any:
        return solve(*map(_from_key, keys))

    return cast(Function, functools.wraps(solve)(lambda *values: cached(*map(_to_key, values))))


def _to_key(value: Any) -> Any:
    return _Matrix(value.tobytes(), value.shape) if isinstance(value, np.ndarray) else value


def _from_key(key: Any) -> Any:
    return np.frombuffer(key.data).reshape(key.shape) if isinstance(key, _Matrix) else key
