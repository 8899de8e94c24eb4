"""One step of a continuous system, some of whose wires are delayed by any time.

Within a step, each such wire is a few polynomial pieces, given by their values at Gauss's nodes.
Each value is then that of the wire's source at some instant, a whole number of steps ago. Behind a
held signal the pieces are constant, and the result is exact.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.models.sampling import zero_order_hold
from gridloop.solver.errors import warn

_NODES = 5
_MOST_PIECES = 12  # for the sake of fast modes, each of which gets one for every 2 radians
_MOST_BREAKS = 8
_DIGITS = 9  # to which instants are told apart, as shares of a step


class Lifted(NamedTuple):
    """Matrices that act on [what is known at the step; the values at the nodes].

    The channels are each wire's value at the step, and then the values at the nodes.
    """

    moved: Array  # the continuous states after the step
    sources: Array  # of each channel
    steps: Array  # by which it is late
    wires: Array  # to which it belongs
    instants: Array


def lift(rates: Array, sources: Array, start: Array, now: Array, lags: Array, dt: float) -> Lifted:
    """`rates` and the wires' `sources` act on [what is known; the states; the wires].

    `start` gives the states at the step, and `now` the sources, from what is known.
    """
    (n, known), count = start.shape, len(lags)
    whole, shares = np.divmod(np.round(lags / dt, _DIGITS), 1)
    shares = shares.round(_DIGITS)
    pieces = _pieces(rates[:, known:] * dt, sources[:, known:], shares)
    channels = [(wire, 0.0) for wire in range(count)]
    begins: dict[float, list[tuple[int, float, slice, Array]]] = {}
    for wire, (breaks, nodes) in enumerate(pieces):
        places = (np.polynomial.legendre.leggauss(nodes)[0] + 1) / 2
        taylor = np.vander(places, increasing=True) / [math.factorial(i) for i in range(nodes)]
        for first, end in itertools.pairwise([*breaks, 1.0]):
            own = slice(known + len(channels) - count, known + len(channels) - count + nodes)
            begins.setdefault(first, []).append((wire, end - first, own, np.linalg.inv(taylor)))
            channels += [(wire, first + place * (end - first)) for place in places]
    wires, instants = np.array(channels).reshape(-1, 2).T
    wires = wires.astype(int)
    reads = (instants - shares[wires]) % 1
    reads[:count] = reads[:count].round(_DIGITS)

    # The states are joined by each wire's value and its derivatives, in units of its piece.
    heads = n + np.cumsum([0, *(nodes for _, nodes in pieces)])
    held = np.eye(known, known + len(channels) - count)
    state = np.vstack([start @ held, np.zeros((heads[-1] - n, held.shape[1]))])
    seen, A, B = (
        [*range(n), *heads[:-1]],
        np.zeros((len(state),) * 2),
        np.zeros((len(state), known)),
    )
    A[:n, seen], B[:n] = rates[:, known:], rates[:, :known]
    found = np.zeros((len(channels), held.shape[1]))
    for time, following in itertools.pairwise(sorted({0.0, 1.0, *begins, *reads})):
        for wire, length, own, fit in begins.get(time, ()):
            rows = slice(heads[wire], heads[wire + 1])
            A[rows, rows], state[rows] = np.eye(len(fit), k=1) / (length * dt), 0
            state[rows, own] = fit
        found[reads == time] = sources[wires[reads == time]] @ np.vstack([held, state[seen]])
        if n:
            F, G, _ = zero_order_hold(A, B, 0 * A, (following - time) * dt)
            state = F @ state + G @ held
        elif len(A):
            state = zero_order_hold(A, A[:, :1], 0 * A, (following - time) * dt)[0] @ state
    found[:count][shares == 0] = now[shares == 0] @ held
    return Lifted(state[:n], found, whole[wires] + (instants < shares[wires]), wires, instants)


def _pieces(rates: Array, sources: Array, shares: Array) -> list[tuple[list[float], int]]:
    """For each wire, where its pieces begin and how many nodes they have."""
    n, feeds = len(rates), sources[:, len(rates) :] != 0
    moves = np.asarray(sources[:, :n].any(axis=1))
    for _ in shares:
        moves = moves | feeds @ moves

    def spread(own: list[set[float]]) -> list[set[float]]:
        """Each wire has these breaks at its source, and those of the wires that feed through."""
        found: list[set[float]] = [set() for _ in shares]
        for _, (i, share) in itertools.product(range(len(shares) + 1), enumerate(shares)):
            before = own[i].union(*itertools.compress(found, feeds[i]))
            found[i] = {round(time + share, _DIGITS) % 1 for time in before}
            found[i] = {round(time, _DIGITS) for time in sorted(found[i])[: 8 * _MOST_BREAKS]}
        return found

    jumps = spread([{0.0} for _ in shares])
    bends = set(sorted({0.0}.union(*jumps))[:_MOST_BREAKS])  # a state bends where its input jumps
    breaks = spread([bends if flag else {0.0} for flag in moves])
    density = _density(rates, sources) if moves.any() else 1
    pieces = []
    for times, flag in zip(breaks, moves, strict=True):
        spans = itertools.pairwise(sorted({0.0, 1.0, *times}))
        parts = (
            np.linspace(a, b, math.ceil((b - a) * density) if flag else 1, endpoint=False)
            for a, b in spans
        )
        pieces.append((np.concatenate(list(parts)).tolist(), _NODES if flag else 1))
    return pieces


def _density(rates: Array, sources: Array) -> float:
    """Pieces in a step, for the modes with the wires open and with them closed."""
    n = len(rates)
    closed = np.linalg.pinv(np.eye(len(sources)) - sources[:, n:]) @ sources[:, :n]
    modes = np.linalg.eigvals([rates[:, :n], rates[:, :n] + rates[:, n:] @ closed]).ravel()
    if (abs(modes.imag) > np.maximum(4 * _MOST_PIECES, abs(modes.real))).any():
        warn(
            [
                "A continuous mode swings many times within one step, so a delayed or cut wire "
                "that carries it is followed only roughly. Use a smaller dt."
            ]
        )
    return float(np.clip(abs(modes).max() / 2, 1, _MOST_PIECES))
