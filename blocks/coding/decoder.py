"""The Log-MAP (BCJR) decoder."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from gridloop.blocks.coding.elementary import CERTAIN, decay, logarithm
from gridloop.blocks.coding.rsc import RSCCode, polynomials
from gridloop.blocks.declaring import Derived, Facts, Input, Output, Scratch
from gridloop.blocks.declaring.signals import LLR
from gridloop.blocks.kernels.lanes import anywhere, clip, everywhere, where
from gridloop.blocks.kernels.linalg import fill

# While no bit's probability is below this, whatever underflowed is too small to matter.
_TINY = 1e-100


@functools.cache
def _constant(value: int) -> Callable[[], int]:
    """As a function it is compiled in, so the loops over the trellis can be unrolled."""
    return lambda: value


def _check_code(block: Any, given: LLR) -> None:
    if given.code[-1:] != (block.code,):
        found = f"coded with {given.code[-1]}" if given.code else "not coded"
        raise ValueError(
            f"The decoder is for {block.code}, but the bits are {found}. Give it an RSCEncoder "
            "with the same polynomials, or remove both."
        )
    if given.size % 2 or given.size <= 2 * block.memory:
        raise ValueError(f"A codeword has 2 (n + {block.memory}) bits, not {given.size}.")


class LogMAPDecoder(RSCCode):
    """Each payload bit's exact log-likelihood ratio, given the whole codeword.

    With `max_log`, every sum over paths is replaced by its largest term.

    >>> received = [[-1.2, -0.8, 0.5, -2, 0.3, 1.1, -1.5, 0.4, 0.9, -0.7, -0.2, 1.3]]
    >>> decoder = b.LogMAPDecoder(feedback=0o7, forward=0o5)
    >>> respond(decoder, u=(received, b.LLR(12, code=decoder.code)))["y"].round(3)
    array([[-2.499,  1.738, -0.645, -1.935]])
    """

    _: KW_ONLY
    max_log: bool = False

    u = Input(LLR, check=_check_code)
    y = Output(LLR, lambda b: b.u.recast(LLR, size=b.u.size // 2 - b.memory, code=b.u.code[:-1]))
    # Time runs along the rows, so that a single run also uses vector instructions.
    g = Scratch(lambda b: (4, b.u.size // 2))  # branch metrics, by label
    f = Scratch(lambda b: (1 << b.memory, b.u.size // 2 + 1))  # forward metrics, by state
    h = Scratch(lambda b: (1 << b.memory, b.u.size // 2 + 1))  # backward metrics
    odds = Scratch(lambda b: b.u.size)  # of each received bit's less likely value
    totals = Scratch(lambda b: (2, b.u.size // 2))  # over the paths with a 0, and with a 1
    states = Derived(lambda b: _constant(1 << b.memory))
    facts = Facts(caption=lambda b: polynomials(b) + ["max_log = True"] * b.max_log)

    def output(self) -> None:
        wanted = self.max_log or self._shortcut()
        if anywhere(wanted):
            self._bcjr(wanted)

    def _bcjr(self, wanted: Any) -> None:
        """In logarithms, with the branch metrics g:

        f(k+1, to) = sum f(k, from) g(k)        h(k, from) = sum g(k) h(k+1, to)
        y(k) = log of (sum f g h over the branches that send a 0) / (that for a 1)
        """
        g, f, h, labels = self.g, self.f, self.h, self.labels
        states, length = len(f), g.shape[1]
        for k in range(length):
            s0, s1 = _log_likelihoods(self.u[2 * k])
            p0, p1 = _log_likelihoods(self.u[2 * k + 1])
            g[0, k], g[1, k], g[2, k], g[3, k] = s0 + p0, s0 + p1, s1 + p0, s1 + p1
        fill(f, -np.inf)
        fill(h, -np.inf)
        f[0, 0] = h[0, length] = 0.0
        for k in range(length):
            j = length - 1 - k
            for branch in range(2 * states):
                s, to, label = branch & (states - 1), branch >> 1, labels[branch]
                f[to, k + 1] = self._log_sum(f[to, k + 1], f[s, k] + g[label, k])
                h[s, j] = self._log_sum(h[s, j], h[to, j + 1] + g[label, j])
        for k in range(len(self.y)):
            zero = one = -np.inf
            for branch in range(2 * states):
                label = labels[branch]
                path = f[branch & (states - 1), k] + g[label, k] + h[branch >> 1, k + 1]
                if label < 2:
                    zero = self._log_sum(zero, path)
                else:
                    one = self._log_sum(one, path)
            self.y[k] = where(wanted, zero - one, self.y[k])

    def _log_sum(self, a: Any, b: Any) -> Any:
        gap, larger = abs(a - b), where(b > a, b, a)
        if self.max_log or not anywhere(gap < 40):  # beyond 40 the correction is lost in rounding
            return larger
        return where(gap < 40, larger + logarithm(1 + decay(gap)), larger)

    def _shortcut(self) -> Any:
        """The same sums in probabilities, which need no logarithms. True if they underflow."""
        u, y, g, f, h, odds = self.u, self.y, self.g, self.f, self.h, self.odds
        states, length = self.states(), g.shape[1]
        for i in range(len(u)):
            odds[i] = decay(abs(u[i]))
        for k in range(length):
            s0, s1 = _likelihoods(u[2 * k], odds[2 * k])
            p0, p1 = _likelihoods(u[2 * k + 1], odds[2 * k + 1])
            g[0, k], g[1, k], g[2, k], g[3, k] = s0 * p0, s0 * p1, s1 * p0, s1 * p1
        sound = self._recur()
        fill(self.totals, 0.0)
        for branch in range(2 * states):
            label = np.int64(self.labels[branch])
            total, metric = self.totals[label >> 1], g[label]
            before, after = f[branch & (states - 1)], h[branch >> 1, 1:]
            for k in range(length):
                total[k] += before[k] * metric[k] * after[k]
        zero, one = self.totals[0], self.totals[1]
        for k in range(len(y)):
            sound = sound & (zero[k] > _TINY) & (one[k] > _TINY)
            y[k] = logarithm(zero[k] / one[k])
        for k in range(len(y), length):
            sound = sound & (zero[k] + one[k] > _TINY)
        return not sound

    def _recur(self) -> Any:
        g, f, h, labels = self.g, self.f, self.h, self.labels
        states, length, sound = self.states(), g.shape[1], True
        for s in range(states):
            f[s, 0] = h[s, length] = s == 0
        for k in range(length):
            j, after_j = np.uint64(length - 1 - k), np.uint64(length - k)
            ahead = behind = 0.0
            for s in range(states):
                even, odd = 2 * s, 2 * s + 1  # the branches that lead to s
                forward = (
                    f[even & (states - 1), k] * g[labels[even], k]
                    + f[odd & (states - 1), k] * g[labels[odd], k]
                )
                low, high = s, s + states  # the branches that leave s
                backward = (
                    h[low >> 1, after_j] * g[labels[low], j]
                    + h[high >> 1, after_j] * g[labels[high], j]
                )
                f[s, k + 1], h[s, j] = forward, backward
                ahead += forward
                behind += backward
            usual = (ahead > 1e-20) & (ahead < 1e8) & (behind > 1e-20) & (behind < 1e8)
            if not everywhere(usual):
                sound = sound & (ahead > 1e-40) & (behind > 1e-40)
                ahead, behind = where(usual, 1.0, 1 / ahead), where(usual, 1.0, 1 / behind)
                for s in range(states):
                    f[s, k + 1] *= ahead
                    h[s, j] *= behind
        return sound


def _log_likelihoods(L: float) -> tuple[float, float]:
    """Of bit 0 and of bit 1, relative to the likelier one."""
    return clip(L, -CERTAIN, 0.0), clip(-L, -CERTAIN, 0.0)


def _likelihoods(L: float, odds: float) -> tuple[float, float]:
    return where(L >= 0, 1.0, odds), where(L >= 0, odds, 1.0)
