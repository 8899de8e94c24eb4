"""How a run can fail."""

import sys
import warnings
from collections.abc import Iterable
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


def warn(cautions: Iterable[str], kind: type[Warning] = UserWarning) -> None:
    """Warn once of each, at the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("gridloop."):
        level, frame = level + 1, frame.f_back
    for caution in dict.fromkeys(cautions):
        warnings.warn(caution, kind, stacklevel=level)


class SlowBlockWarning(UserWarning):
    """A block could not be compiled, and runs as a Python callback."""
