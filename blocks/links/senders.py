"""Blocks that choose when to send. What is not sent is a lost packet."""

import math
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, State
from gridloop.blocks.declaring.parameters import Positive, Unbounded, first_step, last_multiple
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.kernels.lanes import any_arrived, where
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.checks import Array


class SendEvery(Block):
    """y = u at step 0 and then every so many `seconds`. At the steps between, y is lost.

    A time that falls between two steps is served at the later one, so the mean rate is kept.

    >>> respond(b.SendEvery(0.3), u=[1, 2, 3, 4, 5], dt=0.1)["y"].ravel()
    array([ 1., nan, nan,  4., nan])
    """

    seconds: Positive

    u = Input(Packet)
    y = Output(Packet)
    interval = Derived(lambda b: max(b.seconds / b.dt, 1.0))
    facts = Facts(repeats=lambda b: b.seconds)

    def output(self) -> None:
        due = last_multiple(self.step, self.interval) > last_multiple(self.step - 1, self.interval)
        if due or self.step == 0:
            copy(self.y, self.u)
        else:
            fill(self.y, np.nan)


class SendOnDelta(Block):
    """Sends u if |u - last| > threshold + relative |u|, where `last` is what it last sent.

    The norm is the 2-norm. It also sends the first packet, and any that comes `longest` seconds or
    more after the last sending. At other steps y is lost. Lost values of u count in neither norm,
    and a value that has never been sent is always worth sending.

    >>> respond(b.SendOnDelta(1), u=[0, 0.6, 1.2, 1.8, 0])["y"].ravel()
    array([0. , nan, 1.2, nan, 0. ])
    """

    threshold: Unbounded
    _: KW_ONLY
    relative: float = 0.0
    longest: Unbounded = math.inf

    u = Input(Packet)
    y = Output(Packet)
    last = State(np.nan)
    sent_at = State(0, 1)
    patience = Derived(lambda b: first_step(b.longest, b.dt))
    facts = Facts(repeats=lambda b: b.longest)

    def output(self) -> None:
        u, squares = self.u, 0.0
        for i in range(len(u)):
            squares += where(np.isnan(u[i]), 0.0, u[i] * u[i])
        moved = change(u, self.last)
        send = (moved > self.threshold + self.relative * np.sqrt(squares)) | (moved == np.inf)
        send = any_arrived(u) & (send | (self.step - self.sent_at[0] >= self.patience))
        pass_on(self.y, u, self.last, send)
        self.sent_at[0] = where(send, self.step, self.sent_at[0])

    def check(self) -> None:
        if self.threshold < 0:
            raise ValueError(f"threshold must be at least 0, not {self.threshold:g}")
        if not 0 <= self.relative < math.inf:
            raise ValueError(f"relative must be finite and at least 0, not {self.relative:g}")
        if self.longest <= 0:
            raise ValueError(f"longest must be above 0 seconds, not {self.longest:g}")


def change(u: Array, last: Array) -> Any:
    """|u - last| over the values that arrived. It is infinite if one of them has no last."""
    squares = 0.0
    for i in range(len(u)):
        gap = where(np.isnan(last[i]), np.inf, u[i] - last[i])
        squares += where(np.isnan(u[i]), 0.0, gap * gap)
    return np.sqrt(squares)


def pass_on(y: Array, u: Array, last: Array, passes: Any) -> None:
    """y = u, or lost. `last` keeps each element's last value to pass."""
    for i in range(len(y)):
        y[i] = where(passes, u[i], np.nan)
        last[i] = where(np.isnan(y[i]), last[i], y[i])
