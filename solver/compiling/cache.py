"""Compiled kernels on disk. A cache that cannot be used only costs time."""

import contextlib
import hashlib
import os
from pathlib import Path

from gridloop.formats.atomic import replacing


def _folder() -> Path:
    """The user's own cache folder. Its files run as code, so nobody else may write there."""
    base = os.environ.get("GRIDLOOP_CACHE_DIR") or Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gridloop"
    )
    folder = Path(base, "kernels")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"{folder} can be written by other users")
    return folder


def read(key: str) -> bytes | None:
    try:
        stored = (_folder() / key).read_bytes()
    except (OSError, RuntimeError):
        return None
    checksum, content = stored[:32], stored[32:]
    return content if checksum == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError), replacing(_folder() / key) as file:
        file.write(_checksum(key, content) + content)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
