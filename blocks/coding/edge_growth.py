"""The LDPC code that is made for a width. Stored results depend on it, so it must not change.

It is a repeat-accumulate code, whose payload bits get their checks by progressive edge growth.
"""

import functools
import hashlib

import numpy as np

from gridloop.blocks.coding.parity_code import ParityCode, code_of


@functools.lru_cache(32)
def grown_code(k: int, n: int) -> ParityCode:
    m = n - k
    # A staircase of parity bits, closed by a column of odd weight, always has full rank.
    closing = [0, m // 2, m - 1] if m > 2 else [0]
    parity = [closing, *([i, i + 1] for i in range(m - 1))]
    graph = _Graph(m)
    for column in parity:
        for i, check in enumerate(column):
            graph.join(column[:i], check)
    # A bit in 4 checks uses up 6 pairs of checks, and a pair that is used twice is a 4-cycle.
    weight = 4 if m * m >= 30 * k else min(3, max(m - 1, 1))
    columns = [graph.grow(weight, bit) for bit in range(k)] + parity
    starts = np.cumsum([0, *map(len, columns)])
    from scipy import sparse

    return code_of(sparse.csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), (m, n)))


class _Graph:
    """For each check, the checks that it shares a bit with, once for each such bit."""

    def __init__(self, m: int) -> None:
        self.neighbours: list[list[int]] = [[] for _ in range(m)]
        self.sizes = np.zeros(m)
        self.lots = np.frombuffer(hashlib.shake_128().digest(8 * m), "<u4") / 2**32

    def join(self, column: list[int], check: int) -> None:
        self.sizes[check] += 1
        for other in column:
            self.neighbours[other].append(check)
            self.neighbours[check].append(other)

    def grow(self, weight: int, bit: int) -> list[int]:
        """A bit's checks. Each closes the fewest 4-cycles, is small, and closes few 6-cycles."""
        m, column = len(self.sizes), list[int]()
        for draw in np.frombuffer(hashlib.shake_128(b"%d" % bit).digest(4 * weight), "<u4"):
            near = [check for own in column for check in self.neighbours[own]]
            cost = 2 * self.sizes + self.lots[draw % m :][:m]
            cost[column] = np.inf
            np.add.at(cost, near, 1024)
            np.add.at(cost, [c for check in set(near) for c in set(self.neighbours[check])], 1)
            self.join(column, best := int(cost.argmin()))
            column.append(best)
        return column
