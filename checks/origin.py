"""Telling a user's own code from what is installed."""

import contextlib
import csv
import functools
import sysconfig
from pathlib import Path

_FOLDERS = {"site-packages", "dist-packages"}


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a source file belongs to Python or to an installed package, and so not to a user."""
    path = Path(file)
    roots = map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib"))
    return (
        any(map(path.is_relative_to, roots))
        or path.name.startswith("<frozen")
        or not _FOLDERS.isdisjoint(path.parts)
        or any(path.relative_to(folder).as_posix() in _recorded(folder) for folder in path.parents)
    )


@functools.cache
def _recorded(folder: Path) -> frozenset[str]:
    """The files that an installer put in a folder, as `pip --target` does beside a user's own."""
    files: set[str] = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "replace").splitlines()
            files.update(row[0] for row in csv.reader(lines) if row)
    return frozenset(files)
