"""What the integrator and the solver of loops share."""

from typing import Any

from gridloop.blocks.declaring import Block, Scratch
from gridloop.blocks.kernels.lanes import pick

DONE, AGAIN, FAILED = 0.0, 1.0, 2.0


class Iteration(Block):
    """`begin` runs once. Then `x` is handed out, blocks are evaluated, and `advance` sees `found`.

    That repeats while any run's verdict is AGAIN. The runs in a vector take their turns together,
    so one that is done idles, and must come to the same result as if it had stopped.
    """

    size: int

    x = Scratch(lambda b: b.size)
    found = Scratch(lambda b: b.size)
    verdict = Scratch(1)
    turn = Scratch(1)

    def next_turn(self, cycle: int) -> Any:
        """The place in a cycle of so many evaluations, which is the same in all runs."""
        turn = int(pick(self.turn[0], 0))
        self.turn[0] = turn + 1
        return turn % cycle, turn // cycle
