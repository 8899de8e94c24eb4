"""Readings whose noises are independent can be taken one group after another."""

import itertools

import numpy as np

from gridloop.checks import Array, frozen

_GROUP = 5  # readings, or more with many states: each group also costs a pass over P


def independent_groups(C: Array, R: Array, whole: bool = False) -> Array:
    """For each group: its first reading, its end, and the first and the end of the states it sees.

    The result is that of taking all at once, but the cost grows only linearly with the readings.
    Exact readings stay together, since only then can one be seen to repeat another.
    """
    m, n = C.shape
    cuts = [0, m]
    if not whole and (R.diagonal() > 0).all():
        reach = np.maximum.accumulate(m - (R != 0)[:, ::-1].argmax(axis=1))
        free = np.flatnonzero(reach == np.arange(m) + 1) + 1
        wanted = np.linspace(0, m, 1 + max(1, round(m / max(_GROUP, n / 6))))[1:]
        cuts = [0, *np.unique(free[np.searchsorted(free, wanted - 0.5)]).tolist()]
    groups = []
    for first, end in itertools.pairwise(cuts):
        seen = np.flatnonzero(C[first:end].any(axis=0)).tolist() or [0]
        groups.append([first, end, seen[0], seen[-1] + 1])
    return frozen(groups, np.int64)
