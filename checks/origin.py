"""Telling a user's own code from what is installed."""

import functools
import sysconfig
from pathlib import Path


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package, and so not to a user."""
    path = Path(file)
    within = any(path.is_relative_to(sysconfig.get_path(name)) for name in ("stdlib", "purelib"))
    return within or path.name.startswith("<frozen") or "site-packages" in path.parts
