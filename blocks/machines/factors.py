"""A sparse complex matrix, factored in place in the slots of a `Pattern`, also in vector lanes."""

from typing import Any

from gridloop.blocks.declaring import Derived, Part, Scratch
from gridloop.blocks.grids.tiles import at, put
from gridloop.blocks.kernels.lanes import larger, where

_LEAST_PIVOT = 1e-8  # of its column


class ComplexLU(Part):
    """`M` has the diagonal and the lower half, and then in the same slots the upper half."""

    pattern: Any

    rows = Derived(lambda p: p.pattern.rows)
    starts = Derived(lambda p: p.pattern.starts)
    updates = Derived(lambda p: p.pattern.updates)
    first_update = Derived(lambda p: p.pattern.first_update)
    M = Scratch(lambda p: (2 * len(p.rows), 2))
    z = Scratch(lambda p: (len(p.starts) - 1, 2))

    def factor(self) -> None:
        L, U = self.M[: len(self.rows)], self.M[len(self.rows) :]
        for k in range(len(self.z)):
            put(L, k, 1 / self.pivot(k))
            for slot in range(self.starts[k], self.starts[k + 1]):
                put(U, slot, at(L, k) * at(U, slot))
            for u in range(self.first_update[k], self.first_update[k + 1]):
                ij, ik, jk = self.updates[u, 0], self.updates[u, 1], self.updates[u, 2]
                put(L, ij, at(L, ij) - at(L, ik) * at(U, jk))
                put(U, ij, at(U, ij) - at(L, jk) * at(U, ik))

    def pivot(self, k: int) -> Any:
        """A dead bus, or a series capacitor that cancels a line, leaves none. It gets a shunt."""
        L, least = self.M, 1e-100
        for slot in range(self.starts[k], self.starts[k + 1]):
            least = larger(least, _LEAST_PIVOT * (abs(L[slot, 0]) + abs(L[slot, 1])))
        return complex(where(abs(L[k, 0]) + abs(L[k, 1]) < least, least, L[k, 0]), L[k, 1])

    def solve(self) -> None:
        """Turns the right side in `z` into the solution."""
        L, U, z = self.M, self.M[len(self.rows) :], self.z
        for k in range(len(z)):
            value = at(L, k) * at(z, k)
            put(z, k, value)
            for slot in range(self.starts[k], self.starts[k + 1]):
                put(z, self.rows[slot], at(z, self.rows[slot]) - at(L, slot) * value)
        for k in range(len(z) - 1, -1, -1):
            value = at(z, k)
            for slot in range(self.starts[k], self.starts[k + 1]):
                value = value - at(U, slot) * at(z, self.rows[slot])
            put(z, k, value)
