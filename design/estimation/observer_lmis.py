"""The LMIs for the consensus observer's gains. What they give is a candidate, to be verified.

The fixed-graph and mean-square conditions are from M. M. Rana and A. Shahirinia, "Distributed
Dynamic State Estimation Considering Packet Losses in Interconnected Smart Grid Subsystems: Linear
Matrix Inequality Approach", where the second has a block for every topology.
"""

import contextlib
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import DesignError, SolverError
from gridloop.design.estimation.kalman import steady_filter
from gridloop.design.estimation.observer_error import Links
from gridloop.design.estimation.powers import squares, summed
from gridloop.design.parts import root
from gridloop.design.solving import load_cvxpy, solve

REMEDY = "Try another method or decay, or use ConsensusFilter, whose design needs no SDP."
_INTERIOR = 16  # nodes times states, beyond which a step of Clarabel costs more than all of SCS


def units(A: Array, C: Array, Q: Array, R: Array, r: float) -> tuple[Array, float]:
    """A symmetric T and a scale: one Kalman filter's error T e costs X = I, and about `scale`."""
    with contextlib.suppress(DesignError):  # Q leaves a mode on the circle of radius r alone
        K = A @ steady_filter(A / r, C, Q, R).K
        if (powers := squares((A - K @ C).T / r)) is not None:
            X = summed(powers, np.eye(len(A)))
            return root(X), float(np.trace(X @ (Q + K @ R @ K.T))) / len(A) or R.max() or 1
    return np.eye(len(A)), Q.max() or R.max() or 1


def feasible_gains(A: Array, C: Array, links: Links, r: float) -> tuple[Array, Array]:
    """Any K and L for which E[Acl' X Acl] < r^2 X, with X = I (x) P, M = P K and N = P L.

    The links are independent, so only the mean and the variance of the Laplacian count.
    """
    cp = load_cvxpy()
    (U, V, _), n = links, len(A)
    P = cp.Variable((n, n), symmetric=True)
    M, N = _unknowns(C, links)
    X, Y = cp.kron(np.eye(len(U)), P), _closed(P @ A - M @ C, N, links)
    Sv = (V * links.variances() * (U * U).sum(axis=0)) @ V.T
    if Sv.any():
        Z, zero = cp.kron(root(Sv), N), np.zeros(X.shape)
        arrow = cp.bmat([[r**2 * X, Y.T, Z.T], [Y, X, zero], [Z, zero, X]])
    else:
        arrow = cp.bmat([[r**2 * X, Y.T], [Y, X]])
    # The condition is homogeneous, so a margin of I makes it strict and loses nothing.
    solve(
        cp.Minimize(0),
        [arrow >> np.eye(arrow.shape[0])],
        remedy=REMEDY,
        large=X.shape[0] > _INTERIOR,
    )
    return _gains(P, M, N)


def slack_h2_gains(
    A: Array, C: Array, Q: Array, R: Array, weight: Array, links: Links, r: float
) -> tuple[Array, Array, float]:
    """The K and L with the least bound on the nodes' mean of e' weight e, and that bound.

    X bounds the cost of an error. The slack S, with M = S K and N = S L, leaves X unstructured:
    D = I (x) (S + S') - X is at most (I (x) S) X^-1 (I (x) S)'. One H >= (I (x) N)' D^-1 (I (x) N)
    serves for the variance of all links, so that the LMIs do not grow with their number.
    """
    from scipy.sparse import block_diag

    cp = load_cvxpy()
    nodes, n = len(links.U), len(A)
    each = np.eye(nodes)
    X, S = cp.Variable((nodes * n, nodes * n), symmetric=True), cp.Variable((n, n))
    M, N = _unknowns(C, links)
    D, Y = cp.kron(each, S + S.T) - X, _closed(S @ A - M @ C, N, links)
    left, constraints = r**2 * X - np.kron(each, weight), []
    if links.variances().any():
        H, Z = cp.Variable(X.shape, symmetric=True), cp.kron(each, N)
        constraints.append(cp.bmat([[H, Z.T], [Z, D]]) >> 0)
        left = left - _spread(H, links)
    Wm = cp.kron(each, M) @ block_diag(root(R), format="csr")
    Z = cp.Variable((Wm.shape[1], Wm.shape[1]), symmetric=True)
    constraints += [cp.bmat([[left, Y.T], [Y, D]]) >> 0, cp.bmat([[Z, Wm.T], [Wm, D]]) >> 0]
    bound = (cp.sum(cp.multiply(X, np.tile(Q, (nodes, nodes)))) + cp.trace(Z)) / nodes
    solve(cp.Minimize(bound), constraints, remedy=REMEDY, large=nodes * n > _INTERIOR)
    return *_gains(S, M, N), float(bound.value)


def _spread(H: Any, links: Links) -> Any:
    """The sum of p (1 - p) G' H G, with G = u v' (x) I, as one product: cvxpy is slow at sums."""
    from scipy.sparse import eye_array, kron

    identity = eye_array(H.shape[0] // len(links.U))
    transposed = [
        kron(np.outer(v, u), identity, "csr") for u, v in zip(links.U.T, links.V.T, strict=True)
    ]
    terms = (w * kron(G, G, "csr") for w, G in zip(links.variances(), transposed, strict=True))
    return (sum(terms) @ H.flatten(order="C")).reshape(H.shape, order="C")


def _unknowns(C: Array, links: Links) -> tuple[Any, Any]:
    """M and N. Where no link delivers, nothing would determine N."""
    cp, n = load_cvxpy(), C.shape[1]
    M = cp.Variable(C.T.shape)
    return M, cp.Variable((n, n)) if links.p.any() else cp.Constant(np.zeros((n, n)))


def _closed(F: Any, N: Any, links: Links) -> Any:
    cp = load_cvxpy()
    own = cp.kron(np.eye(len(links.U)), F)
    return own - cp.kron(links.mean(), N) if links.p.any() else own


def _gains(S: Any, M: Any, N: Any) -> tuple[Array, Array]:
    try:
        return np.linalg.solve(S.value, M.value), np.linalg.solve(S.value, N.value)
    except np.linalg.LinAlgError:
        raise SolverError(f"The SDP solver failed (its answer is singular). {REMEDY}") from None
