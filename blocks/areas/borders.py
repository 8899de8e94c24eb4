"""What an area and its neighbours tell each other about the voltages that they share.

A message about s voltages has 3 s + 1 values. First come the two parts of each of s waves. Then,
as 1 or -1, whether the sender's own PMUs see each voltage, and whether it hears the receiver.

Waves are deviations from the power flow, in the orthonormal eigenvectors U of the penalty rho. So
they are of per-unit size, and each one is a message that may be lost by itself.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Part, Scratch, State
from gridloop.blocks.grids.pattern import indices
from gridloop.blocks.grids.tiles import add
from gridloop.blocks.kernels.linalg import fill
from gridloop.checks import Array

PATIENCE = 10  # changes of an area's readings, after which what was not renewed is stale
_RELAXATION = 0.9  # below 1, the waves converge under any loss


def _joined(parts: list[Any], dtype: type) -> Array:
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(part) for part in parts)])


def _modes(rho: Array) -> tuple[Array, Array]:
    """Each eigenvector's first large entry is real, so that machines agree on its phase."""
    values, U = np.linalg.eigh(rho)
    large = U[(abs(U) > 0.5 * abs(U).max(axis=0)).argmax(axis=0), range(len(U))]
    return values, U * abs(large) / large


class Borders(Part):
    """The terms (d - w)' rho (d - w) of an area's cost, where d holds its deviations by place."""

    pattern: Any
    places: Any  # of each border's voltages
    penalties: Any  # the diagonal blocks of each border's rho, all in one list

    first = Derived(lambda b: np.cumsum([0, *map(len, b.places)]))
    cuts = Derived(lambda b: np.cumsum([0, *map(len, b.penalties)]))
    border_of = Derived(lambda b: np.searchsorted(b.first, b.cuts[:-1], "right") - 1)
    first_entry = Derived(lambda b: np.cumsum([0, *(rho.size for rho in b.penalties)]))
    place = Derived(lambda b: indices(_joined(b.places, int)))
    stiffness = Derived(lambda b: _joined([values for values, _ in b._modes], float))
    U = Derived(lambda b: _joined([U for _, U in b._modes], complex))
    rho = Derived(lambda b: _joined(b.penalties, complex))
    slots = Derived(lambda b: b._slots())
    w = State(np.nan, lambda b: 3 * len(b.place) + len(b.places))  # laid out as the messages
    own = State(0, lambda b: (len(b.place), 2))  # U' d
    silence = State(0, lambda b: len(b.places))  # changes of the readings since the last word
    force = Scratch(lambda b: (len(b.place), 2))
    counts = Scratch(lambda b: len(b.places))
    vouched = Scratch(lambda b: len(b.place))

    def size(self, border: int) -> int:
        return int(self.first[border + 1] - self.first[border])

    def start(self, border: int) -> int:
        """Of its message."""
        return int(3 * self.first[border] + border)

    def hear(self, heard: Array) -> None:
        w = self.w
        for border in range(len(self.counts)):
            flags = self.start(border) + 2 * self.size(border)
            for i in range(self.start(border), self.start(border + 1)):
                if not math.isnan(heard[i]):
                    self.silence[border] = 0
                    if i >= flags or math.isnan(w[i]):
                        w[i] = heard[i]
                    else:
                        w[i] += _RELAXATION * (heard[i] - w[i])

    def age(self) -> None:
        """The readings have changed. Rounds alone age nothing, or rare packets would not do."""
        for border in range(len(self.counts)):
            self.silence[border] += 1
            if self.silence[border] > PATIENCE:
                fill(self.w[self.start(border) : self.start(border + 1)], np.nan)

    def is_heard(self, border: int) -> bool:
        missing = 0
        for i in range(self.start(border), self.start(border + 1)):
            missing += int(math.isnan(self.w[i]))
        return missing == 0

    def review(self) -> bool:
        """Find the borders that work both ways and what they vouch for. Returns if that changed."""
        changed = False
        for border in range(len(self.counts)):
            first, s = self.first[border], self.size(border)
            flags = self.start(border) + 2 * s
            counts = self.is_heard(border) and self.w[flags + s] > 0
            changed |= self.counts[border] != float(counts)
            self.counts[border] = counts
            for a in range(s):
                vouched = counts and self.w[flags + a] > 0
                changed |= self.vouched[first + a] != float(vouched)
                self.vouched[first + a] = vouched
        return changed

    def add_penalties(self, L: Array) -> None:
        for piece in range(len(self.border_of)):
            first, s = self.cuts[piece], self.cuts[piece + 1] - self.cuts[piece]
            for a in range(s if self.counts[self.border_of[piece]] else 0):
                for c in range(s):
                    if self.place[first + a] >= self.place[first + c]:
                        entry = self.first_entry[piece] + a * s + c
                        h = self.rho[entry]
                        add(L, self.slots[entry], 1.0, (h.real, -h.imag, h.imag, h.real))

    def pull(self, z: Array) -> None:
        """z += rho (w - d)"""
        for border in range(len(self.counts)):
            first, w = self.first[border], self.w[self.start(border) :]
            for m in range(self.size(border)):
                for part in range(2):
                    gap = w[2 * m + part] - self.own[first + m, part]
                    self.force[first + m, part] = self.stiffness[first + m] * gap
        for piece in range(len(self.border_of)):
            first, s = self.cuts[piece], self.cuts[piece + 1] - self.cuts[piece]
            force = self.force[first : first + s]
            for a in range(s if self.counts[self.border_of[piece]] else 0):
                row, total = self.U[self.first_entry[piece] + a * s :], 0j
                for m in range(s):
                    total += row[m] * complex(force[m, 0], force[m, 1])
                k = self.place[first + a]
                z[k, 0], z[k, 1] = z[k, 0] + total.real, z[k, 1] + total.imag

    def project(self, d: Array) -> None:
        fill(self.own, 0.0)
        for piece in range(len(self.border_of)):
            first, s = self.cuts[piece], self.cuts[piece + 1] - self.cuts[piece]
            own = self.own[first : first + s]
            for a in range(s):
                row, k = self.U[self.first_entry[piece] + a * s :], self.place[first + a]
                deviation = complex(d[k, 0], d[k, 1])
                for m in range(s):
                    term = row[m].conjugate() * deviation
                    own[m, 0], own[m, 1] = own[m, 0] + term.real, own[m, 1] + term.imag

    def tell(self, sent: Array, d: Array, seen: Array) -> None:
        """The wave is 2 d - w, or d alone over a border that does not count yet."""
        self.project(d)
        for border in range(len(self.counts)):
            first, s, start = self.first[border], self.size(border), self.start(border)
            for m in range(s):
                for part in range(2):
                    i, own = start + 2 * m + part, self.own[first + m, part]
                    sent[i] = 2 * own - self.w[i] if self.counts[border] else own
                sent[start + 2 * s + m] = 1.0 if seen[self.place[first + m]] else -1.0
            sent[start + 3 * s] = 1.0 if self.is_heard(border) else -1.0

    def _slots(self) -> Array:
        pieces = np.split(self.place, self.cuts[1:-1])
        return indices(_joined([self.pattern.slots(at[:, None], at) for at in pieces], int))

    @cached_property
    def _modes(self) -> list[tuple[Array, Array]]:
        return [_modes(rho) for rho in self.penalties]
