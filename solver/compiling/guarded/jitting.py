"""Private copies of a kernel's functions and values, for Numba. The originals stay plain Python."""

import builtins
import types
from typing import Any

import numba
import numpy as np
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from gridloop.blocks.kernels import lanes, linalg
from gridloop.solver.compiling.guarded import (
    lane_arrays,  # noqa: F401  it registers itself with Numba
    primitives,
)
from gridloop.solver.compiling.guarded.pipeline import pipeline_for
from gridloop.solver.compiling.reach import (
    Reach,
    attributes_of,
    calls_super,
    declared_types,
    digest,
    members_of,
    references,
    source_function,
)


@intrinsic
def _only_real(_context: Any, values: Any) -> Any:
    """Complex values find no signature, so their kernel runs as Python, which can judge them."""
    if "complex" in str(values):
        return None

    def same(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, arguments[0])

    return values(values), same


_NATIVE = {
    linalg.copy: primitives.copy,
    linalg.fill: primitives.fill,
    linalg.product: primitives.product,
    linalg.real: _only_real,
    **{getattr(lanes, name): getattr(primitives, name) for name in lanes.__all__},
}
_jitted: dict[tuple[str, bool], Any] = {}


def compiled_view(value: Any, attributes: tuple[str, ...], checked: bool) -> Any:
    """A value as compiled code must see it, with only these of a module's attributes."""
    if source_function(value):
        return _NATIVE.get(value) or jitted(value, checked)
    if (members := members_of(value)) is not None:
        stand_in = types.ModuleType(value.__name__)
        for name in set(attributes) & set(members):
            rest = tuple(other for other in attributes if other != name)
            vars(stand_in)[name] = compiled_view(members[name], rest, checked)
        return stand_in
    # Numba reads an array when it compiles, or later still, by when its owner may have changed it.
    if isinstance(value, np.ndarray):
        return value.copy("K")
    if isinstance(value, tuple):
        parts = [compiled_view(part, attributes, checked) for part in value]
        return getattr(type(value), "_make", tuple)(parts)
    return value


def jitted(value: Any, checked: bool) -> Any:
    """A function, or one under `njit`, with all that it calls. `checked` turns on bounds checks."""
    reach = Reach().follow(value)
    key = digest((reach.digest, reach.under_njit)), checked
    if key not in _jitted:
        function = source_function(value)
        assert function is not None
        copy = _copy(function, checked)
        # Symbols are global to the process, so two versions of a function need two names.
        copy.__qualname__ = f"{function.__name__}_{key[0]}_{checked:d}"
        signatures, declared = declared_types(value)
        _jitted[key] = numba.njit(
            copy,
            locals=declared,
            boundscheck=checked,
            error_model="numpy",
            forceinline=True,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            pipeline_class=pipeline_for(function, function is not value),
        )
        if signatures:
            _keep_signatures(_jitted[key], signatures)
    return _jitted[key]


def _copy(function: types.FunctionType, checked: bool) -> types.FunctionType:
    code, attributes = function.__code__, attributes_of(function)
    values = references(function)
    if owner := calls_super(function):
        values["__class__"] = owner.__qualname__
    seen = {name: compiled_view(value, attributes, checked) for name, value in values.items()}
    cells = [types.CellType(*[seen.pop(n)] if n in seen else []) for n in code.co_freevars]
    scope = {"__name__": __name__, "__builtins__": builtins, **seen}
    defaults = compiled_view(function.__defaults__, attributes, checked)
    copy = types.FunctionType(code, scope, None, defaults, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _keep_signatures(dispatcher: Any, signatures: tuple[Any, ...]) -> None:
    """Convert numbers as declared. Arrays stay as given, since a kernel's inputs are read-only."""
    compile_for = dispatcher.compile

    def as_declared(given: tuple[Any, ...]) -> Any:
        arrays = [isinstance(kind, numba.types.Array) for kind in given]
        writable = [k.copy(readonly=False) if a else k for k, a in zip(given, arrays, strict=True)]
        found = dispatcher.typingctx.resolve_overload(dispatcher, signatures, writable, {})
        if found is None:
            raise numba.TypingError(f"a function's declared signature does not take {given}")
        kinds = [k if a else own for k, a, own in zip(given, arrays, found.args, strict=True)]
        is_number = isinstance(found.return_type, numba.types.Number | numba.types.Boolean)
        return compile_for(found.return_type(*kinds) if is_number else tuple(kinds))

    dispatcher.compile = as_declared
