"""The steady state of the Kalman filter."""

import contextlib
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array, frozen
from gridloop.design.errors import DesignError
from gridloop.design.verify import spectral_radius

_RESIDUAL = 1e-7


class SteadyFilter(NamedTuple):
    K: Array
    prior_P: Array
    P: Array


def steady_filter(A: Array, C: Array, Q: Array, R: Array) -> SteadyFilter:
    """The limit of the gain and the covariances, checked to make the error decay."""
    from scipy.linalg import solve_discrete_are

    # The solver loses digits to the scale of the readings and of the noise.
    deviations = np.sqrt(np.diag(R))
    sizes = np.where(deviations > 0, deviations, 1)
    # Its balancing saves states in very different units, but is derailed by a stiff plant.
    for units, scale, balanced in (sizes, 1, True), (np.ones(len(R)), Q.max() or 1, False):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            H, V = C / units[:, None], R / np.outer(units, units)
            prior = scale * solve_discrete_are(A.T, H.T, Q / scale, V / scale, balanced=balanced)
            K = np.linalg.solve(H @ prior @ H.T + V, H @ prior).T / units
            M = np.eye(len(A)) - K @ C
            P = M @ prior @ M.T + K @ R @ K.T
            size = np.sqrt(np.abs(np.diag(prior)) + 1e-14 * np.abs(prior).max() + 1e-14 * R.max())
            solves = np.abs(A @ P @ A.T + Q - prior) <= _RESIDUAL * np.outer(size, size)
            if solves.all() and spectral_radius(M @ A) < 1:
                return SteadyFilter(frozen(K), frozen(prior), frozen(P))
    raise DesignError(
        "No steady gain makes the filter's error decay. The sensors must see, and Q must "
        "drive, every mode that does not decay. Add a sensor, or use the time-varying gain."
    )
