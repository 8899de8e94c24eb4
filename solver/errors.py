"""How a run can fail."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

_GOOD_NUMBA = "0.68.1"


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


class CannotCompile(Exception):
    """The message is Numba's reason, in brief."""


@contextlib.contextmanager
def relying_on_numba() -> Iterator[None]:
    """The compiler uses Numba's internals, which any release of it may change."""
    try:
        yield
    except (CannotCompile, MemoryError, Warning):
        raise
    except Exception as error:
        if os.environ.get("GRIDLOOP_TRACEBACK"):
            raise
        found = getattr(sys.modules.get("numba"), "__version__", "as installed")
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().partition("\n")[0][:160]
        raise RuntimeError(
            f"gridloop cannot compile with Numba {found} ({type(error).__name__}: {reason}). "
            f'Numba {_GOOD_NUMBA} is known to work: pip install "numba=={_GOOD_NUMBA}". '
            'Meanwhile engine="python" runs without it, slowly.'
        ) from None
