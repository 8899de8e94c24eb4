"""Everything that a kernel reaches: the functions it calls and the values it reads.

The digest of all that is the kernel's cache key, so no edit can leave stale code running.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

# Numba has its own versions of these packages' functions, so their Python source is not followed.
_BUILT_IN = {"builtins", "cmath", "math", "numba", "numpy", "operator", "random", "scipy"}
_CONSTANTS = (type(None), type(...), int, float, complex, str, bytes, slice, np.generic, np.dtype)


def source_function(value: object) -> types.FunctionType | None:
    """The plain function behind a value, if it is one that we compile ourselves."""
    if type(value).__module__.startswith("numba."):
        value = getattr(value, "py_func", None)
    if isinstance(value, types.FunctionType) and not is_built_in(value.__module__):
        return value
    return None


def declared_types(value: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The signatures and the types of locals that a function was given under Numba's `njit`."""
    if not type(value).__module__.startswith("numba."):
        return (), {}
    fixed = not getattr(value, "_can_compile", True)
    return tuple(value.nopython_signatures) if fixed else (), dict(getattr(value, "locals", {}))


def members_of(value: Any) -> dict[str, Any] | None:
    """What a user's module, or a class as in `Base.output(self)`, holds. Else None."""
    if isinstance(value, types.ModuleType) and not is_built_in(value.__name__):
        return vars(value)
    if isinstance(value, type) and hasattr(value, "__gridloop__"):
        found = {name: getattr(value, name, None) for name in dir(value)}
        return {name: member for name, member in found.items() if source_function(member)}
    return None


def calls_super(function: types.FunctionType) -> type | None:
    """The class whose method this is, if it calls `super()`."""
    uses = "super" in _inspect(function.__code__)[0]
    return references(function).get("__class__") if uses else None


def inherited(name: str, after: str) -> str:
    """The attribute of `self` that stands for `super().name` in the class named `after`."""
    return f"{name} after {after.replace('.', ' ')}"


def in_library(code: Any) -> bool:
    """Whether it is gridloop's own. Such code needs no guards, and they change no result."""
    return str(code.__module__).startswith(_LIBRARY)


def is_built_in(module: object) -> bool:
    return str(module).partition(".")[0] in _BUILT_IN


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@functools.lru_cache(4096)
def _inspect(code: types.CodeType) -> tuple[tuple[str, ...], tuple[str, ...], str]:
    """The global names that code loads, the attribute names that it uses, and its own digest."""
    parts = list(_nested(code))
    used = [instruction for part in parts for instruction in dis.get_instructions(part)]
    loaded = {i.argval for i in used if i.opname == "LOAD_GLOBAL"}
    attributes = {i.argval for i in used if i.opname in _LOADS}
    body = [
        (p.co_code, p.co_exceptiontable, p.co_names, p.co_varnames, p.co_argcount, p.co_flags,
         p.co_freevars, [_literal(constant) for constant in p.co_consts])
        for p in parts
    ]  # fmt: skip
    return tuple(sorted(loaded)), tuple(sorted(attributes)), digest(body)


def _literal(constant: object) -> str:
    if isinstance(constant, frozenset):  # its order changes from process to process
        return repr(sorted(map(repr, constant)))
    return "code" if isinstance(constant, types.CodeType) else repr(constant)


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="surrogatepass")).hexdigest()[:32]


def attributes_of(function: types.FunctionType) -> tuple[str, ...]:
    return _inspect(function.__code__)[1]


