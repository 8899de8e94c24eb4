"""A progress bar for long work: on a terminal or in a notebook. Compiling is also logged."""

import logging
import sys
import threading
import time
from typing import Any, Self

_QUIET = 1.0  # seconds before a bar appears
_REFRESH, _LOGGED = 0.2, 5.0


class Progress:
    """Counts steps towards `total`. Any thread may add to it."""

    def __init__(self, total: int, compiling: bool = False) -> None:
        self._compiling = compiling
        self._total, self._done = max(total, 1), 0
        self._due = time.monotonic() + _QUIET
        self._lock = threading.Lock()
        self._bar: _Terminal | _Notebook | _Log | None = None

    def add(self, steps: int) -> None:
        with self._lock:
            self._done += steps
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + _REFRESH
                self._bar = self._bar or _open(self._compiling)
                if self._bar:
                    self._bar.show(self._done / self._total)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._due = float("inf")
            if self._bar:
                self._bar.close()


class _Terminal:
    def __init__(self, verb: str) -> None:
        from rich import progress
        from rich.console import Console

        self._rich = progress.Progress(
            console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
        )
        self._task = self._rich.add_task(verb, total=1)
        self._rich.start()

    def show(self, share: float) -> None:
        self._rich.update(self._task, completed=share, refresh=True)

    def close(self) -> None:
        self._rich.stop()


class _Notebook:
    """Plain HTML, which needs no widget extension."""

    def __init__(self, verb: str) -> None:
        from IPython.display import display

        self._verb = verb
        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, share: float) -> None:
        text = f"{self._verb} {share:.0%}"
        html = f'<progress value="{share:.3f}"></progress> {text}'
        self._handle.update({"text/plain": text, "text/html": html}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


class _Log:
    def __init__(self) -> None:
        self._due = time.monotonic() + _LOGGED

    def show(self, share: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _LOGGED
            logging.getLogger("gridloop").warning("gridloop: compiling blocks, %.0f%%", 100 * share)

    def close(self) -> None:
        pass


def _open(compiling: bool) -> _Terminal | _Notebook | _Log | None:
    ipython: Any = sys.modules.get("IPython")
    verb = "compiling" if compiling else "simulating"
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(verb)
    if sys.stderr and sys.stderr.isatty():
        return _Terminal(verb)
    return _Log() if compiling else None
