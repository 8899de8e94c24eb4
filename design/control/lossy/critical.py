"""The least share of control packets with which a plant can be stabilised."""

import contextlib
import math
import warnings

import numpy as np

from gridloop.checks import Array
from gridloop.design.cache import remembered
from gridloop.design.control.lossy.loop import Loop, hardened
from gridloop.design.modes import require_stabilisable
from gridloop.design.problem import Problem, controlled, input_sizes
from gridloop.design.verify import DECAYS, spectral_radius
from gridloop.models import LinearModel

_ALIKE = 1e-9  # inputs whose effects differ by less than this count as one
_CLOSE = 1e-7
_ACCURACY = 1e-6


def critical_delivery(model: LinearModel) -> float:
    """The delivery of control packets below which no gain stabilises the plant in mean square.

    All of u arrives, or none of it, and a lost packet applies u = 0. Only the modes λ outside the
    unit circle count, so without any the answer is 0. With one input it is 1 - 1 / ∏|λ|², and with
    an invertible B it is 1 - 1 / max|λ|². Between those it is found by iteration, to about 1e-6,
    or else with a warning. Inputs that are parallel to within about 1e-6 may count as parallel.

    >>> critical_delivery(models.LinearModel(A=2, B=1))
    0.75
    """
    low, high = critical_bounds(*controlled(model))
    if high - low > _ACCURACY:
        warnings.warn(
            f"Rounding hides where the critical delivery is between {low:.7g} and {high:.7g}, so "
            "this is the upper end. To try a lower delivery, give it to h2_gain.",
            stacklevel=2,
        )
    return high


@remembered
def critical_bounds(A: Array, B: Array) -> tuple[float, float]:
    """The least and the most that the critical delivery can be. As a rule they are equal."""
    return _bounds(*_evenly_reached(A, B))


def _bounds(A: Array, B: Array) -> tuple[float, float]:
    negligible = _ALIKE * np.linalg.norm(B, 2)
    A, B, growths = _unstable_part(A, B)
    if not len(A):
        return 0.0, 0.0
    directions, strengths, _ = np.linalg.svd(B, full_matrices=False)
    rank = max(1, int(np.count_nonzero(strengths > negligible)))
    # The fastest mode needs this much, and so do all modes when they share the inputs evenly.
    low = _needed(max(growths.max(), growths.sum() / rank))
    if rank in (1, len(A)):
        return low, low
    low, high = _by_iteration(A, directions[:, :rank], low)
    if low == high:
        return low, high
    # It is slow for equal subsystems in a chain. Leave to one input all that it reaches, then:
    # the rest needs no more than the whole, and the whole no more than the worse of the two.
    rest = max((_out_of_reach(A, b) for b in B.T if np.linalg.norm(b) > negligible), key=np.size)
    if rest.size:
        left = rest.T @ A @ rest
        least, most = _bounds(left, rest.T @ B)
        alone = _needed(growths.sum() - 2 * np.linalg.slogdet(left)[1])
        low, high = max(low, least), min(high, max(most, alone))
    return min(low, high), high


def _needed(growth: float) -> float:
    """1 - 1 / ∏|λ|², from the logarithm of that product."""
    return -math.expm1(-growth)


def _evenly_reached(A: Array, B: Array) -> tuple[Array, Array]:
    """In units in which the inputs reach all states alike, so that ranks can be judged."""
    identity = np.eye(len(A))
    rates = abs(A - identity)
    paths = rates / (spectral_radius(rates) or 1)
    B = B / _input_units(B)
    direct = reach = abs(B)
    for _ in A:
        reach = np.maximum(direct, (paths[:, :, None] * reach).max(axis=1))
    reached, x = reach.any(axis=1), input_sizes(reach.T)
    u = input_sizes(reach / x[:, None])
    A = np.where(np.outer(reached, ~reached), 0, A)  # no gain depends on what merely disturbs
    A, B = A * (x / x[:, None]), B / u / x[:, None]
    require_stabilisable(A, B)
    return A, B


