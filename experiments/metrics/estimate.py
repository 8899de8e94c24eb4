"""A mean over runs, with a 95% interval that allows for heavy tails."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.experiments.metrics.metric import Range

_TAIL = 0.025
_ROUNDING = 1e-12  # of the values compared: a smaller difference says nothing


class Moments(NamedTuple):
    """A sample's size and mean, and the sums of its squared and cubed deviations."""

    n: int
    mean: Any
    m2: Any
    m3: Any

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Array) -> "Moments":
        # Equal values must have exactly no spread, which a rounded mean would give them.
        mean = np.where((values == values[0]).all(axis=0), values[0], values.mean(axis=0))
        deviations = values - mean
        return cls(len(values), mean, (deviations**2).sum(axis=0), (deviations**3).sum(axis=0))

    @np.errstate(all="ignore")
    def merged(self, other: "Moments") -> "Moments":
        """Of both samples together, by Pébay's formulas."""
        a, b = self.n, other.n
        n, gap = a + b, other.mean - self.mean
        m3 = gap**3 * a * b * (a - b) / n**2 + 3 * gap * (a * other.m2 - b * self.m2) / n
        mean = np.where(np.isfinite(gap), self.mean + gap * b / n, self.mean + other.mean)
        return Moments(n, mean, self.m2 + other.m2 + gap**2 * a * b / n, self.m3 + other.m3 + m3)


class Estimate:
    """A metric's `mean` over the runs, with its 95% interval from `low` to `high`.

    `a < b` is true only if the interval of the paired difference `a - b` lies below 0, and `b`
    may be a number. `value in a` tests the interval. If a run diverged, all three numbers are NaN
    and every comparison is false. `rough` says that so few runs dominate the mean that even this
    interval may be too narrow. With nothing random, `low` and `high` are the mean itself. A
    difference at the level of rounding is neither below 0 nor above it.
    """

    __array_ufunc__ = None  # so that NumPy's numbers defer to the comparisons below
    _least = 0.0  # a value that the rounding of the signals alone would give

    def __init__(
        self,
        sample: Array | Moments,
        range: Range = "any",
        *,
        exact: bool = False,
        heavy: bool = False,
    ) -> None:
        self._values = None if isinstance(sample, Moments) else sample
        moments = sample if isinstance(sample, Moments) else Moments.of(sample)
        self._exact, self._floor = exact and not np.any(moments.m2), np.zeros(())
        low, high, rough = _interval(moments, range)
        if self._exact:
            low = high = np.where(np.isfinite(moments.mean), moments.mean, np.nan)
        rough = rough | heavy
        self.mean, self.low, self.high, self.rough = map(_plain, (moments.mean, low, high, rough))

    def __sub__(self, other: "Estimate") -> "Estimate":
        if not isinstance(other, Estimate):
            return NotImplemented
        if self._values is None or other._values is None:
            raise ValueError("A per-step metric keeps no single runs. Use report.difference(...).")
        if self._values.shape != other._values.shape:
            raise ValueError("Only estimates of the same shape, from as many runs, can be paired.")
        with np.errstate(all="ignore"):
            return self._less(other, self._values - other._values)

    def _less(self, other: "Estimate", gaps: Array | Moments) -> "Estimate":
        """The difference from another, given that of each run."""
        difference = Estimate(gaps, exact=self._exact and other._exact)
        size = np.fmax(self._size(), other._size())
        difference._floor = _ROUNDING * np.where(np.isfinite(size), size, 0) + min(
            self._least, other._least
        )
        return difference

    def _size(self) -> Any:
        return np.abs(self.mean) if self._values is None else np.abs(self._values).mean(axis=0)

    def __lt__(self, other: "Estimate | float") -> bool:
        if isinstance(other, Estimate):
            return self - other < 0
        return bool(np.all(self.high < other - self._floor))

    def __gt__(self, other: "Estimate | float") -> bool:
        if isinstance(other, Estimate):
            return self - other > 0
        return bool(np.all(self.low > other + self._floor))

    def __contains__(self, value: float) -> bool:
        return bool(np.all((self.low <= value) & (value <= self.high)))

    def __float__(self) -> float:
        return float(self.mean)

    def __repr__(self) -> str:
        if isinstance(self.mean, numbers.Real):
            if self._exact or np.isinf(self.high):
                return f"{self.mean:.4g}" + " (one run)" * (not self._exact)
            return f"{self.mean:.4g} (95%: {self.low:.4g} to {self.high:.4g})"
        return f"<Estimate of {np.array2string(self.mean, precision=4, threshold=8)}>"


@np.errstate(all="ignore")
def _interval(moments: Moments, range: Range) -> tuple[Any, Any, Any]:
    """The union of Student's interval and Hall's, which corrects it for skewness.

    P. Hall, "On the Removal of Skewness by Transformation".
    """
    from scipy.special import stdtrit

    n, mean, m2, m3 = moments
    q = stdtrit(n - 1, 1 - _TAIL) if n > 1 else np.inf
    s = np.sqrt(m2 / (n - 1)) if n > 1 else np.ones_like(mean)
    skew = np.nan_to_num(m3 / n / (m2 / n) ** 1.5, posinf=0, neginf=0)

    # Skewness implies kurtosis, which leaves the variance fewer degrees of freedom.
    wide = stdtrit((n - 1) / (1 + skew**2 / 2), 1 - _TAIL) if n > 1 else q

    def hall(z: Any) -> Any:
        y = z / n**0.5 - skew / (6 * n)
        c = np.cbrt(1 + skew * y)
        return 3 * y / (c * c + c + 1)

    low = mean - s * np.fmax(q / n**0.5, hall(wide))
    high = mean - s * np.fmin(-q / n**0.5, hall(-wide))
    if range == "rate":  # with no event in n runs, this share of runs might still have one
        unseen = 1 - _TAIL ** (1 / n)
        high = np.minimum(np.where(mean == 0, unseen, high), 1)
        low = np.where(mean == 1, 1 - unseen, low)
    if range == "share":
        high = np.minimum(high, 1)
    rough = (4 * skew**2 > n) & (high - low > 0.1 * np.abs(mean))
    return low if range == "any" else np.maximum(low, 0), high, rough


def _plain(value: Any) -> Any:
    return np.asarray(value) if np.ndim(value) else np.asarray(value).item()
