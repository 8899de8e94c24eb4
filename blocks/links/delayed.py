"""A link that delivers late."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Age, Block, Facts, Input, Noise, Output, State
from gridloop.blocks.declaring.parameters import Index
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.kernels.lanes import any_arrived, lane_count, pick, put, where


def _forget_empty_steps(_block: Block, state: dict[str, Any], _t: float) -> None:
    state["sent"] = np.where(np.isnan(state["packets"]).all(axis=1), -1.0, state["sent"])


class DelayedLink(Block):
    """Each packet takes from `steps` to `steps + jitter` steps, all equally likely.

    y is the newest packet that arrives at this step, and `age` is how long it took. Both are lost
    if none arrives, or only one that a newer packet has overtaken. `TimestampedFilter` reads both.
    A step at which all of u is lost sends no packet, so it overtakes none.

    >>> respond(b.DelayedLink(steps=2), u=[1, 2, 3, 4])["y"].ravel()
    array([nan, nan,  1.,  2.])
    """

    steps: Index = 1
    _: KW_ONLY
    jitter: Index = 0

    u = Input(Packet, feedthrough=lambda b: b.steps == 0)
    y = Output(Packet)
    age = Age(Packet, 1)
    draw = Noise(1, distribution="uniform")
    # Packets under way and the steps they were sent at, in a ring by their step of arrival.
    packets = State(0, lambda b: (b.steps + b.jitter + 1, b.u.size))
    sent = State(-1, lambda b: b.steps + b.jitter + 1)
    newest = State(-1, 1)
    facts = Facts(
        delay=lambda b: (b.steps * b.dt, (b.steps + b.jitter) * b.dt),
        certain=lambda b: not b.jitter,
        transparent=lambda b: not b.steps + b.jitter,
        caption=lambda b: [f"steps = {b.steps}"] + [f"jitter = {b.jitter}"] * bool(b.jitter),
        upgrade=_forget_empty_steps,
    )

    def output(self) -> None:
        if self.steps == 0:
            self.send()
        now = self.step % len(self.sent)
        fresh = self.sent[now] > self.newest[0]
        for i in range(len(self.y)):
            self.y[i] = where(fresh, self.packets[now, i], np.nan)
        self.age[0] = where(fresh, self.step - self.sent[now], np.nan)
        self.newest[0] = where(fresh, self.sent[now], self.newest[0])

    def update(self) -> None:
        if self.steps > 0:
            self.send()

    def send(self) -> None:
        extra, sends = int(self.draw[0] * (self.jitter + 1)), any_arrived(self.u)
        for lane in range(lane_count(extra)):
            if not pick(sends, lane):
                continue
            arrival = (self.step + self.steps + pick(extra, lane)) % len(self.sent)
            packet = self.packets[arrival]
            for i in range(len(packet)):
                packet[i] = put(packet[i], lane, pick(self.u[i], lane))
            self.sent[arrival] = put(self.sent[arrival], lane, self.step)
