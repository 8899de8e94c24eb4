"""The test of a whole frame of readings, which the grid's estimators share."""

import math
from typing import Any

import numpy as np

_LOCAL = 0.02  # the share of false alarms that is spent on tests of single devices
_WILD_DEVIATIONS, _WILD_VOLTAGE = 1e12, 1e6  # beyond both, a reading's rounding drowns the noise
CERTAIN = _WILD_DEVIATIONS**2  # the surprise of a frame with a wild reading
MOST_ROUNDS = 200  # of dropping
SHARED = 1 / 3  # of the evidence against a device, which a rival must account for


def level_of(gate: float | None) -> float:
    """The surprise above which a frame fails."""
    return -math.log10(1 - gate) if gate else math.inf


def local_limit(gate: float | None, readings: Any, devices: int) -> Any:
    """The score of one device with so many readings that fails the frame."""
    from scipy.special import chdtri

    return chdtri(readings, (1 - (gate or 0)) * _LOCAL / devices)


def wild_beyond(deviations: Any, gains: Any) -> Any:
    return np.maximum(_WILD_DEVIATIONS * deviations, _WILD_VOLTAGE * gains)


def frame_surprise(J: float, freedom: int, score: float, readings: int, devices: int) -> float:
    """J alone would lose one device among thousands, so the worst one's score is tested too."""
    whole = surprise(J, freedom) + math.log10(1 - _LOCAL)
    return max(whole, surprise(score, readings) + math.log10(_LOCAL / devices), 0.0)


def surprise(score: float, freedom: float) -> float:
    """-log10 of the chance that so many squared normals add up to more than `score`.

    SciPy's cannot be compiled, and underflows.
    """
    if freedom < 1 or score <= 0:
        return 0.0
    a, x = freedom / 2, score / 2
    front, depth, rest = a * math.log(x) - x - math.lgamma(a), 60 + int(8 * math.sqrt(a)), 0.0
    if x < a + 1:  # the series of the lower incomplete gamma function
        for i in range(depth, 0, -1):
            rest = 1 + rest * x / (a + i)
        return -math.log1p(-math.exp(front) * rest / a) / math.log(10)
    for i in range(depth, 0, -1):  # the continued fraction of the upper one
        rest = i * (i - a) / (x + 2 * i + 1 - a - rest)
    return (math.log(x + 1 - a - rest) - front) / math.log(10)
