"""The static estimator of power-system practice."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Current, Derived, Facts, Input, Output, Scratch, State
from gridloop.blocks.declaring.parameters import Covariance, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.factors import factor
from gridloop.blocks.estimators.single.qr import back_substitute, subtract, triangulate
from gridloop.blocks.kernels.linalg import compact, copy, fill, multiply
from gridloop.blocks.plants.plant import state_type
from gridloop.models import LinearModel

_COUPLED = 1e-8  # a state that depends this much on an undetermined one is undetermined too


def _n(block: Any) -> int:
    return len(block.model.A)


class WeightedLeastSquares(Block):
    """The best fit to whichever values of y arrived in this step, with no use of the dynamics:

        x = P C' R^-1 y          P = (C' R^-1 C)^-1

    A state that those values do not determine keeps its last estimate, at first `x0`, and has an
    infinite variance in P. The others are still fitted. The ports are those of a `KalmanFilter`,
    so one can replace the other; `u` is not used.

    >>> model = models.LinearModel(np.eye(2), C=[[1, 0], [1, 0], [0, 1]])
    >>> out = respond(b.WeightedLeastSquares(model, R=[1, 3, 1]), y=[[0, 8, 5], [4, 8, np.nan]])
    >>> out["x"], out["P"][1]
    (array([[2., 5.],
            [5., 5.]]), array([[0.75, 0.  ],
                               [0.  ,  inf]]))
    """

    model: LinearModel
    R: Covariance
    x0: Vector = 0

    y = Current(Packet, lambda b: len(b.model.C))
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    P = Output(Matrix, _n, may_be_infinite=True)
    last = State(lambda b: checks.vector("x0", b.x0, _n(b)))
    C = Derived(lambda b: b.model.C)
    R_matrix = Derived(lambda b: compact(checks.square("R", b.R, len(b.model.C))))
    S = Scratch(lambda b: b.R_matrix.shape)
    M = Scratch(lambda b: (len(b.C), _n(b) + 1))  # [C y], weighted
    T = Scratch(lambda b: (_n(b), _n(b)))  # P = T T'
    pivots = Scratch(_n, dtype=int)
    norms = Scratch(_n)
    work = Scratch(lambda b: (2, _n(b) + 1))
    facts = Facts(lanes=False)

    def output(self) -> None:
        M, T, n = self.M, self.T, len(self.x)
        self.weigh()
        rank = triangulate(M, self.pivots, self.norms, self.work)
        back_substitute(M, self.pivots[:rank], T)
        copy(self.x, self.last)
        for k in range(rank):
            i, coupled = self.pivots[k], False
            for j in self.pivots[rank:]:
                coupled |= abs(M[k, j]) * self.norms[i] > _COUPLED * self.norms[j]
            if coupled:
                fill(T[i], 0.0)
            else:
                self.x[i] = M[k, n]
        multiply(self.P, T, T.T)
        for i in range(n):
            if self.P[i, i] == 0:
                self.P[i, i] = np.inf

    def weigh(self) -> None:
        """Make the rows of M independent and of unit variance, or 0 where a value is lost."""
        M, S, n = self.M, self.S, len(self.x)
        correlated = len(S) > 1
        if correlated:
            copy(S, self.R_matrix)
            factor(S, self.y)
        for i in range(len(M)):
            copy(M[i, :n], self.C[i])
            M[i, n] = 0.0 if np.isnan(self.y[i]) else self.y[i]
            for j in range(i if correlated else 0):
                subtract(M[i], S[i, j] if S[j, j] != 0 else 0.0, M[j])
        for i in range(len(M)):
            weight = S[i, i] if correlated else 1 / self.R_matrix[0, i]
            scale = 0.0 if np.isnan(self.y[i]) else np.sqrt(weight)
            for j in range(n + 1):
                M[i, j] *= scale

    def update(self) -> None:
        copy(self.last, self.x)

    def check(self) -> None:
        checks.vector("x0", self.x0, _n(self))
        R = checks.square("R", self.R, len(self.model.C))
        deviation = np.sqrt(np.diag(R))
        if not deviation.all() or np.linalg.eigvalsh(R / deviation / deviation[:, None])[0] < 1e-12:
            raise ValueError(
                "R must be positive definite, since its inverse is the weight. Give an exact "
                "reading a small variance of its own."
            )
