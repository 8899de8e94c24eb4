"""A user's compiled kernel takes its first steps in Python too, and the two must agree."""

import contextlib
import io
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from gridloop.checks import Array
from gridloop.solver.compiling.agreement import difference, magnitude
from gridloop.solver.compiling.kernel import Kernel, Slot
from gridloop.solver.errors import SlowBlockWarning

_CALLS = 8
_SECONDS = 0.05  # of Python, for all the blocks that share some code


class _TooSlow(BaseException):
    pass


class Audit:
    """Shared by all machines of a program. `spent` is shared by all audits of the same code."""

    def __init__(self, path: str, kernel: Kernel, spent: list[float]) -> None:
        self.path, self.kernel, self.spent = path, kernel, spent
        self.calls, self.failed = 0, False

    @property
    def passed(self) -> bool:
        return not self.failed and (self.calls >= _CALLS or self.spent[0] > _SECONDS)

    def watching(self, memory: Array, compiled: Callable[[], None]) -> Callable[[], None]:
        """The kernel's call. It leaves the compiled results, unless they proved to be wrong."""
        python = self.kernel.as_python(memory)
        slots = {name: s for name, s in self.kernel.values.items() if isinstance(s, Slot)}
        written = {name: slot.view(memory) for name, slot in slots.items() if slot.writable}
        read = [slot.view(memory) for slot in slots.values() if slot.shape]

        def exchange(values: dict[str, Array]) -> dict[str, Array]:
            found = {name: array.copy() for name, array in written.items()}
            for name, value in values.items():
                written[name][...] = value
            return found

        def call() -> None:
            if self.failed or self.passed:
                (python if self.failed else compiled)()
                return
            self.calls += 1
            before, floor = exchange({}), 1e-9 * max(map(magnitude, read), default=0)
            compiled()
            ours = exchange(before)
            if self._finishes(python) and (found := difference(ours, written, floor)):
                self._fail(found)
            else:
                exchange(ours)

        return call

    def _finishes(self, python: Callable[[], None]) -> bool:
        """Raises only what shows a fault. Python also refuses some code that is right compiled."""
        started, earlier = time.perf_counter(), sys.gettrace()

        def limit(*_: Any) -> Any:
            if time.perf_counter() - started > _SECONDS:
                raise _TooSlow
            return limit

        prints = "print" in self.kernel.code.reach.globals
        try:
            with contextlib.redirect_stdout(io.StringIO()) if prints else contextlib.nullcontext():
                sys.settrace(limit)
                python()
        except (IndexError, NameError, ValueError) as error:
            # Compiled code has raised a domain error already, unless it excused it.
            if "math domain" not in str(error) and not str(error).startswith("expected a"):
                self.failed = True
                raise
        except (Exception, _TooSlow):
            pass
        else:
            return True
        finally:
            sys.settrace(earlier)
            self.spent[0] += time.perf_counter() - started
        return False

    def _fail(self, found: str) -> None:
        self.failed = True
        warnings.warn(
            f"Block {self.path!r} ({self.kernel.code.owner.__name__}) {found}, so it runs as a "
            "much slower Python callback. Look for a variable that changes its type.",
            SlowBlockWarning,
            stacklevel=2,
        )
