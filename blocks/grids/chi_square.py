"""The tail of the chi-square law, for kernels. SciPy's cannot be compiled, and underflows."""

import math


def surprise(score: float, freedom: float) -> float:
    """-log10 of the chance that so many squared normals add up to more than `score`."""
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