def _input_units(B: Array) -> Array:
    """The u in a fit of |B[i, j]| by x[i] u[j]. By medians, it ignores stray tiny entries."""
    i, j = np.nonzero(B)
    logs, (n, m) = np.log(abs(B[i, j])), B.shape
    fit = np.linalg.lstsq(np.hstack([np.eye(n)[i], np.eye(m)[j]]), logs)[0]
    x, u = fit[:n], fit[n:]
    for _ in range(5):
        x[np.unique(i)] = [np.median((logs - u[j])[i == row]) for row in np.unique(i)]
        u[np.unique(j)] = [np.median((logs - x[i])[j == column]) for column in np.unique(j)]
    return np.asarray(np.exp(u))


def _unstable_part(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """The modes outside the unit circle, what B does to them, and log |λ|² of each."""
    from scipy.linalg import schur

    identity = np.eye(len(A))
    found = np.linalg.eigvals(A - identity)
    sizes = abs(1 + _gathered(A - identity, found))
    unstable = sizes * DECAYS > 1
    if not unstable.any():
        return A[:0, :0], B[:0], sizes[:0]
    D, basis, count = schur(
        (A - identity).T, sort=lambda re, im: unstable[abs(found - complex(re, im)).argmin()]
    )
    return (identity + D.T)[:count, :count], basis[:, :count].T @ B, 2 * np.log(sizes[unstable])


def _gathered(D: Array, modes: Array) -> Array:
    """Rounding scatters a threefold mode by 1e-5, but keeps its mean, which each copy gets back."""
    from scipy.sparse.csgraph import connected_components

    identity, gaps = np.eye(len(D)), abs(modes - modes[:, None])
    rounding = 1e-14 * (1 + np.linalg.norm(D, 2))
    inexact = ~np.isin(modes, np.diag(D))
    same = np.zeros(gaps.shape, bool)
    for i in np.flatnonzero(inexact):
        for j in np.argsort(gaps[i])[1:4]:
            if inexact[j] and gaps[i, j] < 0.01:
                between = D - (0.6 * modes[i] + 0.4 * modes[j]) * identity
                same[i, j] = np.linalg.norm(between, -2) < rounding
    labels = connected_components(same, directed=False)[1]
    return np.array([modes[labels == label].mean() for label in labels])


def _by_iteration(A: Array, B: Array, bound: float) -> tuple[float, float]:
    """From above, by ever hardier gains. Most plants come down to the lower `bound`.

    It must stop in time, as a gain that is hardy enough steers by the rounding errors in A and B.
    The gap between the odds that a gain is designed for and those that it survives then reopens.
    """
    survived, gap = 1.0, math.inf
    with contextlib.suppress(np.linalg.LinAlgError):
        for loop, least, odds in hardened(_least_effort(A, B)):
            if np.linalg.cond(loop.U) > 1e10 or least / (1 + least) < bound * (1 - _CLOSE):
                break
            survived, before, gap = least / (1 + least), gap, odds / least - 1
            if survived < bound * (1 + _CLOSE):
                return bound, bound
            if gap < _CLOSE or before < gap < _ACCURACY:
                return survived, survived
    return bound, survived


def _out_of_reach(A: Array, b: Array) -> Array:
    """An orthonormal basis of the directions that the single input b never moves."""
    from scipy.linalg import hessenberg

    D, start = A - np.eye(len(A)), np.linalg.qr(b[:, None], mode="complete")[0]
    H, turned = hessenberg(start.T @ D @ start, calc_q=True)
    ends = np.flatnonzero(np.append(abs(np.diag(H, -1)), 0) <= 1e-11 * np.linalg.norm(D, 2))
    return np.asarray(start @ turned)[:, ends[0] + 1 :]


def _least_effort(A: Array, B: Array) -> Loop:
    """The loop that mirrors each mode in the unit circle. Its P is the inverse of Z Z'."""
    n, m = B.shape
    identity = np.eye(n)
    for _ in range(2):  # the second pass removes what an ill-conditioned Z left
        M = np.linalg.inv(A)
        Z = M @ B
        for _ in range(50):  # by doubling, Z Z' = Σ M^k B B' M'^k
            Z, M = np.linalg.qr(np.hstack([Z, M @ Z]).T).R.T, M @ M
        A, B = identity + np.linalg.solve(Z, (A - identity) @ Z), np.linalg.solve(Z, B)
    K = -np.linalg.solve(np.eye(m) + B.T @ B, B.T @ A)
    return Loop(Problem(A, B, 0 * A, np.eye(m)), K, identity, np.eye(m))
