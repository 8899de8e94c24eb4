"""The one file format of results, reports, sweeps and checkpoints. See docs/files.md."""

import contextlib
import functools
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop.formats.atomic import FilePath, replacing

FORMAT = 1
_HEADER = "header.json"
_LOADERS = {"result": "Result", "report": "Report", "sweep": "Sweep", "checkpoint": "Simulation"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_NONSENSE = (KeyError, IndexError, TypeError, AttributeError)


class FileFormatError(ValueError):
    """A file is not one that this version of gridloop can read."""


@functools.cache
def version() -> str:
    from importlib import metadata

    try:
        return metadata.version("gridloop")
    except metadata.PackageNotFoundError:
        return "unknown"


def write(path: FilePath, kind: str, content: dict[str, Any]) -> None:
    """Store a tree of dicts, lists, numbers, text and arrays."""
    arrays: dict[int, tuple[str, Any]] = {}  # by identity, so that a shared model is stored once

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"$array": arrays.setdefault(id(value), (f"{len(arrays)}.npy", value))[0]}
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": str(value)}
        if isinstance(value, dict):
            return {"$" * key.startswith("$") + key: packed(item) for key, item in value.items()}
        return [packed(item) for item in value] if isinstance(value, list | tuple) else value

    header = {"format": FORMAT, "kind": kind, "gridloop": version(), "content": packed(content)}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, allow_nan=False))
        for name, array in arrays.values():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextlib.contextmanager
def reading(path: FilePath, kind: str) -> Iterator[dict[str, Any]]:
    """What `write` stored. Content that the caller then finds incomplete counts as damage."""
    name = os.fspath(path)
    damaged = f"{name} is cut short, damaged or not a gridloop file ({{}}). Use an intact copy."
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = json.loads(archive.read(_HEADER))
                _require_readable(name, header, kind)
                content = _unpacked(header["content"], archive, {})
        except FileFormatError:
            raise
        except (*_DAMAGE, *_NONSENSE, ValueError, OSError) as error:
            raise FileFormatError(damaged.format(error)) from error
    try:
        yield content
    except _NONSENSE as error:
        raise FileFormatError(damaged.format(repr(error))) from error


def _require_readable(name: str, header: dict[str, Any], kind: str) -> None:
    if header["format"] > FORMAT:
        raise FileFormatError(
            f"{name} is in format {header['format']}, from gridloop {header.get('gridloop')}. "
            f"This is gridloop {version()}, which reads up to format {FORMAT}. Upgrade gridloop."
        )
    if header["kind"] != kind:
        loader = _LOADERS.get(header["kind"])
        remedy = f"Open it with {loader}.load." if loader else "It is part of an experiment folder."
        raise FileFormatError(f"{name} holds a {header['kind']}, not a {kind}. {remedy}")


def _unpacked(value: Any, archive: zipfile.ZipFile, arrays: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_unpacked(item, archive, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if name := value.get("$array"):
        if name not in arrays:
            with archive.open(name) as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # reaching the end is also what tests the checksum
                    raise ValueError(f"{name} is longer than its array")
        return arrays[name]
    return {key.removeprefix("$"): _unpacked(item, archive, arrays) for key, item in value.items()}
