"""SolveLoop."""

from gridloop.blocks.declaring import Block, Input, Output
from gridloop.blocks.declaring.declarations import Unknown
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import copy


class SolveLoop(Block):
    """Put in a loop of direct feedthrough, it finds the y for which u = y, at every instant.

    It uses Newton's method, from `guess` at first and then from the last solution, so of several
    solutions it follows a near one. With none it stops the run. Outside a loop, y = u.

    >>> respond(b.SolveLoop(), u=[1, 2])["y"].ravel()
    array([1., 2.])
    """

    guess: PerElement = 0

    u = Input(Real)
    y = Output(Real)
    value = Unknown(lambda b: b.guess)

    def output(self) -> None:
        copy(self.y, self.value)
