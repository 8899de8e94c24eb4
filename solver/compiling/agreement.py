"""Whether a compiled kernel has written what Python writes."""

from collections.abc import Mapping

import numpy as np

from gridloop.checks import Array

_AGREEMENT = 1e-4  # wide enough for single precision


def difference(
    compiled: Mapping[str, Array], python: Mapping[str, Array], floor: float = 0
) -> str | None:
    """In words, where the arrays that a kernel wrote differ by more than rounding and `floor`."""
    for name, theirs in python.items():
        ours, gap = compiled[name], _AGREEMENT * magnitude(theirs) + floor
        apart = np.flatnonzero(~np.isclose(ours, theirs, 0, gap, equal_nan=True))
        if apart.size:
            return (
                f"gives {name} = {ours.flat[apart[0]]:.6g} when compiled, but "
                f"{theirs.flat[apart[0]]:.6g} in Python"
            )
    return None


def magnitude(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)], dtype=float).max(initial=0))
