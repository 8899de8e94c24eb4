"""The Log-MAP (BCJR) decoder."""

import math
from typing import Any

import numpy as np

from gridloop.blocks.coding.rsc import RSCCode
from gridloop.blocks.declarations import Input, Output, Scratch
from gridloop.blocks.linalg import fill
from gridloop.blocks.signals import LLR

# While no bit's probability is below this, whatever underflowed is too small to matter.
_TINY = 1e-100
_CERTAIN = 1e200  # larger ratios are cut to this, so that their sums stay finite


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

    max_log: bool = False

    u = Input(LLR, check=_check_code)
    y = Output(LLR, lambda b: b.u.recast(LLR, size=b.u.size // 2 - b.memory, code=b.u.code[:-1]))
    g = Scratch(lambda b: (b.u.size // 2, 4))  # branch metrics, by label
    f = Scratch(lambda b: (b.u.size // 2 + 1, 1 << b.memory))  # forward metrics
    h = Scratch(lambda b: (b.u.size // 2 + 1, 1 << b.memory))  # backward metrics

    def output(self) -> None:
        if self.max_log or not self._by_probabilities():
            self._by_logarithms()

    def _by_probabilities(self) -> bool:
        """The same sums without a logarithm for each branch. False if they would underflow."""
        g, f, h, labels = self.g, self.f, self.h, self.labels
        length, states = len(g), f.shape[1]
        for k in range(length):
            s0, s1 = _likelihoods(self.u[2 * k])
            p0, p1 = _likelihoods(self.u[2 * k + 1])
            g[k, 0], g[k, 1], g[k, 2], g[k, 3] = s0 * p0, s0 * p1, s1 * p0, s1 * p1
        for s in range(states):
            f[0, s] = h[length, s] = s == 0
        for k in range(length):
            j = length - 1 - k
            ahead = behind = 0.0
            for s in range(states):
                even, odd = 2 * s, 2 * s + 1  # the branches that lead to s
                f[k + 1, s] = (
                    f[k, even & (states - 1)] * g[k, labels[even]]
                    + f[k, odd & (states - 1)] * g[k, labels[odd]]
                )
                low, high = s, s + states  # the branches that leave s
                h[j, s] = (
                    h[j + 1, low >> 1] * g[j, labels[low]]
                    + h[j + 1, high >> 1] * g[j, labels[high]]
                )
                ahead += f[k + 1, s]
                behind += h[j, s]
            if not (1e-20 < ahead < 1e8 and 1e-20 < behind < 1e8):
                if not (ahead > 1e-40 and behind > 1e-40):
                    return False
                for s in range(states):
                    f[k + 1, s] /= ahead
                    h[j, s] /= behind
        for k in range(length):
            zero = one = 0.0
            for branch in range(2 * states):
                label = labels[branch]
                path = f[k, branch & (states - 1)] * g[k, label] * h[k + 1, branch >> 1]
                zero += path if label < 2 else 0.0
                one += 0.0 if label < 2 else path
            in_tail = k >= len(self.y)
            if not (zero + one if in_tail else min(zero, one)) > _TINY:
                return False
            if not in_tail:
                self.y[k] = math.log(zero / one)
        return True

    def _by_logarithms(self) -> None:
        g, f, h, labels = self.g, self.f, self.h, self.labels
        length, states = len(g), f.shape[1]
        for k in range(length):
            s0, s1 = _log_likelihoods(self.u[2 * k])
            p0, p1 = _log_likelihoods(self.u[2 * k + 1])
            g[k, 0], g[k, 1], g[k, 2], g[k, 3] = s0 + p0, s0 + p1, s1 + p0, s1 + p1
        fill(f, -np.inf)
        fill(h, -np.inf)
        f[0, 0] = h[length, 0] = 0.0
        for k in range(length):
            j = length - 1 - k
            for branch in range(2 * states):
                s, to, label = branch & (states - 1), branch >> 1, labels[branch]
                f[k + 1, to] = self._log_sum(f[k + 1, to], f[k, s] + g[k, label])
                h[j, s] = self._log_sum(h[j, s], h[j + 1, to] + g[j, label])
        for k in range(len(self.y)):
            zero = one = -np.inf
            for branch in range(2 * states):
                label = labels[branch]
                path = f[k, branch & (states - 1)] + g[k, label] + h[k + 1, branch >> 1]
                if label < 2:
                    zero = self._log_sum(zero, path)
                else:
                    one = self._log_sum(one, path)
            self.y[k] = zero - one

    def _log_sum(self, a: float, b: float) -> float:
        gap = abs(a - b)
        if self.max_log or not gap < 40:  # beyond 40 the correction is lost in rounding
            return max(a, b)
        return max(a, b) + math.log1p(math.exp(-gap))

    def _caption(self) -> list[str]:
        return super()._caption() + ["max_log = True"] * self.max_log


def _log_likelihoods(L: float) -> tuple[float, float]:
    """Of bit 0 and of bit 1, relative to the likelier one."""
    return max(min(L, 0.0), -_CERTAIN), max(min(-L, 0.0), -_CERTAIN)


def _likelihoods(L: float) -> tuple[float, float]:
    unlikely = math.exp(-abs(L))
    return (1.0, unlikely) if L >= 0 else (unlikely, 1.0)
