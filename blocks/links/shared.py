"""A channel that several senders contend for."""

from dataclasses import KW_ONLY
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Noise, Output, Scratch, State
from gridloop.blocks.declaring.binding import wiring_of
from gridloop.blocks.declaring.parameters import Count, Probability
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.kernels.lanes import any_arrived, anywhere, where
from gridloop.blocks.links.senders import change, pass_on

_SILENT = -np.inf  # the claim of a sender that does not contend


def _sizes(block: Any) -> list[int | None]:
    return [getattr(signal, "size", None) for signal in wiring_of(block).numbered["u"]]


class SharedChannel(Block):
    """Carries up to `slots` packets a step, from u1 to y1, u2 to y2, and so on. The rest are lost.

    Packets may differ in size, and one that is wholly lost does not contend. By `access`:

    - "round-robin": the senders take turns, from the one after the last that was served.
    - "priority": the lowest numbers win.
    - "largest-change": the packets win that differ most, in the 2-norm, from their sender's last
      delivery. One with no delivery yet goes first, and a tie goes to the lower number.
    - "aloha": each sends with probability `persistence`, in a slot chosen at random, and packets
      in the same slot are all lost. Of N busy senders, each delivers p (1 - p / slots)^(N - 1).

    >>> out = respond(b.SharedChannel(2), u1=[1, 2, 3, 4], u2=[5, 6, 7, np.nan])
    >>> out["y1"].ravel(), out["y2"].ravel()
    (array([ 1., nan,  3.,  4.]), array([nan,  6., nan, nan]))
    """

    senders: Count
    _: KW_ONLY
    access: Literal["round-robin", "priority", "largest-change", "aloha"] = "round-robin"
    slots: Count = 1
    persistence: Probability = 0.5

    u = Input(Packet, lambda b: None, count=lambda b: b.senders)
    y = Output(Packet, _sizes, count=lambda b: b.senders)
    draws = Noise(lambda b: b.senders * (b.access == "aloha"), distribution="uniform")
    last = State(np.nan, lambda b: b.u.size)  # delivered
    turn = State(0, 1)  # the first sender in line
    claim = Scratch(lambda b: b.senders)  # how strong it is, or for ALOHA, on which slot
    won = Scratch(lambda b: b.senders)
    edges = Derived(lambda b: checks.frozen(np.cumsum([0, *_sizes(b)]), np.int64))
    by_turn = Derived(lambda b: b.access == "round-robin")
    by_change = Derived(lambda b: b.access == "largest-change")
    facts = Facts(transparent=lambda b: b.slots >= b.senders and b.access != "aloha")

    def output(self) -> None:
        for i in range(self.senders):
            first, end = self.edges[i], self.edges[i + 1]
            u = self.u[first:end]
            self.claim[i] = where(any_arrived(u), self.bid(i, u, self.last[first:end]), _SILENT)
            self.won[i] = 0.0
        if len(self.draws):
            self.collide()
        else:
            for _ in range(min(self.slots, self.senders)):
                self.serve_strongest()
        for i in range(self.senders):
            first, end = self.edges[i], self.edges[i + 1]
            pass_on(self.y[first:end], self.u[first:end], self.last[first:end], self.won[i] == 1)

    def bid(self, i: int, u: checks.Array, last: checks.Array) -> Any:
        if len(self.draws):
            draw, p = self.draws[i], self.persistence
            return where(draw < p, np.floor(draw / max(p, 1e-300) * self.slots), _SILENT)
        if self.by_change:
            return change(u, last)
        return where(i >= self.turn[0], 1.0, 0.0)

    def serve_strongest(self) -> None:
        strongest, winner = _SILENT, -1.0
        for i in range(self.senders):
            better = (self.claim[i] > strongest) & (self.won[i] == 0)
            strongest = where(better, self.claim[i], strongest)
            winner = where(better, float(i), winner)
        for i in range(self.senders):
            self.won[i] = where(winner == i, 1.0, self.won[i])
        self.turn[0] = where((winner >= 0) & self.by_turn, winner + 1, self.turn[0])

    def collide(self) -> None:
        for i in range(self.senders):
            sends = self.claim[i] > _SILENT
            if anywhere(sends):
                in_slot = 0.0
                for j in range(self.senders):
                    in_slot += self.claim[j] == self.claim[i]
                self.won[i] = where(sends & (in_slot == 1), 1.0, 0.0)
