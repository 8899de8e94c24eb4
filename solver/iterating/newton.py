"""Solves a loop of direct feedthrough, x = g(x), by Newton's method with step halving.

A cycle evaluates g at a trial point, and then beside the best point so far, once for each unknown.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Scratch, State
from gridloop.blocks.kernels.lanes import largest_finite, where
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array
from gridloop.solver.iterating.iteration import AGAIN, DONE, FAILED, Iteration

_MOST_CYCLES = 2000
_EXACT, _STALLED, _NUDGE, _FINE = 1e-14, 1e-9, 1e-8, 1e-13  # shares of an unknown's size
LEAST, SHARE, RESTARTS, LAST = range(4)


def _size(block: Any) -> int:
    return int(block.size)


class Newton(Iteration):
    """`found` holds g(x), and `levels` the signals in the loop."""

    outputs: int

    levels = Scratch(lambda b: b.outputs)
    level = Scratch(1)  # the largest at the best point
    peak = State(0, _size)
    first = Scratch(_size)
    best = Scratch(_size)
    image = Scratch(_size)  # g(best)
    scale = Scratch(_size)
    move = Scratch(_size)
    J = Scratch(lambda b: (b.size, b.size + 1))  # [I - dg/dx, g - x]
    # The least residual so far; the share of the move to try; restarts; and for how many cycles
    # in a row the move has been next to nothing.
    search = Scratch(4)

    def begin(self) -> None:
        copy(self.first, self.x)
        copy(self.best, self.x)
        self.turn[0], self.verdict[0] = 0.0, AGAIN
        self.search[LEAST], self.search[SHARE] = np.inf, 1.0
        self.search[RESTARTS] = self.search[LAST] = 0.0

    def advance(self) -> None:
        n, x = self.size, self.x
        turn, cycles = self.next_turn(n + 1)
        if turn == 0:
            self.judge(cycles)
        for i in range(n if turn else 0):
            slope = (self.found[i] - self.image[i]) / (x[turn - 1] - self.best[turn - 1])
            self.J[i, turn - 1] = (i == turn - 1) - slope
        copy(x, self.best)
        if turn < n:
            x[turn] += where(self.verdict[0] == AGAIN, self.nudge(turn, cycles), 0.0)
        else:
            self.propose(cycles)

    def nudge(self, i: int, cycles: int) -> Any:
        """To either side in turn, since a jump looks like a high gain only from one.

        Its size goes round too. A wide one rises above the rounding in the loop, and a fine one
        fits into a narrow linear zone.
        """
        own, size = abs(self.best[i]), cycles // 2 % 3
        narrow = where(size == 2, _FINE, _NUDGE) * own
        nudge = where((size == 0) | (own < 1e-200), _NUDGE * self.scale[i], narrow)
        return nudge * (1 - 2 * (cycles % 2))

    def judge(self, cycles: int) -> None:
        x, g, search, active = self.x, self.found, self.search, self.verdict[0] == AGAIN
        residual, solved, largest = 0.0, True, 0.0
        for i in range(self.size):
            residual += abs(g[i] - x[i])
            solved = solved & (abs(g[i] - x[i]) <= _EXACT * abs(x[i]))
        solved = solved | (search[LAST] == 2)
        better = active & (solved | (residual < search[LEAST]))
        # A gain far below what the slopes promised shows them wrong, and the halving goes on.
        gained = better & (residual <= (1 - 0.1 * search[SHARE]) * search[LEAST])
        search[LEAST] = where(better, residual, search[LEAST])
        self.level[0] = where(better, largest_finite(self.levels), self.level[0])
        search[SHARE] = where(gained, 1.0, search[SHARE] / 2)
        for i in range(self.size):
            self.best[i], self.image[i] = (
                where(better, x[i], self.best[i]),
                where(better, g[i], self.image[i]),
            )
            self.peak[i] = where(active & solved, max(self.peak[i], abs(x[i])), self.peak[i])
            self.scale[i] = max(abs(self.best[i]), self.peak[i], abs(self.first[i]))
            largest = max(largest, self.scale[i])
        for i in range(self.size):
            usual = max(self.scale[i], 1e-3 * largest)
            self.scale[i] = where(usual > 0, usual, where(search[LEAST] < 1, search[LEAST], 1.0))
        self.verdict[0] = where(
            active & (not solved), AGAIN if cycles < _MOST_CYCLES else FAILED, DONE
        )

    def propose(self, cycles: int) -> None:
        n, search, move, active = self.size, self.search, self.move, self.verdict[0] == AGAIN
        for i in range(n):
            self.J[i, n] = self.image[i] - self.best[i]
        _solve(self.J, move)
        # Once no move helps, rounding has the last word.
        share, close, known = search[SHARE], True, True
        own = where(share < 1, _STALLED, _EXACT)
        usual = where(share < 1e-9, 1e-10, where(share < 1e-3, 1e-15, 1e-30))
        # On a corner the slopes disagree, so there a residual of mere rounding must do.
        exact, rounding = share < 0.01, where(share < 1e-9, 1e-11, 1e-14) * self.level[0]
        for i in range(n):
            size, residual = abs(self.best[i]), abs(self.image[i] - self.best[i])
            # A steep slope across a narrow flat zone makes a small move of a large residual.
            spent = (share < 1e-9) & (residual <= 1e-4 * self.scale[i] + rounding)
            slight = spent & (abs(move[i]) <= 1e-6 * abs(self.nudge(i, cycles)))
            exact = exact & ((residual <= _STALLED * size + rounding) | slight)
            near = own * size + usual * self.scale[i]
            settled = (residual <= 10 * near) | spent | (abs(move[i]) <= 2e-16 * size)
            close = close & (abs(move[i]) <= near) & settled
            known = known & (abs(move[i]) < np.inf)
        close = close & (search[LEAST] < np.inf)
        stuck = ((share < 1e-14) & (not close)) | (search[LEAST] == np.inf)
        search[LAST], search[RESTARTS] = (
            where(close, search[LAST] + 1, 0.0),
            search[RESTARTS] + stuck,
        )
        search[LAST] = where(exact & (search[LEAST] < np.inf), 2.0, search[LAST])
        close = search[LAST] == 2
        # From a dead end it starts again further and further away, on either side in turn.
        away = (-1.7) ** min(search[RESTARTS], 60.0) / 4
        for i in range(n):
            step = search[SHARE] * where(known, move[i], self.image[i] - self.best[i])
            afresh = self.first[i] + away * (1 + abs(self.first[i]))
            trial = where(close, self.best[i], where(stuck, afresh, self.best[i] + step))
            self.x[i] = where(active, trial, self.best[i])
        search[LEAST] = where(stuck & (not close), np.inf, search[LEAST])


def _solve(M: Array, x: Array) -> None:
    """Solve [A, b] by Givens rotations, which need no pivoting."""
    n = len(x)
    for j in range(n):
        for i in range(j + 1, n):
            length = np.sqrt(M[j, j] * M[j, j] + M[i, j] * M[i, j])
            c, s = (
                where(length > 0, M[j, j] / length, 1.0),
                where(length > 0, M[i, j] / length, 0.0),
            )
            for k in range(j, n + 1):
                M[j, k], M[i, k] = c * M[j, k] + s * M[i, k], c * M[i, k] - s * M[j, k]
    for i in range(n - 1, -1, -1):
        total = M[i, n]
        for k in range(i + 1, n):
            total -= M[i, k] * x[k]
        x[i] = total / M[i, i]
