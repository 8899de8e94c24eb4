"""MATLAB's functions of numbers."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.matlab.systems import DESIGNS
from gridloop.simulink.matlab.values import Unreadable, Value, apply, folded, require_small

_LARGEST_SYSTEM = 250_000  # elements of a matrix that is factored

CONSTANTS = {
    "pi": Value(math.pi, "np.pi"),
    **{name: Value(math.inf) for name in ("inf", "Inf")},
    **{name: Value(math.nan) for name in ("nan", "NaN")},
    **{name: Value(1j) for name in "ij"},
    "eps": Value(2.0**-52),
    "true": Value(1.0),
    "false": Value(0.0),
}

_SAME = (
    "sin cos tan sinh cosh tanh exp log log2 log10 sqrt abs sign floor ceil real imag conj angle"
)
# Those whose code can follow a variable. They act on each element.
TEMPLATES = {
    **{name: f"np.{name}({{}})" for name in [*_SAME.split(), "deg2rad", "rad2deg"]},
    **{f"a{name}": f"np.arc{name}({{}})" for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{f"{name}d": f"np.{name}(np.deg2rad({{}}))" for name in ("sin", "cos", "tan")},
    "fix": "np.trunc({})",
    "round": "np.trunc({0:1} + np.copysign(0.5, {0}))",
    "double": "np.asarray({})",
    "atan2": "np.arctan2({}, {})",
    "hypot": "np.hypot({}, {})",
    "power": "np.float_power({}, {})",
    "max": "np.fmax({}, {})",
    "min": "np.fmin({}, {})",
}
_BINARY = "atan2", "hypot", "power", "max", "min"


def _shape(*sizes: Array) -> tuple[int, int]:
    listed = np.concatenate([size.ravel() for size in sizes] or [np.ones(1)])
    if len(listed) > 2 or (listed % 1).any():
        raise Unreadable("a size must be one or two whole numbers")
    require_small(listed[0], listed[-1])
    return max(int(listed[0]), 0), max(int(listed[-1]), 0)


def _along(function: Callable[..., Any]) -> Callable[..., Any]:
    def reduced(M: Array, dimension: Array | None = None) -> Any:
        axis = int(len(M) == 1) if dimension is None else int(dimension.item()) - 1
        return function(M, axis)

    return reduced


def _reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    return _along(lambda M, axis: function(M, axis=axis, keepdims=True))


def _size(M: Array, dimension: Array | None = None) -> Any:
    return np.array(M.shape) if dimension is None else M.shape[int(dimension.item()) - 1]


def _diag(M: Array, offset: Array | None = None) -> Array:
    k = 0 if offset is None else int(offset.item())
    if min(M.shape) > 1:
        return np.diag(M, k)[:, None]
    require_small(M.size + abs(k), M.size + abs(k))
    return np.diag(M.ravel(), k)


def _kron(A: Array, B: Array) -> Array:
    require_small(A.size, B.size)
    return np.kron(A, B)


def _remainder(function: Callable[..., Any], x: Array, y: Array) -> Any:
    """As in MATLAB, a multiple but for rounding has none."""
    require_small(*np.maximum(x.shape, y.shape))
    return function(x, y) * ((y % 1 == 0) | (abs(x / y - np.rint(x / y)) > 3e-16 * abs(x / y)))


def _linspace(first: Array, last: Array, count: Array | None = None) -> Array:
    require_small(n := 100 if count is None else count.item())
    return np.asarray(np.linspace((first if n >= 2 else last).item(), last.item(), int(n)))


def _blkdiag(*blocks: Array) -> Array:
    from scipy.linalg import block_diag

    require_small(*np.sum([M.shape for M in blocks], axis=0))
    return np.asarray(block_diag(*blocks))


def _expm(M: Array) -> Array:
    from scipy.linalg import expm

    return np.asarray(expm(M))


def _vector_or_matrix(M: Array) -> Array:
    return M.ravel() if min(M.shape) <= 1 else M


def _conv(p: Array, q: Array) -> Array:
    found = np.convolve(p.ravel(), q.ravel())
    return found if len(max(q, p, key=np.size)) == 1 else found[:, None]


def _roots(p: Array) -> Array:
    require_small(p.size, p.size, 16)
    return np.roots(p.ravel())[:, None]


_OF_MATRICES: dict[str, Callable[..., Any]] = {
    "zeros": lambda *sizes: np.zeros(_shape(*sizes)),
    "ones": lambda *sizes: np.ones(_shape(*sizes)),
    "eye": lambda *sizes: np.eye(*_shape(*sizes)),
    "repmat": lambda M, *sizes: _kron(np.ones(_shape(*sizes)), M),
    "reshape": lambda M, *sizes: M.reshape(_shape(*sizes), order="F"),
    "mod": lambda x, y: np.where(y == 0, x, _remainder(np.mod, x, y)),
    "rem": lambda x, y: _remainder(np.fmod, x, y),
    "linspace": _linspace,
    "diag": _diag,
    "blkdiag": _blkdiag,
    "kron": _kron,
    "size": _size,
    "length": lambda M: max(M.shape),
    "numel": lambda M: M.size,
    "isempty": lambda M: not M.size,
    "sum": _reduction(np.sum),
    "prod": _reduction(np.prod),
    "mean": _reduction(np.mean),
    "max": lambda M: _reduction(np.nanmax)(M.astype(float, casting="safe")),
    "min": lambda M: _reduction(np.nanmin)(M.astype(float, casting="safe")),
    "cumsum": _along(np.cumsum),
    "transpose": lambda M: M.T,
    "fliplr": np.fliplr,
    "flipud": np.flipud,
    "trace": lambda M: np.trace(M),
    "polyval": lambda p, x: np.polyval(p.ravel(), x),
}
_FACTORING: dict[str, Callable[..., Any]] = {
    "inv": np.linalg.inv,
    "pinv": lambda M: np.linalg.pinv(M),
    "det": np.linalg.det,
    "rank": lambda M: np.linalg.matrix_rank(M),
    "norm": lambda M: np.linalg.norm(_vector_or_matrix(M), 2),
    "expm": _expm,
    "eig": lambda M: (np.linalg.eigvalsh if (M == M.T).all() else np.linalg.eigvals)(M)[:, None],
    "conv": _conv,
    "poly": lambda M: np.poly(_vector_or_matrix(M)),
    "roots": _roots,
}
FUNCTIONS = {*TEMPLATES, *_OF_MATRICES, *_FACTORING, *DESIGNS}


def call(name: str, given: list[Value], results: int) -> list[Value]:
    if name in TEMPLATES and len(given) == 1 + (name in _BINARY) and results == 1:
        require_small(*np.max([value.matrix.shape for value in given], axis=0))
        negative = name in ("sqrt", "log") and (given[0].matrix.real < 0).any()
        return [apply(TEMPLATES[name].replace("np.", "np.emath." if negative else "np."), *given)]
    if name == "size" and results == 2 and len(given) == 1:
        return [folded(n, *given) for n in given[0].matrix.shape]
    if name not in _OF_MATRICES and any(np.size(v.data) > _LARGEST_SYSTEM for v in _arrays(given)):
        raise Unreadable(f"{name} takes at most {_LARGEST_SYSTEM:,} elements")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if name in DESIGNS:
                found = DESIGNS[name](*(value.data for value in given))
            else:
                found = (_OF_MATRICES | _FACTORING)[name](*(value.matrix for value in given))
    except Unreadable:
        raise
    except (ValueError, np.linalg.LinAlgError) as error:
        raise Unreadable(f"{name} fails: {str(error).rstrip('.')}") from None
    except (TypeError, LookupError, AttributeError, OverflowError):
        raise Unreadable(f"{name} is not supported with these arguments") from None
    found = found if isinstance(found, tuple) else (found,)
    if len(found) < results:
        raise Unreadable(f"{name} is not supported with {results} results")
    return [folded(data, *given) for data in found[:results]]


def _arrays(given: list[Value]) -> list[Value]:
    return [value for value in given if isinstance(value.data, np.ndarray)]
