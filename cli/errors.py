"""One clear message for a user's mistake."""

import contextlib
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from typing import Any

import typer


@contextlib.contextmanager
def reported() -> Iterator[None]:
    """Print errors and warnings without a traceback, unless GRIDLOOP_TRACEBACK is set."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(130) from None
    except SystemExit as error:
        called = f"sys.exit({'' if error.code is None else repr(error.code)})"
        print(
            f"Error: {_place(error)}the study called {called} before gridloop was done. "
            "Put that call under `if __name__ == '__main__':`.",
            file=sys.stderr,
        )
        raise typer.Exit(1) from None
    except Exception as error:
        if os.environ.get("GRIDLOOP_TRACEBACK") or isinstance(error, BrokenPipeError):
            raise
        print(f"Error: {_place(error)}{_message(error)}", file=sys.stderr)
        raise typer.Exit(1) from None


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    ours = isinstance(error, ValueError | RuntimeError) and str(error)
    text = error.msg if isinstance(error, SyntaxError) else error
    notes = getattr(error, "__notes__", [])
    return " ".join([ours or f"{type(error).__name__}: {text}", *notes])


def _place(error: BaseException) -> str:
    """The last line of the user's own code that the error passed through."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: "
    from gridloop.checks.origin import is_installed

    places = [
        f"{frame.f_code.co_filename}, line {line}: "
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not str(frame.f_globals.get("__name__")).startswith("gridloop.")
        and not frame.f_code.co_filename.startswith("<")
        and not is_installed(frame.f_code.co_filename)
    ]
    return places[-1] if places else ""
