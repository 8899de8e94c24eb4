"""An area's own readings: which it has, what they determine, and their weighted squares."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.areas.borders import PATIENCE
from gridloop.blocks.declaring import Derived, Part, Scratch, State
from gridloop.blocks.grids.base import padded
from gridloop.blocks.grids.pattern import indices
from gridloop.blocks.grids.tiles import add, times
from gridloop.checks import Array


class OwnReadings(Part):
    """The term (y - H v)' W (y - H v) of an area's cost, where v is `nominal` + d."""

    pattern: Any
    rows: Any  # H, sparse and with its columns by place
    precisions: Any  # two for each row
    nominal: Any  # complex

    columns = Derived(lambda b: indices(b._padded[0]))
    H = Derived(lambda b: b._padded[1])
    slots = Derived(lambda b: b._slots())
    weights = Derived(lambda b: b.precisions)
    expected = Derived(lambda b: np.asarray(b.rows @ b.nominal, complex))
    kept = State(0, lambda b: b.weights.size)
    life = State(0, lambda b: b.weights.size)  # the changes of other readings that it will outlast
    present = Scratch(lambda b: len(b.weights))
    W = Scratch(lambda b: b.weights.shape)

    def keep(self, y: Array) -> bool:
        """Returns whether a reading has changed."""
        kept, life, changed = self.kept, self.life, False
        for i in range(len(kept)):
            changed |= (life[i] > 0) & (y[i] != kept[i]) & (y[i] == y[i])
        for i in range(len(kept)):
            lost = math.isnan(y[i])
            kept[i] = kept[i] if lost else y[i]
            life[i] = max(life[i] - float(changed), 0.0) if lost else float(PATIENCE)
        return changed

    def review(self) -> bool:
        """Find the phasors of which it has both parts. Returns whether those have changed."""
        changed = False
        for row in range(len(self.present)):
            present = float((self.life[2 * row] > 0) & (self.life[2 * row + 1] > 0))
            changed |= self.present[row] != present
            self.present[row] = present
        return changed

    def count_unknown(self, row: int, known: Array) -> int:
        count = 0
        for entry in range(len(self.H)):
            h = self.H[entry, row]
            count += int((h.real != 0 or h.imag != 0) and not known[self.columns[entry, row]])
        return count

    def determine(self, known: Array) -> None:
        """Add to `known` each voltage that is the last unknown of a phasor, until none is."""
        growing = True
        while growing:
            growing = False
            for row in range(len(self.present)):
                if self.present[row] and self.count_unknown(row, known) == 1:
                    growing = True
                    for entry in range(len(self.H)):
                        known[self.columns[entry, row]] = 1

    def add_gain(self, L: Array, known: Array) -> None:
        """L += H' W H, of the phasors whose voltages are all known. So no pivot is missing."""
        H = self.H
        for row in range(len(self.present)):
            used = float(self.present[row] != 0 and self.count_unknown(row, known) == 0)
            re, im, pair = used * self.weights[row, 0], used * self.weights[row, 1], 0
            self.W[row, 0], self.W[row, 1] = re, im
            for i in range(len(H)):
                for j in range(i, len(H)):
                    g, h = H[i, row], H[j, row]
                    weighted = re * g.real, im * g.imag, -re * g.imag, im * g.real
                    term = times(weighted, (h.real, -h.imag, h.imag, h.real))
                    add(L, self.slots[pair, row], 1.0, term)
                    pair += 1

    def pull(self, z: Array, d: Array) -> None:
        """z += H' W (y - H v)"""
        H, W = self.H, self.W
        for row in range(len(W)):
            r = complex(self.kept[2 * row], self.kept[2 * row + 1]) - self.expected[row]
            for entry in range(len(H)):
                k = self.columns[entry, row]
                r -= H[entry, row] * complex(d[k, 0], d[k, 1])
            r = complex(W[row, 0] * r.real, W[row, 1] * r.imag)
            for entry in range(len(H)):
                k, term = self.columns[entry, row], H[entry, row].conjugate() * r
                z[k, 0], z[k, 1] = z[k, 0] + term.real, z[k, 1] + term.imag

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        """`padded` needs a last row that is not empty, which an area may lack."""
        from scipy import sparse

        columns, H = padded(sparse.vstack([self.rows, sparse.eye(1, self.rows.shape[1])], "csr"))
        return columns[:, :-1].copy(), H[:, :-1].astype(complex, order="C")

    def _slots(self) -> Array:
        columns = self._padded[0]
        i, j = np.triu_indices(len(columns))
        return indices(self.pattern.slots(columns[i], columns[j]))
