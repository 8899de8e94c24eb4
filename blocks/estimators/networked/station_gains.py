"""How a fusion centre tells, from the P that a station sends, which gain the station used."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Part, Scratch, State
from gridloop.blocks.declaring.binding import ports_of, wiring_of
from gridloop.blocks.estimators.factors import factor, solve
from gridloop.blocks.kernels.lanes import copy_where, where
from gridloop.blocks.kernels.linalg import copy, multiply
from gridloop.checks import Array
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models import LinearModel

_SAME = 1e-8  # covariances that differ by this share of their deviations are the same
_FIRM = 1e-6  # a pivot below this share of its variance leaves an inverse too few digits
_MOST_READINGS = 4  # for which a steady gain is tried with every part of a packet
_UNKNOWN, _KALMAN, _STEADY = 0, 1, 2


@dataclasses.dataclass(frozen=True, eq=False)
class Sender:
    """What a centre knows of a station. A P0 of None is the centre's own.

    `imposed` has (I - K C)' and K R K' of each gain that is not Kalman's: that of a least-squares
    start, then the steady gain for a whole packet, and then for its parts. NaN stands for none.
    """

    model: Any = None
    x0: Any = 0
    P0: Any = None
    imposed: Any = ()


def _sender(block: Any) -> Sender:
    model = getattr(block, "model", None)
    if not isinstance(model, LinearModel):
        return Sender(None, getattr(block, "x0", 0), getattr(block, "P0", None))
    (m, n), gains = model.C.shape, [np.full(model.C.T.shape, np.nan)]
    if getattr(block, "start", None) == "least-squares":
        gains[0] = np.linalg.pinv(model.C)
    if getattr(block, "gain", None) == "steady":
        K = steady_filter(model.A, model.C, model.Q, checks.square("R", block.R, m)).K
        parts = itertools.product((1, 0), repeat=m) if m <= _MOST_READINGS else [(1,) * m]
        gains += [K * part for part in parts if any(part)]
    imposed = []
    if not np.isnan(gains).all():
        R = checks.square("R", block.R, m)
        imposed = [((np.eye(n) - K @ model.C).T, K @ R @ K.T) for K in gains]
    start = getattr(block, "x0", 0), getattr(block, "P0", None)
    return Sender(model, *start, np.reshape(imposed, (-1, 2, n, n)))


def _one(block: Any) -> tuple[int, ...]:
    return block.n, block.n


def _each(block: Any) -> tuple[int, ...]:
    return block.stations, block.n, block.n


def senders_of(centre: Any) -> tuple[Sender, ...]:
    """Each station is the nearest block behind its input that gives a P."""
    found = []
    for i in range(centre.stations):
        behind = wiring_of(centre).behind(f"heard{i + 1}")
        sender = _sender(next((block for block in behind if "P" in ports_of(block).outputs), None))
        found.append(sender if not sender.model or len(sender.model.A) == centre.n else Sender())
    return tuple(found)


class StationGains(Part):
    """Each station's P, and its M = I - K C. `P0` stands in where a station's own is unknown."""

    model: Any
    P0: Any
    senders: tuple[Sender, ...]

    n = Derived(lambda b: len(b.model.A))
    stations = Derived(lambda b: len(b.senders))
    kinds = Derived(lambda b: checks.frozen([b._kind(s) for s in b.senders], np.int64))
    starts = Derived(lambda b: checks.frozen([x0 for x0, _ in b.priors()]))
    P = State(lambda b: np.array([P0 for _, P0 in b.priors()]), _each)
    J = State(0, _each)  # P^-1 - (P-)^-1 of the latest reading, which for a Kalman gain repeats
    J_error = State(0, lambda b: b.stations)  # what rounding may have left in J; 0 if no J yet
    guessed = State(0, lambda b: b.stations)  # the last message was lost
    started = State(0, lambda b: b.stations)  # a least-squares start is over
    Mt = Scratch(_each)
    left = Scratch(_one)
    trial = Scratch(_one)
    before = Scratch(_one)  # (P-)^-1
    after = Scratch(_one)  # P^-1
    present = Scratch(lambda b: b.n)  # zeros, which tell `factor` that no row is lost

    @Derived
    def imposed(self: Any) -> Array:
        tables = [s.imposed for s in self.senders]
        table = np.full((self.stations, max(map(len, tables)), 2, self.n, self.n), np.nan)
        for i, rows in enumerate(tables):
            table[i, : len(rows)] = np.reshape(rows, (-1, 2, self.n, self.n))
        return checks.frozen(table)

    def follow(self, i: int, message: Array, heard: bool, prior: Array) -> Any:
        """Find station i's P and M'. Returns 1 if no gain that it may have used explains P."""
        P, Mt, trial, n, kind = self.P[i], self.Mt[i], self.trial, self.n, self.kinds[i]
        firmness = self.invert(self.before, prior)
        self.expect(i, prior)
        moved = 0.0
        for a in range(n):
            moved += where(heard, abs(message[a] - self.starts[i, a]), 1.0)
            for c in range(n):
                P[a, c] = where(heard, message[n + a * n + c], P[a, c])
        copy(Mt, P)
        copy(self.left, prior)
        factor(self.left, self.present)
        solve(self.left, Mt)

        firmness = min(firmness, self.invert(self.after, P))
        firm = firmness > _FIRM
        for a in range(n):
            for c in range(n):
                trial[a, c] = self.before[a, c] + self.J[i, a, c]
        change, error = _distance(P, prior), 1e-11 / max(firmness, _FIRM)
        repeats = _distance(self.after, trial) <= _SAME + error + self.J_error[i]
        usual = (change <= _SAME) | (repeats & firm & (kind != _STEADY))
        # Any other fall of P is put down to a Kalman gain, unless there is a reason for doubt.
        untested = (self.J_error[i] == 0) | (firmness <= _FIRM)
        trusted = (kind == _KALMAN) | ((kind == _UNKNOWN) & untested)
        explained = usual | (trusted & (self.guessed[i] == 0) & (self.rise(P, prior) == 0))

        # A start that leaves P as it was differs from a lost reading only in that x moves.
        free = not usual
        starting, matched = (self.started[i] == 0) & (moved > 0) & (change <= _SAME), 0.0
        for g in range(self.imposed.shape[1]):
            self.impose(i, g, prior)
            fits = (_distance(P, trial) <= _SAME) & (free | (starting & (g == 0))) & (matched == 0)
            copy_where(fits, Mt, self.imposed[i, g, 0])
            self.started[i] = where(fits & (g == 0), 1.0, self.started[i])
            matched = where(fits, 1.0, matched)

        learns = heard & firm & (change > _SAME) & (matched == 0)
        learns &= (self.guessed[i] == 0) | usual
        for a in range(n):
            for c in range(n):
                trial[a, c] = self.after[a, c] - self.before[a, c]
        copy_where(learns, self.J[i], trial)
        self.J_error[i] = where(learns, error, self.J_error[i])
        self.guessed[i] = where(heard, 0.0, 1.0)
        return where(heard, where(explained | (matched > 0), 0.0, 1.0), 0.0)

    def expect(self, i: int, prior: Array) -> None:
        """The P that station i has if it goes on as before."""
        P, trial = self.P[i], self.trial
        for a in range(self.n):
            for c in range(self.n):
                trial[a, c] = self.before[a, c] + self.J[i, a, c]
        copy_where(self.invert(P, trial) <= _FIRM**2, P, prior)
        for g in range(min(self.imposed.shape[1], 2) - 1, -1, -1):
            self.impose(i, g, prior)
            copy_where((trial[0, 0] >= 0) & ((g == 1) | (self.started[i] == 0)), P, trial)

    def impose(self, i: int, g: int, prior: Array) -> None:
        """trial = M P- M' + K R K'"""
        Mt, added = self.imposed[i, g, 0], self.imposed[i, g, 1]
        multiply(self.left, Mt.T, prior)
        multiply(self.trial, self.left, Mt)
        for a in range(len(prior)):
            for c in range(len(prior)):
                self.trial[a, c] += added[a, c]

    def invert(self, out: Array, M: Array) -> float:
        """Returns the least share of a variance that the states before it do not explain."""
        copy(self.left, M)
        factor(self.left, self.present)
        least = 1.0
        for a in range(len(M)):
            inflation = self.left[a, a] * M[a, a]
            least = min(least, where(inflation > 0, 1 / max(inflation, 1.0), 0.0))
            for c in range(len(M)):
                out[a, c] = where(a == c, 1.0, 0.0)
        solve(self.left, out)
        return least

    def rise(self, P: Array, prior: Array) -> float:
        """In how many directions P is above P-, which no Kalman gain can do."""
        for a in range(len(P)):
            for c in range(len(P)):
                self.left[a, c] = prior[a, c] - P[a, c]
            self.left[a, a] += 1e-6 * prior[a, a] + 1e-280
        factor(self.left, self.present)
        count = 0.0
        for a in range(len(P)):
            count += where(self.left[a, a] == 0, 1.0, 0.0)
        return count

    def _kind(self, sender: Sender) -> int:
        if len(sender.imposed) > 1:
            return _STEADY
        ours, theirs = self.model, sender.model
        same = theirs and np.array_equal(ours.A, theirs.A) and np.array_equal(ours.Q, theirs.Q)
        return _KALMAN if same else _UNKNOWN

    def priors(self) -> list[tuple[Array, Array]]:
        return [
            (
                checks.vector("x0", s.x0, self.n),
                checks.square("P0", self.P0 if s.P0 is None else s.P0, self.n),
            )
            for s in self.senders
        ]


def _distance(A: Array, B: Array) -> float:
    """The differences between two covariances, summed in units of the first one's deviations."""
    total = 0.0
    for a in range(len(A)):
        for c in range(a + 1):
            total += abs(A[a, c] - B[a, c]) / max(
                np.sqrt(abs(A[a, a])) * np.sqrt(abs(A[c, c])), 1e-150
            )
    return total
