"""The estimator that minimises a bound on its error under saturation."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Current, Derived, Facts, Input, Output, Scratch, State
from gridloop.blocks.declaring.parameters import Covariance, Positive, Vector
from gridloop.blocks.declaring.signals import Matrix, Real
from gridloop.blocks.estimators.factors import factor, solve
from gridloop.blocks.estimators.saturating.reduced import Reduced, reduced, turn
from gridloop.blocks.estimators.saturating.sensors import SaturatingSensors, check_together
from gridloop.blocks.kernels.linalg import (
    ADD,
    add_applied,
    apply,
    compact,
    copy,
    fill,
    multiply,
    product,
)
from gridloop.checks import Array
from gridloop.design.estimation.graphs import as_graph
from gridloop.models import LinearModel

_DIVERGED = 1e50  # a bound beyond this is reported as infinite
_SPOILT = 1e-11  # a pivot this small beside the terms that made it is mostly rounding


def _lambdas(name: str, value: Any) -> Array:
    lambdas = checks.array(name, value, 1)
    if lambdas.shape != (4,) or lambdas.min() <= 0:
        raise ValueError(f"{name} must be four numbers above 0, such as (0.5, 0.95, 0.2, 0.02)")
    return lambdas


def _neighbourhoods(block: Any) -> tuple[Array, Array]:
    """The reduced channels that each node uses, end to end, and where each node's begin."""
    used = [[i, *heard] for i, heard in enumerate(block.graph.heard())]
    channels = np.concatenate(used)[:, None] * block.p + np.arange(block.p)
    starts = block.p * np.cumsum([0, *map(len, used)])
    return checks.frozen(channels.ravel(), np.int64), checks.frozen(starts, np.int64)


def _limit_gain(block: Any) -> Array:
    """For each node, transposed."""
    inverses = np.linalg.pinv(block.U0).transpose(0, 2, 1)
    return checks.frozen(block.a / (block.a + block.be) * inverses)


def _all(rows: str, columns: str) -> Scratch:
    return Scratch(lambda b: (b.N * getattr(b, rows), b.N * getattr(b, columns)))


