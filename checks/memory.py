"""Refusing at once what would not fit in memory."""

import contextlib
import functools
from pathlib import Path

_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def require_room(what: str, size: float, remedy: str) -> None:
    if size > 1e8 and size > 0.8 * _available():
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB, and this machine has "
            f"{_available() / 1e9:.1f} GB of memory. {remedy}"
        )


@functools.cache
def _available() -> float:
    """The installed memory, or a container's share of it."""
    import psutil

    sizes: list[float] = [psutil.virtual_memory().total]
    for file in _LIMITS:
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path(file).read_text()))
    return min(sizes)
