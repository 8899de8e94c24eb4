"""Filters for one bus, which take the rest of the network for a random current."""

from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import DesignError
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models import LinearModel, LocalModel

_CANCELLED = 1e-12
_UNSEEN = (
    "No gain makes the error of the local filter decay. The readings must see each line current, "
    "through N or D, and every local mode that does not decay. Add a reading, or set a above 0."
)


class Augmented(NamedTuple):
    """A continuous model of [x, J], or of [x, J, z] for AC. Q is a spectral density."""

    A: Array
    B: Array
    C: Array
    Q: Array


def augmented(local: LocalModel, a: float, b: float, frequency: float) -> Augmented:
    """The local model with dJ/dt = -a J + om z + b w and dz/dt = -om J."""
    om = 2 * np.pi * frequency
    n, q = local.N.shape
    shaping = np.kron([[-a, om], [-om, 0]] if om else [[-a]], np.eye(q))
    more = len(shaping)
    J = np.eye(q, more)
    return Augmented(
        A=np.block([[local.A, local.N @ J], [np.zeros((more, n)), shaping]]),
        B=np.pad(local.B, [(0, more), (0, 0)]),
        C=np.hstack([local.C, local.D @ J]),
        Q=np.pad(b**2 * J.T @ J, (n, 0)),
    )


def require_seen(local: LocalModel, frequency: float) -> None:
    """Refuse a lasting current that cancels in the readings. Rounding may hide it from a solver."""
    try:
        x = np.linalg.solve(2j * np.pi * frequency * np.eye(len(local.A)) - local.A, local.N)
    except np.linalg.LinAlgError:  # the bus resonates at this frequency: the solver must judge
        return
    y, terms = local.C @ x + local.D, abs(local.C) @ abs(x) + abs(local.D)
    if (abs(y) <= _CANCELLED * terms).all(axis=0).any():
        raise DesignError(_UNSEEN)


def sampled_gain(model: LinearModel, R: Array) -> tuple[Array, Array]:
    """The steady K of the discrete filter, and its P-."""
    try:
        K, prior, _ = steady_filter(model.A, model.C, model.Q, R)
    except DesignError:
        raise DesignError(_UNSEEN) from None
    return K, prior


def continuous_gain(model: Augmented, R: Array) -> tuple[Array, Array]:
    """K = P C' R^-1 and P, from A P + P A' + Q - P C' R^-1 C P = 0."""
    from scipy.linalg import solve_continuous_are

    A, _, C, Q = model
    try:
        scale = R.max()  # the solver loses digits to the unit of the readings
        P = solve_continuous_are(A.T, C.T, Q / scale, R / scale) * scale
        K = np.linalg.solve(R, C @ P).T
        slowest = np.linalg.eigvals(A - K @ C).real.max()
    except (np.linalg.LinAlgError, ValueError):
        slowest = np.inf
    if not slowest < 0:
        raise DesignError(_UNSEEN)
    return K, P


def held_observer(model: Augmented, R: Array, dt: float) -> Array:
    """M with x(k+1) = M [x, u, d]: dx/dt = A x + B u + K (y - C x), holding u and y = C x + d."""
    A, B, C, _ = model
    K, _ = continuous_gain(model, R)
    held = LinearModel.from_continuous(A - K @ C, np.hstack([B, K]), dt=dt)
    return np.hstack([held.A + held.B[:, B.shape[1] :] @ C, held.B])
