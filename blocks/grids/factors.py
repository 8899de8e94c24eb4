"""Factoring sparse matrices of tiles in place, in the slots of a `Pattern`."""

import math
from typing import Any

from gridloop.blocks.declaring import Derived, Part, Scratch
from gridloop.blocks.grids.tiles import add, applied, inverse, store, tile, times, transposed
from gridloop.blocks.kernels.linalg import fill


class _Sparse(Part):
    """`solve` turns the right side in `z` into the solution."""

    pattern: Any

    rows = Derived(lambda b: b.pattern.rows)
    starts = Derived(lambda b: b.pattern.starts)
    updates = Derived(lambda b: b.pattern.updates)
    first_update = Derived(lambda b: b.pattern.first_update)
    L = Scratch(lambda b: (len(b.rows), 4))
    z = Scratch(lambda b: (len(b.starts) - 1, 2))

    def substitute_forward(self) -> None:
        """z = L^-1 z, where the diagonal's slots hold inverses."""
        L, z = self.L, self.z
        for k in range(len(z)):
            x, y = applied(tile(L, k), z[k, 0], z[k, 1])
            z[k, 0], z[k, 1] = x, y
            for slot in range(self.starts[k], self.starts[k + 1]):
                i, (dx, dy) = self.rows[slot], applied(tile(L, slot), x, y)
                z[i, 0], z[i, 1] = z[i, 0] - dx, z[i, 1] - dy


class SparseLU(_Sparse):
    """For a matrix with its diagonal and lower half in L, and the rest in the same slots of U."""

    U = Scratch(lambda b: (len(b.rows), 4))

    def factor(self) -> None:
        L, U = self.L, self.U
        for k in range(len(self.z)):
            pivot = inverse(tile(L, k))
            store(L, k, pivot)
            for slot in range(self.starts[k], self.starts[k + 1]):
                store(U, slot, times(pivot, tile(U, slot)))
            for u in range(self.first_update[k], self.first_update[k + 1]):
                ij, ik, jk = self.updates[u, 0], self.updates[u, 1], self.updates[u, 2]
                add(L, ij, -1.0, times(tile(L, ik), tile(U, jk)))
                add(U, ij, -1.0, times(tile(L, jk), tile(U, ik)))

    def solve(self) -> None:
        self.substitute_forward()
        z = self.z
        for k in range(len(z) - 1, -1, -1):
            x, y = z[k, 0], z[k, 1]
            for slot in range(self.starts[k], self.starts[k + 1]):
                i = self.rows[slot]
                dx, dy = applied(tile(self.U, slot), z[i, 0], z[i, 1])
                x, y = x - dx, y - dy
            z[k, 0], z[k, 1] = x, y


class SparseCholesky(_Sparse):
    """For a semidefinite matrix with its lower half in L. An unknown with no pivot solves to 0."""

    least_pivot = 1e-12  # of the terms that cancelled in it, below which it may be only rounding
    gross = Scratch(lambda b: len(b.starts) - 1)  # the size of all that went into each pivot

    def factor(self) -> tuple[int, float]:
        """Returns the number of pivots, and by what factor cancellation has magnified rounding."""
        L, gross = self.L, self.gross
        rank, magnified = 0, 1.0
        for k in range(len(gross)):
            gross[k] = L[k, 0] + L[k, 3]
        for k in range(len(gross)):
            first, _, between, second = tile(L, k)
            p = 1 / first if first > self.least_pivot * gross[k] else 0.0
            ratio = between * p
            second, rough = second - ratio * between, gross[k] * (1 + ratio * ratio)
            q = 1 / second if second > self.least_pivot * rough else 0.0
            rank += int(p > 0) + int(q > 0)
            magnified = max(magnified, gross[k] * p, rough * q)
            pivot = math.sqrt(p), 0.0, -ratio * math.sqrt(q), math.sqrt(q)
            store(L, k, pivot)
            for slot in range(self.starts[k], self.starts[k + 1]):
                entry = times(tile(L, slot), transposed(pivot))
                store(L, slot, entry)
                a, b, c, d = times(entry, pivot)
                gross[self.rows[slot]] += gross[k] * (a * a + b * b + c * c + d * d) / 2
            for u in range(self.first_update[k], self.first_update[k + 1]):
                ij, ik, jk = self.updates[u, 0], self.updates[u, 1], self.updates[u, 2]
                add(L, ij, -1.0, times(tile(L, ik), transposed(tile(L, jk))))
        return rank, magnified

    def solve(self) -> None:
        self.substitute_forward()
        L, z = self.L, self.z
        for k in range(len(z) - 1, -1, -1):
            x, y = z[k, 0], z[k, 1]
            for slot in range(self.starts[k], self.starts[k + 1]):
                i = self.rows[slot]
                dx, dy = applied(transposed(tile(L, slot)), z[i, 0], z[i, 1])
                x, y = x - dx, y - dy
            z[k, 0], z[k, 1] = applied(transposed(tile(L, k)), x, y)


class InvertedCholesky(SparseCholesky):
    """For a matrix that a ridge keeps regular. `invert` finds its inverse on the pattern."""

    least_pivot = 0.0
    Z = Scratch(lambda b: (len(b.rows), 4))

    def invert(self) -> None:
        """Takahashi's recurrence, from the last column to the first."""
        L, Z = self.L, self.Z
        fill(Z, 0.0)
        for k in range(len(self.z) - 1, -1, -1):
            for u in range(self.first_update[k], self.first_update[k + 1]):
                ij, ik, jk = self.updates[u, 0], self.updates[u, 1], self.updates[u, 2]
                add(Z, ik, -1.0, times(tile(Z, ij), tile(L, jk)))
                if ik != jk:
                    add(Z, jk, -1.0, times(transposed(tile(Z, ij)), tile(L, ik)))
            store(Z, k, tile(L, k))
            for slot in range(self.starts[k], self.starts[k + 1]):
                store(Z, slot, times(tile(Z, slot), tile(L, k)))
                add(Z, k, -1.0, times(transposed(tile(L, slot)), tile(Z, slot)))
            store(Z, k, times(transposed(tile(L, k)), tile(Z, k)))
