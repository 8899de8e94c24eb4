"""The factor of A' A from the rows of A, by Givens rotations: a multifrontal QR factorisation.

Forming A' A squares the condition number. Rotations do not, but cost many times as much.
"""

import math

import numpy as np

from gridloop.blocks.declaring import Derived, Scratch
from gridloop.blocks.grids.factors import SparseCholesky
from gridloop.blocks.grids.tiles import store
from gridloop.checks import Array

_UNDERFLOW = 1e-150  # the square of a smaller number may be 0


class SparseQR(SparseCholesky):
    """Fills L for the same `solve`, in place of `factor`.

    Each node has a front: a dense upper triangle over its own two unknowns and those of the slots
    in its column. A row of A goes into the front of its first node.
    """

    widths = Derived(lambda b: 2 + 2 * np.diff(b.starts).astype(np.int64))
    first_entry = Derived(lambda b: np.cumsum([0, *b.widths**2]))
    fronts = Scratch(lambda b: int(b.first_entry[-1]))
    incoming = Scratch(lambda b: int(b.widths.max()))  # a row, by the columns of one front

    def put(self, k: int, node: int, first: float, second: float) -> None:
        """Add a node's two entries to the row that is about to enter the front of node k."""
        at = 0
        for slot in range(self.starts[k], self.starts[k + 1]):
            at += 2 * int(self.rows[slot] <= node)
        self.incoming[at] += first
        self.incoming[at + 1] += second

    def enter(self, k: int) -> None:
        front = self.fronts[self.first_entry[k] : self.first_entry[k + 1]]
        _rotate(front, self.incoming[: self.widths[k]])

    def eliminate(self, k: int) -> float:
        """A front's first two rows go into L, and the rest into its parent's front.

        Returns log2 of the product of the two pivots, which must not be 0.
        """
        front, width, start = self.fronts[self.first_entry[k] :], self.widths[k], self.starts[k]
        a, b, c = front[0], front[1], front[width + 1]
        store(self.L, k, (1 / a, 0.0, -b / a / c, 1 / c))
        for j in range(2, width, 2):
            entry = front[j], front[width + j], front[j + 1], front[width + j + 1]
            store(self.L, start + j // 2 - 1, entry)
        for i in range(2, width):
            if front[i * width + i]:
                parent, at = self.rows[start], 0
                for j in range(i - i % 2, width, 2):
                    node = self.rows[start + j // 2 - 1]
                    while node != (self.rows[self.starts[parent] + at - 1] if at else parent):
                        at += 1
                    self.incoming[2 * at] = front[i * width + j]
                    self.incoming[2 * at + 1] = front[i * width + j + 1]
                self.enter(parent)
        return math.log2(a * c)


def _rotate(triangle: Array, row: Array) -> None:
    """Rotate `row` against the rows of a flat upper triangle, until it is 0."""
    width = len(row)
    for i in range(width):
        if abs(row[i]) > _UNDERFLOW:
            upper, lower = triangle[i * width + i : (i + 1) * width], row[i:]
            length = math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
            c, s = upper[0] / length, lower[0] / length
            for j in range(len(upper)):
                upper[j], lower[j] = c * upper[j] + s * lower[j], c * lower[j] - s * upper[j]
        row[i] = 0.0
