"""A linear system whose delays are kept apart, so that they stay exact."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.checks import Array

_MOST_DENSE = 100  # unknowns. Larger systems are mostly shift registers, which are sparse.
_MOST_STEPS = 250  # of a delay that gets a state for each step


@dataclass(frozen=True)
class Delayed:
    """(A, B, C, D), with each of its last outputs fed back to an input after one of the `lags`.

    Such a pair is a channel. With a `dt`, each lag is a whole number of steps.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    states: list[str]
    lags: Array = field(default_factory=lambda: np.zeros(0))
    owners: list[str] = field(default_factory=list)  # the block of each channel
    # For a cut wire that is resolved within the step, the share of it at which each input stands.
    instants: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1] - len(self.lags))

    @property
    def outputs(self) -> int:
        return len(self.C) - len(self.lags)

    def undelayed(self, s: complex) -> Array:
        """The response between all inputs and outputs, with the channels open."""
        A, B, C = self._balanced
        return np.asarray(C @ _solve(self._variable(s) * np.eye(len(A)) - A, B) + self.D)

    def response(self, s: complex) -> Array:
        """States and channels are solved for at once, since a channel may move a pole off s."""
        (A, B, C), m, p = self._balanced, self.inputs, self.outputs
        late = np.exp(-s * self.lags)
        pencil = np.block(
            [
                [self._variable(s) * np.eye(len(A)) - A, -B[:, m:] * late],
                [-C[p:], np.eye(len(late)) - self.D[p:, m:] * late],
            ]
        )
        inner = _solve(pencil, np.vstack([B[:, :m], self.D[p:, :m]]))
        return np.asarray(np.hstack([C[:p], self.D[:p, m:] * late]) @ inner + self.D[:p, :m])

    def steady_response(self) -> Array:
        """The limit at s = 0, also where a mode lies there: the mean over a circle around it."""
        turns = np.exp(0.25j * np.pi * np.array([1, 3]))
        mean = np.mean([self.response(self.radius * turn).real for turn in turns], axis=0)
        near, far = (self.response(self.radius * factor).real for factor in (1, 2))
        pole = (abs(near) > 1.5 * abs(far)) & (abs(near) > 1e-7 * abs(self._typical))
        finite = np.where(abs(mean) > 1e-2 * abs(near), mean, 0)
        return np.asarray(np.where(pole, np.copysign(np.inf, near), finite))

    @cached_property
    def poles(self) -> Array:
        """In 1/s, with the channels open."""
        return eigen(self.A, self.dt)[0]

    @cached_property
    def rates(self) -> Array:
        """All its scales of time, in 1/s: of the modes with and without delays, and of the lags."""
        try:
            prompt = eigen(self.closed(0, exact=False).A, self.dt)[0]
        except ValueError:
            prompt = self.poles
        own = [np.pi / self.dt] if self.dt else []
        rates = abs(np.concatenate([self.poles, prompt, 1 / self.lags[self.lags > 0], own]))
        rates = rates[(rates > 0) & np.isfinite(rates)]
        return rates if len(rates) else np.ones(1)

    @property
    def radius(self) -> float:
        """Of a circle around s = 0 that holds no mode but those at 0."""
        return float(1e-4 * self.rates.min())

    def closed(self, order: int, *, exact: bool = True) -> "Delayed":
        """With states for its delays: Padé's, or with `exact` one for each step of a short one."""
        from scipy.linalg import block_diag

        if not len(self.lags):
            return self
        rows, lines = np.hstack([self.C, self.D])[self.outputs :], dict[Any, list[int]]()
        for i, lag in enumerate(self.lags):  # channels that delay one signal share their states
            shifts = exact and 0 < lag < (_MOST_STEPS + 0.5) * self.dt
            lines.setdefault((self.owners[i], rows[i].tobytes()) if shifts else i, []).append(i)
        forms = [
            _pade(self.lags[key], order, self.dt)
            if isinstance(key, int)
            else _taps(np.rint(self.lags[line] / self.dt).astype(int))
            for key, line in lines.items()
        ]
        A, B, C, D = (block_diag(*parts) for parts in zip(*forms, strict=True))
        unit = np.eye(len(self.lags))
        take = unit[[line[0] for line in lines.values()]]
        give = unit[:, np.concatenate(list(lines.values()))]
        owners = [self.owners[line[0]] for line in lines.values()]
        own = [owner for owner, form in zip(owners, forms, strict=True) for _ in form[0]]
        names = [f"{owner}.past[{i - own.index(owner)}]" for i, owner in enumerate(own)]
        return self._fed_back(A, B @ take, give @ C, give @ D @ take, names)

    def joined(self) -> "Delayed":
        """With each output added to its input."""
        m = self.inputs
        feed = _loop_solved(self.D[:m, :m], np.hstack([self.C[:m], self.D[:m]]))
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        whole, n = whole + whole[:, len(self.A) :][:, :m] @ feed, len(self.A)
        return replace(self, A=whole[:n, :n], B=whole[:n, n:], C=whole[n:, :n], D=whole[n:, n:])

    def connected(self) -> "Delayed":
        """With only the states and channels on a way from an input to an output."""
        n, m, p = len(self.A), self.inputs, self.outputs
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        inner = np.arange(n), np.arange(len(self.lags))
        rows, columns = (np.concatenate([inner[0], n + k + inner[1]]) for k in (p, m))
        acts = whole[np.ix_(rows, columns)] != 0
        driven, seen = whole[rows, n : n + m].any(axis=1), whole[n : n + p, columns].any(axis=0)
        for reached, onto in (driven, acts), (seen, acts.T):
            fresh = reached.copy()
            while (fresh := onto[:, fresh].any(axis=1) & ~reached).any():
                reached |= fresh
        states, channels = np.split(driven & seen, [n])
        whole = whole[np.concatenate([states, np.ones(p, bool), channels])]
        whole, n = whole[:, np.concatenate([states, np.ones(m, bool), channels])], states.sum()
        names = list(itertools.compress(self.states, states))
        owners = list(itertools.compress(self.owners, channels))
        parts = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
        return Delayed(*parts, self.dt, names, self.lags[channels], owners, self.instants)

    def _fed_back(self, A: Array, B: Array, C: Array, D: Array, names: list[str]) -> "Delayed":
        """With this system in the place of the lags."""
        n, m, p = len(self.A), self.inputs, self.outputs
        x, line, u = np.split(np.eye(n + len(A) + m), [n, n + len(A)])
        w = _loop_solved(D @ self.D[p:, m:], C @ line + D @ (self.C[p:] @ x + self.D[p:, :m] @ u))
        y, z = np.split(self.C @ x + self.D @ np.vstack([u, w]), [p])
        top, n = np.vstack([self.A @ x + self.B @ np.vstack([u, w]), A @ line + B @ z]), n + len(A)
        return Delayed(top[:, :n], top[:, n:], y[:, :n], y[:, n:], self.dt, self.states + names)

    def _variable(self, s: complex) -> complex:
        return np.exp(s * self.dt) if self.dt else s

    @cached_property
    def _typical(self) -> Array:
        return self.response(self.rates.min() * np.exp(0.7j))

    @cached_property
    def _balanced(self) -> tuple[Array, Array, Array]:
        A, unit = _balance(self.A)
        return A, self.B / unit[:, None], self.C * unit


