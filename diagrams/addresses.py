"""The parameters that an address such as "area*/rotor.denominator[0]" names."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.slips import hint
from gridloop.diagrams.ports import UnknownName
from gridloop.diagrams.structure import Structure


def matches(root: Structure, address: str) -> list[str]:
    """The address for each block that its pattern fits. Each is checked to exist."""
    path, dot, name = checks.text("A parameter's address", address).partition(".")
    if not dot:
        raise ValueError(f"Name a parameter as 'block.parameter', not {address!r}.")
    paths = _matching(root, path, _split(name.partition(".")[0])[0])
    for match in paths:
        if not isinstance(block := root.find(match).content, Block):
            raise UnknownName(f"{match!r} is a subsystem. Name a block in it, or all: '{match}/*'.")
        _member(block, _split(name.partition(".")[0])[0], match)
    return [f"{match}.{name}" for match in paths]


def value_of(holder: Any, address: str, path: str) -> Any:
    """`path` is that of the block, for messages."""
    for part in address.split("."):
        name, index = _split(part)
        holder, path = _member(holder, name, path), f"{path}.{name}"
        holder = _indexed(holder, index, path)[index] if index else holder
    return holder


def by_block(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for address, value in values.items():
        path, _, name = address.partition(".")
        found.setdefault(path, {})[name] = value
    return found


def changed(holder: Any, changes: Mapping[str, Any], path: str) -> Any:
    """A block or a model with new values. "model.Q" reaches into a parameter."""
    direct: dict[str, Any] = {}
    entries, nested = [], dict[str, dict[str, Any]]()
    for address, value in changes.items():
        first, dot, rest = address.partition(".")
        name, index = _split(first)
        _member(holder, name, path)
        if dot:
            nested.setdefault(first, {})[rest] = value
        elif index:
            entries.append((name, index, value))
        else:
            direct[name] = value
    for name, index, value in entries:
        array = _indexed(direct.get(name, getattr(holder, name)), index, f"{path}.{name}")
        given = checks.array(f"The value for {path}.{name}", value, nan=True, inf=True)
        if given.ndim and given.shape != array[index].shape:
            raise ValueError(
                f"{path}.{name}{list(index)} takes values of shape {array[index].shape}."
            )
        array[index], direct[name] = given, array
    for name, inner in nested.items():
        direct[name] = changed(
            direct.get(name, _member(holder, name, path)), inner, f"{path}.{name}"
        )
    try:
        return dataclasses.replace(holder, **direct)
    except ValueError as error:
        raise ValueError(f"Cannot change {path!r}. {error}") from None


@functools.lru_cache(1024)
def _split(text: str) -> tuple[str, tuple[int, ...]]:
    """ "A[0, 1]" and "A[0][1]" give ("A", (0, 1))."""
    name, bracket, rest = text.partition("[")
    if bracket and not re.fullmatch(r"\s*-?\d+\s*((,|\]\[)\s*-?\d+\s*)*\]", rest, re.ASCII):
        raise ValueError(f"An index is whole numbers in brackets, as in {name}[0], not {text!r}.")
    return name, tuple(map(int, re.findall(r"-?\d+", rest)))


def _member(holder: Any, name: str, path: str) -> Any:
    if name not in getattr(holder, "__dataclass_fields__", ()) or name.startswith("_"):
        raise UnknownName(f"{path!r} has no parameter {name!r}. {hint(type(holder), name)}")
    return getattr(holder, name)


def _indexed(value: Any, index: tuple[int, ...], address: str) -> Any:
    """A copy as an array, which has this index."""
    try:
        array = np.array(value, float)
        array[index]
    except (IndexError, TypeError, ValueError):
        shape = getattr(value, "shape", ())
        has = f"Its shape is {shape}." if shape else "It is no array: leave out the index."
        raise UnknownName(f"{address} has no element {list(index)}. {has}") from None
    return array


def _matching(root: Structure, path: str, parameter: str) -> list[str]:
    """The path itself, or for a pattern with *, the blocks that fit it and have the parameter."""
    blocks = dict(_blocks(root, "")) if "*" in path else {}
    if "*" not in path or path in blocks:
        return [path]
    pattern = re.compile(".*".join(map(re.escape, path.split("*"))), re.DOTALL)
    found = [
        p
        for p, block in blocks.items()
        if pattern.fullmatch(p) and parameter in outline(block).parameters
    ]
    if not found:
        raise UnknownName(f"No block that fits {path!r} has a parameter {parameter!r}.")
    return found


def _blocks(level: Structure, prefix: str) -> Iterator[tuple[str, Block]]:
    for name, (content, _) in level.elements.items():
        if isinstance(content, Block):
            yield prefix + name, content
        else:
            yield from _blocks(content, f"{prefix}{name}/")
