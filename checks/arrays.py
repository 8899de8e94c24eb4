"""Checks of vectors, matrices and covariances."""

import math
import reprlib
from collections import deque
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_ROUNDING = 1e-9  # asymmetry or negative curvature that is forgiven, on a unit diagonal


def _filled(value: Any, depth: int = 32) -> Any:
    """With NaN for what is masked, at any depth of lists, or missing in pandas' nullable types."""
    if isinstance(value, np.ma.MaskedArray):
        masked = value.dtype.kind in "biuf" and np.ma.is_masked(value)
        return np.ma.filled(value.astype(float), np.nan) if masked else value
    if isinstance(value, list | tuple | deque):
        flat = not depth or set(map(type, value)) <= {float, int, np.float64}
        return value if flat else [_filled(item, depth - 1) for item in value]
    if hasattr(value, "iloc"):
        types = list(value.dtypes) if value.ndim > 1 else [value.dtype]
        if all(dtype.kind in "biuf" for dtype in types):
            return value.to_numpy(float, na_value=np.nan)
    return value


def frozen(values: Any, dtype: Any = np.float64) -> Array:
    """A read-only, contiguous copy."""
    copy = np.array(
        values if dtype not in (None, np.float64) else _filled(values), dtype, order="C"
    )
    copy.flags.writeable = False
    return copy


def _is_plain(value: Any, ndim: int) -> bool:
    """A quick test for a few finite floats, as most parameters are."""
    if type(value) is np.ndarray and value.dtype.char == "d" and value.dtype.isnative:
        few = value.ndim <= ndim and 0 < value.size < 20
        return few and math.isfinite(sum(value.ravel().tolist()))
    return type(value) is float and math.isfinite(value)


def array(name: str, value: Any, ndim: int = 2, *, nan: bool = False, inf: bool = False) -> Array:
    """Real numbers in at most `ndim` dimensions, finite unless `nan` or `inf` allows otherwise."""
    if _is_plain(value, ndim):
        result = np.array(value, order="C")
        result.flags.writeable = False
        return result
    try:
        given = np.asarray(_filled(value))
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
    result = frozen(given)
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