def references(function: types.FunctionType) -> dict[str, Any]:
    """The globals and closure variables that a function reads."""
    code = function.__code__
    found = {n: function.__globals__[n] for n in _inspect(code)[0] if n in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            found[name] = cell.cell_contents
    return found


def _is_random(value: Any, attributes: tuple[str, ...]) -> bool:
    is_module = isinstance(value, types.ModuleType)
    module = value.__name__ if is_module else type(getattr(value, "__self__", value)).__module__
    through_numpy = is_module and module == "numpy" and "random" in attributes
    return through_numpy or module == "random" or module.startswith("numpy.random")


class Reach:
    """Collects what some values reach.

    Attributes:
        attributes: Every attribute name that the functions use, on `self` or otherwise.
        globals: Every global or built-in name that they use.
        portable: Whether the digest means the same in another process.
        library: Whether every function is gridloop's own.
        random: Whether any function uses the generators of NumPy or of Python.
        recursive: Whether any function can come to call itself.
        under_njit: The names of the functions that follow Numba's rules even in Python.
        supers: For each class whose methods call `super()`, the attribute names that they use.
    """

    def __init__(self) -> None:
        self.attributes: set[str] = set()
        self.portable = self.library = True
        self.random = self.recursive = False
        self.globals: set[str] = set()
        self.supers: dict[type, set[str]] = {}
        self.under_njit: list[str] = []
        self._open: set[Any] = set()
        self._seen: dict[Any, int] = {}
        self._parts: list[Any] = []

    @property
    def digest(self) -> str:
        return digest(self._parts)

    def follow(self, value: object) -> "Reach":
        self._parts.append(self._describe(value, ()))
        return self

    def holding(self, functions: list[tuple[str, Any]]) -> "Reach":
        """A copy that also reaches these named functions, which a block holds as values."""
        wider = type(self)().follow((self.digest, *functions))
        wider.under_njit += self.under_njit
        wider.portable &= self.portable
        wider.recursive |= self.recursive
        wider.library &= self.library and all(source_function(f) for _, f in functions)
        return wider

    def _describe(self, value: Any, attributes: tuple[str, ...]) -> Any:
        if function := source_function(value):
            self.under_njit += [function.__name__] * (function is not value)
            declared = declared_types(value)
            described = self._function(function)
            return (described, repr(declared)) if any(declared) else described
        self.random |= _is_random(value, attributes)
        if isinstance(value, enum.Enum):
            return repr(value)
        if isinstance(value, _CONSTANTS):
            return type(value).__name__, repr(value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._describe(v, attributes) for v in value]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, types.ModuleType) or members_of(value) is not None:
            return self._module(value, attributes)
        module = getattr(value, "__module__", None) or type(value).__module__
        name = getattr(value, "__name__", None)
        if name and isinstance(value, type | np.ufunc) and is_built_in(module):
            return module, name
        if name and not type(value).__module__.startswith("numba.") and is_built_in(module):
            return module, name
        return self._foreign(value)

    def _foreign(self, value: Any) -> Any:
        self.portable = False
        return id(value), _KEPT.setdefault(id(value), value) is value

    def _function(self, function: types.FunctionType) -> Any:
        if function in self._seen:
            self.recursive |= function in self._open
            return self._seen[function]
        self._seen[function] = len(self._seen)
        names, attributes, code = _inspect(function.__code__)
        self.globals.update(names)
        self.attributes.update(attributes)
        self.library &= in_library(function)
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        values = {**references(function), "": defaults}
        if owner := calls_super(function):
            self.supers.setdefault(owner, set()).update(attributes)
            values["__class__"] = owner.__qualname__
        self._open.add(function)
        described = [(name, self._describe(value, attributes)) for name, value in values.items()]
        self._open.remove(function)
        return code, described

    def _module(self, module: Any, attributes: tuple[str, ...]) -> Any:
        members, key = members_of(module), (module, attributes)
        if members is None or key in self._open:  # which may hide a recursion
            self.recursive |= members is not None and any(
                source_function(members.get(name)) in self._open for name in attributes
            )
            return module.__name__
        self._open.add(key)
        used = [(n, self._describe(members[n], attributes)) for n in attributes if n in members]
        self._open.remove(key)
        return used


_LOADS = "LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"
_LIBRARY: tuple[str, ...] = ("gridloop.blocks.", "gridloop.experiments.", "gridloop.solver.")
_LIBRARY += ("gridloop.models.grids.machines.",)  # whose equations blocks share
_KEPT: dict[int, Any] = {}  # objects known only by identity, kept so that no id is used twice
