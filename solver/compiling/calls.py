"""Calls by address, which only compiled code can make."""

from gridloop.checks import Array

POLL = "gridloop_poll"  # a C function that tells a long loop of a user's whether to stop


RAISED = 77  # what a library kernel returns if it has left an error's message as its result


def call_kernel(entry: int, table: int, fault: Array) -> None:
    """If it raises, the caller ends too. A library kernel leaves its message in `fault`."""
    raise NotImplementedError


def call_c(address: int) -> int:
    """A C function `int64 f(void)`."""
    raise NotImplementedError


def call_clock(address: int) -> int:
    """Nanoseconds from C's `timespec_get`."""
    raise NotImplementedError
