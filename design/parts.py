"""The sensors of a network, and the independent parts into which a problem on it falls."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.checks import Array

Sensor: TypeAlias = tuple[Array, Array]  # C and R


def listed_noises(R: Any) -> list[Any]:
    listed = list(R) if np.iterable(R) and not isinstance(R, str | dict) else []
    if not listed:
        raise ValueError("R must list the noise covariance of each node, such as [0.1, 0.2, 0.1]")
    return listed


def noise_of(node: int, R: Any, C: Array) -> Array:
    return checks.square(f"R[{node}]", R, len(C))


def independent(coupling: Array, sensors: Sequence[Sensor] = ()) -> list[list[Array]]:
    """The groups that neither `coupling` nor a sensor ties to each other.

    Each lists the indices of its states, and then of each sensor's readings of them.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([len(coupling), *(len(C) for C, _ in sensors)])
    ties = [np.argwhere(coupling)]
    for start, (C, R) in zip(starts[:-1], sensors, strict=True):
        ties += [np.argwhere(C) + np.array([start, 0]), np.argwhere(R) + start]
    i, j = np.vstack(ties).T
    pattern = coo_array((np.ones(len(i)), (i, j)), shape=(starts[-1], starts[-1]))
    labels = np.split(connected_components(pattern, directed=False)[1], starts[:-1])
    return [[np.flatnonzero(own == group) for own in labels] for group in np.unique(labels[0])]


def within(M: Array, indices: Array) -> Array:
    part: Array = M[np.ix_(indices, indices)]
    return part


def root(M: Array) -> Array:
    """The symmetric square root of a covariance, or of each in a stack."""
    values, vectors = np.linalg.eigh(M)
    S: Array = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return S
