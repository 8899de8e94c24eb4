"""A method together with the `self` that it sees, in a form that either engine can run."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridloop.blocks.declaring import Holds
from gridloop.checks import Array
from gridloop.solver.compiling.attributes import Fixed, Held, Method, attribute, class_member
from gridloop.solver.compiling.reach import (
    Reach,
    in_library,
    inherited,
    source_function,
)

WIDTH = 16  # runs in a vector: several registers, which share the cost of each loop and call
SMALL = 64**2  # a product of arrays with no more values than this never goes to BLAS


class Slot(NamedTuple):
    """An array in a machine's memory of 8-byte words. With shape () it reads as a number.

    Word i of run r lies at offset + i * step + r * lane. In vector lanes, the step is WIDTH.
    """

    offset: int
    shape: tuple[int, ...]
    dtype: Any = np.float64
    writable: bool = False
    step: int = 1
    lane: int = 0
    shared: bool = False  # by all runs

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def place(self) -> tuple[int, int, int]:
        return self.offset, self.step, self.lane

    def stretches(self, sizes: Iterable[int]) -> Iterator["Slot"]:
        """Vectors of these sizes, end to end from its start."""
        offset = self.offset
        for size in sizes:
            yield self._replace(offset=offset, shape=(size,))
            offset += size * self.step

    def view(self, memory: Array, lane: int = 0) -> Array:
        first = self.offset + lane * self.lane
        words = memory[first : first + self.size * self.step : self.step]
        array: Array = words.view(self.dtype).reshape(self.shape)
        array.flags.writeable = self.writable
        return array

    def of_all(self, memory: Array, runs: int) -> Array:
        """A view with a flat row for each run."""
        strides = 8 * self.lane, 8 * self.step
        shape = (runs, self.size) if self.size else (0, 0)
        return np.ndarray(shape, self.dtype, memory, 8 * self.offset * bool(self.size), strides)


class PerLane(NamedTuple):
    """A parameter with a value for each run: along the last axis in lanes, and else the first."""

    array: Array
    lanes: bool

    @classmethod
    def of(cls, rows: Array, lanes: bool) -> "PerLane":
        return cls(np.ascontiguousarray(np.moveaxis(rows, 0, -1) if lanes else rows), lanes)

    @property
    def rows(self) -> Array:
        return np.moveaxis(self.array, -1, 0) if self.lanes else self.array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape[:-1] if self.lanes else self.array.shape[1:]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Data(NamedTuple):
    """The type of an attribute that is an array, or a number if `ndim` is 0."""

    dtype: str
    ndim: int
    writable: bool
    lanes: bool = False


Signature: TypeAlias = tuple[tuple[str, Any], ...]  # the type of each attribute of `self`


def positions(members: Mapping[str, Any]) -> dict[str, int]:
    """Where each array's address stands in `Kernel.table`. Its shape follows."""
    sizes = {name: 1 + member.ndim for name, member in members.items() if isinstance(member, Data)}
    return dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))


class Entry(NamedTuple):
    """A compiled kernel, which takes its table's address. Only Numba's have the last two."""

    address: int
    call: Any = None
    result: Any = None  # which keeps the code alive


@dataclass(frozen=True, eq=False)
class Code:
    """What one method of a class reaches. Blocks of the class share it."""

    owner: type
    function: Any
    reach: Reach
    names: tuple[str, ...]  # the attributes of `self` that the code may use
    inherited: dict[str, Any]  # those that stand for a method of `super()`
    lasts: bool = False  # unlike users' code, the library's cannot be edited between two runs