class SaturationBoundEstimator(Block):
    """Estimates at every node of a graph, with the gains that minimise a bound M on their errors.

    `sensors` has (phases, R, limit) or (C, R, limit) for each node, as for `CensoredFilter`, and
    `graph` is as for `network`. Row i of `x` is node i's estimate. `bound` is tr M, which bounds
    the squared error summed over nodes and states. With the estimates stacked in x, C block
    diagonal, l1 to l4 the `lambdas`, and M- = 11' (x) P0 at step 0:

        a = 1 + l1 + l2       b = 1 + 1/l1 + l3       c = (1 + 1/l2 + 1/l3) sum limit^2
        V = b C ((1 + l4) M- + (1 + 1/l4) x- x-') C' + c I + R       T = a M- C'       S = C T + V
        K[i, s] = T[i, s] S[s, s]^-1, for the channels s of node i and of those that it hears
        x = x- + K (y - C x-)          M = a (I - K C) M- (I - K C)' + K V K'
        x-(k+1) = A x + B u            M-(k+1) = A M A' + 11' (x) Q

    That needs the whole network's M, so it is one block. From B. Qu, Z. Wang, B. Shen and H. Dong,
    "Distributed State Estimation for Renewable Energy Microgrids with Sensor Saturations".

    M diverges unless the plant is well damped: see `growth`, `condition` and `explain`. If each
    sensor sees the whole state, the gain then tends to pinv(C) a / (a + b (1 + l4)), which ignores
    the neighbours. A node takes that gain whenever rounding has spoilt S. Once tr M passes 1e50
    all nodes keep it, and `bound` is infinite. Prefer `CensoredFilter`.

    >>> sensors = [(1, 0.25, 2), (1, 0.5, 2)]
    >>> both = b.SaturationBoundEstimator(models.LinearModel(A=1), [[0, 1], [1, 0]], sensors)
    >>> out = respond(both, y1=[1] * 400, y2=[1] * 400)
    >>> out["x"][-1].ravel(), out["bound"][[0, 10, -1], 0].round(1), round(both.growth, 4)
    (array([1., 1.]), array([   4.5, 1081.9,    inf]), 1.3995)
    """

    model: LinearModel
    graph: Annotated[Any, as_graph]
    sensors: SaturatingSensors
    x0: Vector = 0
    P0: Covariance = 1
    _: KW_ONLY
    frequency: Positive = 60
    lambdas: Annotated[Any, _lambdas] = (0.5, 0.95, 0.2, 0.02)

    y = Current(Real, lambda b: [len(s.R) for s in b.sensors], count=lambda b: b.N)
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Matrix, lambda b: (b.N, b.n))
    bound = Output(Real, 1, may_be_infinite=True)
    prior_x = State(lambda b: b.x0, lambda b: (b.N, b.n))
    prior_M = State(lambda b: np.tile(checks.square("P0", b.P0, b.n), (b.N, b.N)))
    diverged = State(0, 1, dtype=int)

    N = Derived(lambda b: len(b.sensors))
    n = Derived(lambda b: len(b.model.A))
    p = Derived(lambda b: b._reduced.U.shape[1])
    A = Derived(lambda b: b.model.A)
    At = Derived(lambda b: np.ascontiguousarray(b.A.T))
    B = Derived(lambda b: compact(b.model.B))
    W = Derived(lambda b: checks.frozen(np.tile(b.model.Q, (b.N, b.N))))
    a = Derived(lambda b: 1 + b.lambdas[0] + b.lambdas[1])
    be = Derived(lambda b: (1 + 1 / b.lambdas[0] + b.lambdas[2]) * (1 + b.lambdas[3]))
    w0 = Derived(lambda b: 2 * math.pi * b.frequency * b.sensors[0].rotates)
    Q = Derived(lambda b: b._reduced.Q)
    U0 = Derived(lambda b: b._reduced.U)
    Lt0 = Derived(_limit_gain)
    owners = Derived(lambda b: np.repeat(np.arange(b.N), [len(s.R) for s in b.sensors]))
    channels = Derived(lambda b: _neighbourhoods(b)[0])
    starts = Derived(lambda b: _neighbourhoods(b)[1])
    widest = Derived(lambda b: int(np.diff(b.starts).max()))

    U = Scratch(lambda b: b.U0.shape)
    Lt = Scratch(lambda b: b.U0.shape)
    z = Scratch(lambda b: b.N * b.p)  # U x-
    d = Scratch(lambda b: b.N * b.p)
    sizes = Scratch(lambda b: b.N * b.p)
    UM = _all("p", "n")
    MU = _all("n", "p")
    S = _all("p", "p")
    Kt = _all("p", "n")  # stays 0 where a node does not hear
    X = _all("p", "n")
    work = _all("n", "n")
    local_S = Scratch(lambda b: b.widest**2)
    local_Kt = Scratch(lambda b: (b.widest, b.n))
    facts = Facts(
        lanes=False, caption=lambda b: [f"nodes = {b.N}", f"links = {len(b.graph.edges)}"]
    )

    def output(self) -> None:
        N, p, n = self.U.shape
        self.innovate()
        copy(self.x, self.prior_x)
        if self.diverged[0]:
            for i in range(N):
                self.add_weighted(self.x[i], self.Lt[i], self.d[i * p : (i + 1) * p])
            return
        self.find_covariances()
        for i in range(N):
            self.find_gain(i)
        self.add_weighted(self.x.reshape(N * n), self.Kt, self.d)
        self.correct_bound()

    def add_weighted(self, x: Array, Kt: Array, d: Array) -> None:
        """x += K d, in the same order on both engines, since terms of any size cancel in it."""
        for j in range(len(d)):
            weight = d[j]
            for k in range(len(x)):
                x[k] += Kt[j, k] * weight

    def innovate(self) -> None:
        N, p, _ = self.U.shape
        turn(self.U, self.U0, self.w0 * self.t)
        turn(self.Lt, self.Lt0, self.w0 * self.t)
        for i in range(N):
            multiply(self.z[i * p : (i + 1) * p], self.U[i], self.prior_x[i])
        for j in range(N * p):
            self.d[j] = -self.z[j]
        for channel in range(len(self.y)):
            d, y = self.d[self.owners[channel] * p :], self.y[channel]
            for j in range(p):
                d[j] += self.Q[channel, j] * y

    def find_covariances(self) -> None:
        """U M-, S, and for each diagonal entry of S the size of the terms that made it."""
        N, p, n = self.U.shape
        S, z = self.S, self.z
        _by_blocks(self.UM, self.U, self.prior_M)
        for k in range(N * n):
            for j in range(N * p):
                self.MU[k, j] = self.UM[j, k]
        _by_blocks(S, self.U, self.MU)
        of_M, of_x = self.a + self.be, self.be / self.lambdas[3]
        for j in range(N * p):
            weight = of_x * z[j]
            for k in range(N * p):
                S[j, k] = of_M * S[j, k] + weight * z[k]
            S[j, j] += 1
        for i in range(N):
            for j in range(p):
                size = 0.0
                for k in range(n):
                    size += self.U[i, j, k] ** 2 * abs(self.prior_M[i * n + k, i * n + k])
                self.sizes[i * p + j] = of_M * size + of_x * z[i * p + j] ** 2

    def find_gain(self, i: int) -> None:
        _, p, n = self.U.shape
        s = self.channels[self.starts[i] : self.starts[i + 1]]
        m = len(s)
        S, Kt = self.local_S[: m * m].reshape(m, m), self.local_Kt[:m]
        for j in range(m):
            row, UM = self.S[s[j]], self.UM[s[j], i * n :]
            for k in range(j, m):
                S[j, k] = row[s[k]]
            for k in range(n):
                Kt[j, k] = self.a * UM[k]
        factor(S, self.d)
        sound = True
        for j in range(m):
            sound = sound and S[j, j] > 0 and _SPOILT * self.sizes[s[j]] * S[j, j] < 1
        if sound:
            solve(S, Kt)
        else:
            fill(Kt, 0.0)
            copy(Kt[:p], self.Lt[i])
        for j in range(m):
            into = self.Kt[s[j], i * n :]
            for k in range(n):
                into[k] = Kt[j, k]

    def correct_bound(self) -> None:
        """M = a M- + K X + (K X)', with X = S K' / 2 - T'. It replaces M-."""
        M, X, work, a = self.prior_M, self.X, self.work, self.a
        multiply(X, self.S, self.Kt)
        for j in range(len(X)):
            for k in range(len(M)):
                X[j, k] = X[j, k] / 2 - a * self.UM[j, k]
        multiply(work, self.Kt.T, X)
        trace = 0.0
        for j in range(len(M)):
            for k in range(j + 1):
                M[j, k] = M[k, j] = a * M[j, k] + work[j, k] + work[k, j]
            trace += M[j, j]
        self.diverged[0] = not 0 <= trace < _DIVERGED
        self.bound[0] = np.inf if self.diverged[0] else trace

    def update(self) -> None:
        N, n = self.x.shape
        for i in range(N):
            apply(self.prior_x[i], self.A, self.x[i])
            add_applied(self.prior_x[i], self.B, self.u)
        if not self.diverged[0]:
            M, work = self.prior_M, self.work
            for i in range(N):
                multiply(work[i * n : (i + 1) * n], self.A, M[i * n : (i + 1) * n])
            copy(M, self.W)
            product(M.reshape(-1, n), ADD, work.reshape(-1, n), self.At)

    def check(self) -> None:
        as_graph("graph", self.graph, self.N)
        check_together(self.sensors, self.n)
        checks.vector("x0", self.x0, self.n)
        checks.square("P0", self.P0, self.n)
        if any(np.isinf(s.limit).any() for s in self.sensors):
            raise ValueError(
                "every limit must be finite, since the bound adds up their squares. "
                "For channels that never saturate, use CensoredFilter."
            )

    @property
    def growth(self) -> float:
        """Whatever the gains, M grows at least by this factor a step. Above 1 it diverges.

        It is rho(A)^2 a be / (a + be), with be = b (1 + l4).
        """
        rho = np.abs(np.linalg.eigvals(self.A)).max()
        return float(rho**2 * self.a * self.be / (self.a + self.be))

    @property
    def condition(self) -> float:
        """|A|^2 (1 + N cmax^2 / cmin^2)^2, which the source needs below 1 for M to be bounded.

        N counts the nodes. cmax and cmin are the extreme singular values of their C.
        """
        values = np.concatenate([np.linalg.svd(s.C, compute_uv=False) for s in self.sensors])
        ratio = values.max() / values.min() if values.min() > 1e-14 * values.max() else np.inf
        return float((np.linalg.norm(self.A, 2) * (1 + self.N * ratio**2)) ** 2)

    def explain(self) -> str:
        """Whether the bound can stay finite, and why."""
        growth, condition, norm = self.growth, self.condition, np.linalg.norm(self.A, 2)
        verdict = "diverges" if growth > 1 else "may stay finite"
        return (
            f"The bound {verdict}: its least growth, for any gains, is a factor of {growth:.6f} "
            "a step.\nThe published condition for a finite bound, "
            f"|A|^2 (1 + N cmax^2 / cmin^2)^2 < 1, {'holds' if condition < 1 else 'fails'}.\n"
            f"With |A| = {norm:.6f} and N = {self.N} its left side is {condition:.3g}, and no "
            f"sensors could bring it below {(norm * (1 + self.N)) ** 2:.3g}."
        )

    @cached_property
    def _reduced(self) -> Reduced:
        _, l2, l3, _ = self.lambdas
        c = (1 + 1 / l2 + 1 / l3) * sum(s.limit @ s.limit for s in self.sensors)
        return reduced(self.sensors, c)


def _by_blocks(out: Array, blocks: Array, X: Array) -> None:
    """out = bdiag(blocks) X"""
    count, rows, columns = blocks.shape
    for i in range(count):
        multiply(out[i * rows : (i + 1) * rows], blocks[i], X[i * columns : (i + 1) * columns])
