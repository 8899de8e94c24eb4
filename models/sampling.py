"""From dx/dt = A x + B u + w, with w white of spectral density Q, to one step of `dt` seconds."""

import math
import warnings

import numpy as np

from gridloop.checks import Array

_ROUNDING = 1e-9


def euler(A: Array, B: Array, Q: Array, dt: float) -> tuple[Array, Array, Array]:
    e = np.linalg.eigvals(A)
    spoilt = e[(e.real <= _ROUNDING * abs(e)) & (abs(1 + e * dt) > 1 + _ROUNDING)]
    if len(spoilt):
        damped = (spoilt.real < -_ROUNDING * abs(spoilt)).all()
        limit = (-2 * spoilt.real / abs(spoilt) ** 2).min()
        remedy = f"or a dt below {limit:.6g}" if damped else "as an undamped mode grows at any dt"
        warnings.warn(
            f"Euler's rule at dt={dt:g} makes a stable mode unstable: it grows by a factor of "
            f"{abs(1 + spoilt * dt).max():.7g} a step. Use method='zoh', {remedy}.",
            RuntimeWarning,
            stacklevel=3,
        )
    return np.eye(len(A)) + A * dt, B * dt, Q * dt


def zero_order_hold(A: Array, B: Array, Q: Array, dt: float) -> tuple[Array, Array, Array]:
    from scipy.linalg import expm, matrix_balance

    # The units of the states and inputs would otherwise set the norm, and with it the rounding.
    A, (unit, _) = matrix_balance(A, permute=False, separate=True)
    B, units = B / unit[:, None], np.outer(unit, unit)
    n, m = B.shape
    sizes = np.where(B.any(axis=0), abs(B).max(axis=0), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        held = expm(np.block([[A * dt, B / sizes], [np.zeros((m, n + m))]]))[:n]
        Ad, Bd, Qd = held[:, :n], held[:, n:] * sizes * dt, _noise(A, Q / units, dt)
    if not (np.isfinite(held).all() and np.isfinite(Qd).all()):
        raise ValueError(f"The plant grows beyond any float within dt={dt:g}; use a shorter dt")
    return Ad * unit[:, None] / unit, Bd * unit[:, None], Qd * units


def _noise(A: Array, Q: Array, dt: float) -> Array:
    """Van Loan's method on a short step, then doubling: on a long one its exp(-A dt) overflows."""
    from scipy.linalg import expm

    if not Q.any():
        return Q
    n, size = len(A), Q.max()
    doublings = math.ceil(math.log2(max(2 * np.linalg.norm(A, 1) * dt, 1)))
    h = dt / 2**doublings
    E = expm(np.block([[-A * h, Q / size], [np.zeros((n, n)), A.T * h]]))
    F = E[n:, n:].T
    Qd: Array = F @ E[:n, n:] * size * h
    for _ in range(doublings):
        Qd, F = Qd + F @ Qd @ F.T, F @ F
    return np.asarray((Qd + Qd.T) / 2)


RULES = {"zoh": zero_order_hold, "euler": euler}


def observable_form(top: Array, bottom: Array) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) of top / bottom, of equal lengths and with bottom[0] = 1."""
    n = len(bottom) - 1
    A = np.eye(n, k=1) - np.outer(bottom[1:], np.eye(1, n))
    return A, (top[1:] - top[0] * bottom[1:])[:, None], np.eye(1, n), top[:1, None]
