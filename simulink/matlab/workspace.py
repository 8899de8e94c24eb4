"""Variables from Python and from .mat files, as values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.formats import matlab
from gridloop.simulink.matlab import systems
from gridloop.simulink.matlab.evaluating import Unknown
from gridloop.simulink.matlab.values import Unreadable, Value, tidy

_DEEPEST = 20


def from_mat(path: Path) -> dict[str, Value | Unknown]:
    held = matlab.variables(str(path), simplified=False)
    found = {n: _stored(data, path.name) for n, data in held.items() if not n.startswith("__")}
    return {
        name: data if isinstance(data, Unknown) else Value(data) for name, data in found.items()
    }


def from_python(name: str, given: Any) -> Value:
    try:
        return Value(_plain(given))
    except (TypeError, ValueError, RecursionError):
        raise ValueError(
            f"The variable {name} must be a number, a vector, a matrix, a dict of those, or a "
            f"linear system of SciPy or python-control, not {type(given).__name__} {given!r:.40}."
        ) from None


def _plain(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {str(name): _plain(member) for name, member in given.items()}
    if hasattr(given, "dt"):
        Ts = -1.0 if given.dt is True else float(given.dt or 0)
        if hasattr(given, "A"):
            return systems.ss(*(_plain(getattr(given, name)) for name in "ABCD"))._replace(Ts=Ts)
        given = given.to_tf() if hasattr(given, "to_tf") and not hasattr(given, "num") else given
        return systems.tf(_plain(np.squeeze(given.num)), _plain(np.squeeze(given.den)), Ts)
    if (array := np.array(given)).dtype.kind not in "biufc":
        raise TypeError
    return tidy(array)


def _stored(data: Any, file: str, depth: int = 0) -> Any:
    data = data.toarray() if hasattr(data, "toarray") and np.prod(data.shape) < 1e7 else data
    if type(data) is np.ndarray and depth < _DEEPEST:
        if data.dtype.names and data.size == 1:
            return {name: _stored(data[name].item(), file, depth + 1) for name in data.dtype.names}
        if data.dtype.kind in "biufc":
            try:
                return tidy(data)
            except Unreadable:
                pass
    return Unknown(f"{file} holds it as something other than a matrix or a struct")
