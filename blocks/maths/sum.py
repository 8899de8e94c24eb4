"""Sum."""

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.binding import positions
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.signals import Real


class Sum(Block):
    """y = ±u1 ± u2 ..., with one input for each character of `signs`.

    An input of one element is spread over the others' elements.

    >>> respond(b.Sum("+-"), u1=[5], u2=[3])["y"]
    array([[2.]])
    >>> respond(b.Sum("+-"), u1=[5], u2=[[1, 2, 3]])["y"]
    array([[4., 3., 2.]])
    """

    signs: str = "++"

    u = Input(Real, count=lambda b: len(b.signs))
    y = Output(Real)
    sign = Derived(lambda b: np.array([1.0 if sign == "+" else -1.0 for sign in b.signs]))
    _positions = Derived(lambda b: positions(b, "u"))
    facts = Facts(adds=True, spreads=True)

    def output(self) -> None:
        n = len(self.y)
        plain = len(self.u) == n * len(self.sign)  # which saves looking up the positions
        for i in range(n):
            total = 0.0
            for j in range(len(self.sign)):
                total += self.sign[j] * self.u[j * n + i if plain else self._positions[j, i]]
            self.y[i] = total

    def check(self) -> None:
        if not self.signs or set(self.signs) - set("+-"):
            raise ValueError(f"signs must be one '+' or '-' for each input, not {self.signs!r}")

    def icon(self) -> Icon:
        return Icon(shape="circle", marks=self.signs)
