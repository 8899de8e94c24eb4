"""The attributes of a wired block, as the values that a kernel holds."""

import functools
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds
from gridloop.blocks.declaring.declarations import Option
from gridloop.checks import Array
from gridloop.solver.compiling.reach import declared_types, source_function

_NUMBERS = np.ndarray, float, int, complex, tuple, np.generic


@dataclass(frozen=True)
class Method:
    function: Any


@dataclass(frozen=True)
class Fixed:
    """An attribute that is compiled into the kernel: a function, a string, an option or None."""

    value: Any

    @property
    def in_python(self) -> Any:
        """A function under `njit` runs as plain Python, unless it declares types."""
        return (not any(declared_types(self.value)) and source_function(self.value)) or self.value


@dataclass(frozen=True)
class Held:
    """An attribute that is a part of the block. Its own attributes are named "part.name"."""

    kind: type


@dataclass(frozen=True)
class Unusable:
    """An attribute that compiled code cannot hold."""

    description: str


def attribute(block: object, path: str) -> Any:
    """The `constant` of a block or of one of its parts."""
    if "." not in path:
        return constant(block, path)
    *parts, name = path.split(".")
    return constant(functools.reduce(getattr, parts, block), name)


def constant(holder: object, name: str) -> Any:
    """An attribute of a wired block, as a kernel's value."""
    member = class_member(type(holder), name)
    own = getattr(holder, name) if type(member) is Derived else vars(holder).get(name)
    plain = isinstance(own, _NUMBERS) and not isinstance(member, Option)
    if plain and (array := _numeric(own)) is not None:
        return array
    if isinstance(member, Holds):
        return Held(member.kind)
    if isinstance(member, Option):
        return Fixed(bool(getattr(holder, name)))
    static = None if name in vars(holder) else member
    if source_function(static):
        return Method(static)
    if isinstance(static, property):
        return Unusable("a property")
    value = getattr(holder, name)
    if isinstance(value, str | None) or inspect.isfunction(value) or is_function(value):
        return Fixed(value)
    if isinstance(value, _NUMBERS) and (array := _numeric(value)) is not None:
        return array
    return Unusable(f"a {type(value).__name__}")


def class_member(owner: type, name: str) -> Any:
    for base in owner.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return None


def is_function(value: object) -> bool:
    return isinstance(value, np.ufunc) or source_function(value) is not None


def _numeric(value: Any) -> Array | None:
    try:
        array = np.asarray(value, order="C").view()
    except ValueError:
        return None
    array.flags.writeable = False
    return array if array.dtype.kind in "biufc" and array.dtype.isnative else None
