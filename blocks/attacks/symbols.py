"""Interference on the channel."""

from typing import Any

from gridloop.blocks.attacks.window import Attack
from gridloop.blocks.declaring import Derived, Input, Noise, Output, Scratch
from gridloop.blocks.declaring.parameters import Index
from gridloop.blocks.declaring.signals import Symbols
from gridloop.blocks.kernels.lanes import lane_count, pick, put
from gridloop.blocks.kernels.linalg import copy


def _check_count(block: Any, given: Symbols) -> None:
    if block.flips > given._count:
        raise ValueError(f"flips must be at most {given._count}, not {block.flips}.")


class SymbolAttack(Attack):
    """Inverts `flips` different symbols of each frame, chosen at random, from `start` to `stop`.

    The demodulator is not told, so it trusts them as much as the others. A symbol of QAM has
    both its I and its Q inverted.

    >>> respond(b.SymbolAttack(flips=2), u=np.ones((3, 10)))["y"].sum(axis=1)
    array([6., 6., 6.])
    """

    flips: Index

    u = Input(Symbols, check=_check_count)
    y = Output(Symbols)
    draws = Noise(lambda b: b.flips, distribution="uniform")
    places = Scratch(lambda b: b.u._count, dtype=int)
    axes = Derived(lambda b: b.u._axes)

    def output(self) -> None:
        copy(self.y, self.u)
        if self.active():
            places, n = self.places, len(self.places)
            for i in range(n):
                places[i] = i
            for i in range(self.flips):  # the start of a Fisher-Yates shuffle
                chosen = i + int(self.draws[i] * (n - i))
                for lane in range(lane_count(chosen)):
                    j = pick(chosen, lane)
                    first = self.axes * pick(places[j], lane)
                    for at in range(first, first + self.axes):
                        self.y[at] = put(self.y[at], lane, -pick(self.u[at], lane))
                    places[j] = put(places[j], lane, pick(places[i], lane))
