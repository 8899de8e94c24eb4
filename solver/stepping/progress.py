"""A progress bar for long work: on a terminal or in a notebook, and nowhere else."""

import sys
import threading
import time
from typing import Any, Self

_QUIET = 1.0  # seconds before a bar appears
_REFRESH = 0.2


class Progress:
    """Counts steps towards `total`. Any thread may add to it."""

    def __init__(self, total: int) -> None:
        self._total, self._done = max(total, 1), 0
        self._due = time.monotonic() + _QUIET
        self._lock = threading.Lock()
        self._bar: _Terminal | _Notebook | None = None

    def add(self, steps: int) -> None:
        with self._lock:
            self._done += steps
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + _REFRESH
                self._bar = self._bar or _open()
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
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._rich = progress.Progress(
            console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
        )
        self._task = self._rich.add_task("simulating", total=1)
        self._rich.start()

    def show(self, share: float) -> None:
        self._rich.update(self._task, completed=share, refresh=True)

    def close(self) -> None:
        self._rich.stop()


class _Notebook:
    """Plain HTML, which needs no widget extension."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, share: float) -> None:
        text = f"simulating {share:.0%}"
        html = f'<progress value="{share:.3f}"></progress> {text}'
        self._handle.update({"text/plain": text, "text/html": html}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _open() -> _Terminal | _Notebook | None:
    ipython: Any = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    return _Terminal() if sys.stderr and sys.stderr.isatty() else None
