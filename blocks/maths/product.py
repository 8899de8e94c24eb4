"""Product."""

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Input, Output
from gridloop.blocks.declaring.icons import TIMES, Icon
from gridloop.blocks.declaring.signals import Real


class Product(Block):
    """y = 1 * u1 * u2 ..., element by element, with one input for each character of `signs`.

    A "/" divides by its input. Dividing by zero stops the run.

    >>> respond(b.Product("**/"), u1=[6], u2=[2], u3=[4])["y"]
    array([[3.]])
    """

    signs: str = "**"

    u = Input(Real, count=lambda b: len(b.signs))
    y = Output(Real)
    divides = Derived(lambda b: np.array([sign == "/" for sign in b.signs]))

    def output(self) -> None:
        n = len(self.y)
        for i in range(n):
            total = 1.0
            for j in range(len(self.divides)):
                u = self.u[j * n + i]
                total = total / u if self.divides[j] else total * u
            self.y[i] = total

    def check(self) -> None:
        if not self.signs or set(self.signs) - set("*/"):
            raise ValueError(f"signs must be one '*' or '/' for each input, not {self.signs!r}")

    def icon(self) -> Icon:
        return Icon(shape="circle", marks=self.signs.replace("*", TIMES).replace("/", "÷"))