def eigen(A: Array, dt: float) -> tuple[Array, Array]:
    """The eigenvalues in 1/s, and a column of participation factors for each.

    One that rounding cannot tell from 0 is 0.
    """
    from scipy.linalg import eig

    if not len(A):
        return np.zeros(0, complex), A
    A = _balance(A)[0]
    values, left, right = eig(A, left=True)
    shares, centre = abs(left * right), float(bool(dt))
    overlap = np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-2 * shares.sum(axis=0))
    terms = (abs(left) * (abs(A - centre * np.eye(len(A))) @ abs(right))).sum(axis=0)
    blur = 1e-9 * terms / np.maximum(overlap, 1e-8) + 2e-15 * abs(A).max() + 1e-11 * centre
    values = np.where(abs(values - centre) <= blur, centre, values)
    if dt:
        with np.errstate(divide="ignore"):
            decay = np.log(abs(values) * (abs(values) > 1e-14)) / dt
        values = decay + 1j * np.where(np.isfinite(decay), np.angle(values + 0j) / dt, 0)
    # A repeated mode may have no factors. Its shape then stands for them.
    shares = np.where(shares.sum(axis=0) > 1e-200, shares, abs(right))
    return values, shares / shares.sum(axis=0)


def _balance(A: Array) -> tuple[Array, Array]:
    from scipy.linalg import get_lapack_funcs

    if not len(A):
        return A, np.ones(0)
    balanced, _, _, unit, _ = get_lapack_funcs("gebal", (A,))(A, scale=1, permute=0)
    return balanced, unit


def _solve(matrix: Array, right: Array) -> Array:
    if len(matrix) <= _MOST_DENSE or np.count_nonzero(matrix) > matrix.size / 10:
        return np.linalg.solve(matrix, right)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu(csc_array(matrix, dtype=complex)).solve(right.astype(complex)))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


def _loop_solved(gain: Array, rest: Array) -> Array:
    """w, where w = gain w + rest."""
    if (abs(np.linalg.eigvals(gain) - 1) < 1e-12).any():
        raise ValueError("A loop of direct feedthrough has a gain of 1, so no single solution.")
    return np.linalg.solve(np.eye(len(gain)) - gain, rest)


def _taps(steps: Array) -> tuple[Array, ...]:
    """A shift register, which is read after each of these numbers of steps."""
    n = steps.max()
    return np.eye(n, k=-1), np.eye(n, 1), np.eye(n)[steps - 1], np.zeros((len(steps), 1))


def _pade(seconds: float, order: int, dt: float) -> tuple[Array, ...]:
    """From the continued fraction of tanh, which unlike polynomials is sound at any order."""
    from scipy.signal import cont2discrete

    if not (order and seconds):
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    ladder = np.eye(order, k=1) - np.eye(order, k=-1) + np.diag(np.eye(order)[0])
    inverse = np.linalg.inv(ladder)
    M = inverse * np.arange(1, 2 * order, 2)
    form = -2 / seconds * M, 2 / seconds * inverse[:, :1], 2 * M[:1], 1 - 2 * inverse[:1, :1]
    return tuple(cont2discrete(form, dt, "bilinear")[:4]) if dt else form
