"""Product."""

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.binding import positions
from gridloop.blocks.declaring.icons import TIMES, Icon
from gridloop.blocks.declaring.signals import Real


class Product(Block):
    """y = 1 * u1 * u2 ..., element by element, with one input for each character of `signs`.

    A "/" divides by its input. Dividing by zero stops the run. An input of one element is spread
    over the others' elements.

    >>> respond(b.Product("**/"), u1=[6], u2=[2], u3=[4])["y"]
    array([[3.]])
    """

    signs: str = "**"

    u = Input(Real, count=lambda b: len(b.signs))
    y = Output(Real)
    divides = Derived(lambda b: np.array([sign == "/" for sign in b.signs]))
    _positions = Derived(lambda b: positions(b, "u"))
    facts = Facts(spreads=True)

    def output(self) -> None:
        n = len(self.y)
        plain = len(self.u) == n * len(self.divides)  # which saves looking up the positions
        for i in range(n):
            total = 1.0
            for j in range(len(self.divides)):
                u = self.u[j * n + i if plain else self._positions[j, i]]
                total = total / u if self.divides[j] else total * u
            self.y[i] = total

    def check(self) -> None:
        if not self.signs or set(self.signs) - set("*/"):
            raise ValueError(f"signs must be one '*' or '/' for each input, not {self.signs!r}")

    def icon(self) -> Icon:
        return Icon(shape="circle", marks=self.signs.replace("*", TIMES).replace("/", "÷"))
