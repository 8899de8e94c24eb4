"""Ctrl-C while compiled code calls back into Python.

An exception that is raised on the way into or out of a callback is dropped by ctypes. So there a
signal's exception is held, and raised once the compiled loop has returned.
"""

import contextlib
import ctypes
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from gridloop.solver.compiling.calls import POLL

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, n)]
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64)


class _PerThread(threading.local):
    raised: BaseException | None = None  # what must be raised in place of the loop's own error
    stop: threading.Event | None = None  # set when a worker thread must give up


state = _PerThread()


def callback(call: Callable[[], Any]) -> Any:
    """A C function that returns 1 if the call raised."""

    def guarded() -> int:
        try:
            _interruptible(call)
        except BaseException as error:
            state.raised = state.raised or error
            return 1
        return 0

    return _CALLBACK(guarded)


def _interruptible(call: Callable[[], Any]) -> None:
    call()


def _poll() -> int:
    return int(state.raised is not None or bool(state.stop and state.stop.is_set()))


@functools.cache
def install_poll() -> Any:
    """Give long loops in users' kernels the function that tells them to stop."""
    from llvmlite.binding import add_symbol

    poll = _CALLBACK(_poll)
    add_symbol(POLL, ctypes.cast(poll, ctypes.c_void_p).value)
    return poll


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Around compiled code that may call back. Raises what a callback or a signal raised."""
    main = threading.current_thread() is threading.main_thread()
    handlers = {n: h for n in _SIGNALS if main and callable(h := signal.getsignal(n))}

    def handle(number: Any, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            state.raised = error  # also if it is raised here, since a finaliser would drop it
            while frame and frame.f_code not in (_interruptible.__code__, _poll.__code__):
                frame = frame.f_back
            if frame and frame.f_code is _interruptible.__code__:
                raise

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    except RuntimeError:
        if state.raised is None:
            raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        raised, state.raised = state.raised, None
    if raised is not None:
        raise raised