@dataclass(eq=False)
class Kernel:
    """One call of the stepping loop. `values` holds a Slot or a constant for each attribute."""

    code: Code
    values: dict[str, Any]
    # Run as Python, a kernel may reach further: by a property, or from a debugger.
    holder: Any
    other_slots: dict[str, Slot]
    entry: Any = None  # its machine code, once that is known and cannot go stale

    @functools.cached_property
    def signature(self) -> Signature:
        return tuple((name, _type_of(value)) for name, value in self.values.items())

    @functools.cached_property
    def signature_in_lanes(self) -> Signature:
        """The signature that it would have there. Parameters and the clock stay plain numbers."""
        return tuple((name, _type_of(_widened(value))) for name, value in self.values.items())

    def on(self, holder: Any, known: dict[str, Any]) -> "Kernel":
        """For another block of the same class and form. Its kernels share the values in `known`."""
        values, table, alike = dict(self.values), self.table.copy(), True
        words, was, now = table[0].data, vars(self.holder), vars(holder)
        for name, place in self.parameters.items():
            if type(own := now.get(name)) in (int, float, bool) and own is was.get(name):
                continue
            if name not in known:
                known[name] = _placed(attribute(holder, name))
            old, (values[name], kind, own_words) = values[name], known[name]
            alike = alike and kind == ((old.dtype, old.ndim) if type(old) is np.ndarray else old)
            for index, word in enumerate(own_words if alike else (), place):
                words[index] = word
        new = Kernel(self.code, values, holder, self.other_slots)
        if alike:
            new.entry = self.entry
            vars(new).update(table=table, parameters=self.parameters, signature=self.signature)
        return new

    @property
    def lasts(self) -> bool:
        """A user's function that a block holds may read values that change from run to run."""
        held = (v.value for v in self.values.values() if isinstance(v, Fixed) and callable(v.value))
        return self.code.lasts and all(source_function(f) and in_library(f) for f in held)

    @property
    def largest(self) -> int:
        return max((v.size for v in self.values.values() if hasattr(v, "shape")), default=0)

    @functools.cached_property
    def table(self) -> Array:
        """The address and shape of each array, in order. A column for each word holds that word,
        whether it is an offset into memory, and how far it moves from lane to lane.
        """
        words: list[int] = []
        for value in self.values.values():
            if isinstance(value, Slot):
                words += 8 * value.offset, 1, 8 * value.lane
            elif isinstance(value, np.ndarray):
                words += value.ctypes.data, 0, 0
            elif isinstance(value, PerLane):
                words += value.array.ctypes.data, 0, value.array.nbytes // WIDTH
            for length in getattr(value, "shape", ()):
                words += length, 0, 0
        return np.array(words or [0, 0, 0], np.int64).reshape(-1, 3).T

    @functools.cached_property
    def parameters(self) -> dict[str, int]:
        """The values that belong to this one block, each with its place in the table."""
        places = positions(dict(self.signature))
        own = (n for n, v in self.values.items() if not isinstance(v, Slot | Method | Held))
        return {name: places.get(name, 0) for name in own}

    def as_python(self, memory: Array) -> Callable[[], Any]:
        """The uncompiled call, on views of `memory`."""
        view: object = object.__new__(self.code.owner)
        vars(view).update(vars(self.holder))
        scopes, clock = {"": vars(view)}, {}
        for path, value in sorted((self.other_slots | self.values).items()):
            part, _, name = path.rpartition(".")
            attributes = scopes.get(part, {})
            if isinstance(value, Held):
                attributes[name] = object.__new__(value.kind)
                scopes[path] = vars(attributes[name])
            elif isinstance(value, Slot):
                attributes[name] = value.view(memory)
                if not value.shape:
                    clock[name] = attributes[name]
            elif isinstance(value, np.ndarray):
                attributes[name] = value if value.ndim else value[()]
            elif isinstance(value, Fixed):
                attributes[name] = value.in_python

        def call() -> Any:
            for name, cell in clock.items():
                scopes[""][name] = cell[()]
            return self.code.function(view)

        return call


def code_of(owner: type, method: str, functions: Mapping[str, Any]) -> Code:
    """Follow a method through the other methods, parts and function parameters that it names."""
    if in_library(owner) and not functions:
        return _lasting_code(owner, method)
    return _code_of(owner, method, functions)


@functools.cache
def _lasting_code(owner: type, method: str) -> Code:
    return replace(_code_of(owner, method, {}), lasts=True)


def _code_of(owner: type, method: str, functions: Mapping[str, Any]) -> Code:
    function = getattr(owner, method)
    reach = Reach().follow(function)
    owners, followed, names = {"": owner}, set[tuple[str, str]](), []
    bases: dict[str, Any] = {}
    while fresh := sorted({*itertools.product(owners, [*reach.attributes, *bases])} - followed):
        followed.update(fresh)
        for part, name in fresh:
            names.append(path := part + name)
            member = bases.get(path) or functions.get(path, class_member(owners[part], name))
            member = member.__func__ if isinstance(member, staticmethod) else member
            if isinstance(member, Holds):
                owners[f"{path}."] = member.kind
            elif path in functions or source_function(member):
                reach.follow((path, member))
        for base, used in reach.supers.items():
            for name in used if issubclass(owner, base) else ():
                if found := source_function(getattr(super(base, owner), name, None)):
                    bases[inherited(name, base.__qualname__)] = found
    return Code(owner, function, reach, tuple(sorted(names)), bases)


def _placed(value: Any) -> tuple[Any, Any, tuple[int, ...]]:
    """A constant, what its compiled code depends on, and its words in a table."""
    if type(value) is np.ndarray:
        return value, (value.dtype, value.ndim), (value.ctypes.data, *value.shape)
    return value, value, ()


def _widened(value: Any) -> Any:
    each = isinstance(value, Slot) and (value.shape or value.lane) and not value.shared
    return value._replace(step=WIDTH) if each else value


def _type_of(value: Any) -> Any:
    if isinstance(value, Slot):
        return Data(np.dtype(value.dtype).char, len(value.shape), value.writable, value.step > 1)
    if isinstance(value, PerLane):
        return Data(value.array.dtype.char, len(value.shape), False, value.lanes)
    if isinstance(value, np.ndarray):
        return Data(value.dtype.char, value.ndim, value.flags.writeable)
    return value
