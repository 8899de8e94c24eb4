"""What the runs tell about a mean, beyond its value: its bounds, and whether it settles."""

import numpy as np

from gridloop.checks import Array
from gridloop.experiments.metrics.estimate import Estimate
from gridloop.experiments.metrics.metric import HIGHEST, LOWEST, Range

_GROWTH = 1.15  # from one quarter of the run to the next. A random walk's square gains 1.4.
_HEAVY = 1.2  # a tail index. From 1 down there is no mean.
_BURST = 0.005  # one step's share of the sum over all runs
_FEWEST = 30  # runs, for a tail to be seen


def range_seen(values: Array | None, signs: Array | None) -> Range:
    """A signal that touches 0 and never goes below, as a flag or a count does, is bounded there.

    `signs` tell of its every step. Without them, each run's value must do.
    """
    seen = values if signs is None else signs[:, [LOWEST, HIGHEST]]
    if seen is None or not np.isfinite(seen).any() or np.nanmin(seen) != 0:
        return "any"
    return "share" if np.nanmax(seen) == 1 else "positive"


@np.errstate(all="ignore")
def growth(signs: Array, exact: bool) -> float:
    """The last quarter's mean over the second's, if each quarter is clearly above the one before.

    Else 0. One jump, as when an attack starts, raises at most two quarters in a row.
    """
    quarters = np.diff(signs[:, :4], prepend=0)
    means = quarters.mean(axis=0)
    if not (means[0] > 0 and (means[1:] > _GROWTH * means[:-1]).all()):
        return 0.0
    # A few runs may hold most of the growth, so ranks judge whether it is chance.
    rises = np.sign(np.diff(quarters)).mean(axis=1)
    return float(means[3] / means[1]) if Estimate(rises, exact=exact) > 0 else 0.0


def has_heavy_tail(values: Array, signs: Array | None) -> bool:
    """Whether large values fall off so slowly that more runs would go on raising the mean.

    A run's mean dilutes its bursts, so the tail of the runs' worst steps is judged too, if they
    hold a part of the mean.
    """
    if values.ndim > 1 or len(values) < _FEWEST or not (np.isfinite(values) & (values >= 0)).all():
        return False
    if signs is not None and (total := signs[:, 3].sum()) > 0:
        peaks = signs[:, HIGHEST]
        if peaks.max() > _BURST * total and _tail_index(peaks, 2) < _HEAVY:
            return True
    return _tail_index(values, 1) < _HEAVY


@np.errstate(all="ignore")
def _tail_index(values: Array, depth: float) -> float:
    """Hill's estimate of a in P(X > x) ~ x^-a, from the largest depth sqrt(n) values."""
    top = np.sort(values)[-int(depth * len(values) ** 0.5) - 1 :]
    return float(1 / np.log(top[1:] / top[0]).mean()) if top[0] > 0 else np.inf
