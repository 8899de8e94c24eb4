"""Mills' ratio M(a): a standard normal's mass above a, over its density at a."""

import math

import numpy as np

from gridloop.checks import Array, frozen

_START, _END = -10, 14  # below the table, the mass is 1 to rounding
_STEPS = 64  # entries of the table for each unit of a
_ROOT_2_PI = math.sqrt(2 * math.pi)


def _series() -> Array:
    """Taylor coefficients about the middle of each step. They follow from M' = a M - 1."""
    a = _START + (np.arange(_STEPS * (_END - _START) + 1) + 0.5) / _STEPS
    c = [_ROOT_2_PI / 2 * np.vectorize(math.erfc)(a / math.sqrt(2)) * np.exp(a * a / 2)]
    c.append(a * c[0] - 1)
    for k in range(1, 7):
        c.append((a * c[k] + c[k - 1]) / (k + 1))
    return frozen(np.transpose(c))


_SERIES = _series()


def mills(a: float) -> tuple[float, float]:
    """M(a) as a factor and a power of e, which is 0 unless M is vast.

    Unlike erfc and exp it neither underflows nor overflows, and takes a fraction of their time.
    """
    if a < _START:
        return _ROOT_2_PI, a * a / 2
    if not a < _END:
        fraction = a
        for k in range(9, 0, -1):
            fraction = a + k / fraction
        return 1 / fraction, 0.0
    i = int((a - _START) * _STEPS)
    c, h = _SERIES[i], a - (_START + (i + 0.5) / _STEPS)
    h2 = h * h
    low, high = c[0] + c[1] * h + h2 * (c[2] + c[3] * h), c[4] + c[5] * h + h2 * (c[6] + c[7] * h)
    return low + h2 * h2 * high, 0.0
