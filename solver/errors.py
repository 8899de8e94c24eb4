"""How a run can fail."""

from typing import Any


class SimulationError(RuntimeError):
    """A block failed. `block` is its path; `step` and `run` count from 0."""

    def __init__(self, message: str, block: str, step: int, run: int) -> None:
        super().__init__(message)
        self.block, self.step, self.run = block, step, run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.block, self.step, self.run)


class DivergenceError(SimulationError):
    """A NaN or an infinity appeared in a signal."""


class SlowBlockWarning(UserWarning):
    """A block could not be compiled, and runs as a Python callback."""
