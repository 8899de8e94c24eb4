"""The steady state of the Kalman filter."""

from typing import NamedTuple

import numpy as np

from gridloop.design.errors import DesignError
from gridloop.design.verify import spectral_radius
from gridloop.models.checks import Array, frozen


class SteadyFilter(NamedTuple):
    K: Array
    prior_P: Array
    P: Array


def steady_filter(A: Array, C: Array, Q: Array, R: Array) -> SteadyFilter:
    """The limit of the gain and the covariances, checked to make the error decay."""
    from scipy.linalg import solve_discrete_are

    # The solver balances the states, but loses digits to the scale of the readings and the noise.
    deviations = np.sqrt(np.diag(R))
    sizes = np.where(deviations > 0, deviations, 1)
    H, V = C / sizes[:, None], R / np.outer(sizes, sizes)
    try:
        prior = solve_discrete_are(A.T, H.T, Q, V)
        K = np.linalg.solve(H @ prior @ H.T + V, H @ prior).T / sizes
        M = np.eye(len(A)) - K @ C
        radius = spectral_radius(M @ A)
    except (np.linalg.LinAlgError, ValueError):
        radius = np.inf
    if not radius < 1:
        raise DesignError(
            "No steady gain makes the filter's error decay. The sensors must see, and Q must "
            "drive, every mode that does not decay. Add a sensor, or use the time-varying gain."
        )
    return SteadyFilter(frozen(K), frozen(prior), frozen(M @ prior @ M.T + K @ R @ K.T))
