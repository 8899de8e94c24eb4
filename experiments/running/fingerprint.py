"""Digests of users' own code, which are the same in another process and after an upgrade."""

import functools
import hashlib
import json
import types
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Noise, State
from gridloop.blocks.declaring.outline import outline
from gridloop.checks.origin import is_installed
from gridloop.diagrams.description import parameters, plain
from gridloop.experiments.metrics.metric import Custom
from gridloop.experiments.running.variant import Variant
from gridloop.solver.compiling.attributes import Fixed
from gridloop.solver.compiling.reach import Reach, digest, in_library, source_function


class _LastingReach(Reach):
    """Knows an object by its contents, not its address, so a new process finds the same digest.

    The values that the code reads stay out of its own digest. Each adds one to `values` instead,
    since some may be state that the run itself changes, as a solver's is.
    """

    def __init__(self, values: list[str] | None) -> None:
        super().__init__()
        self._values = values

    def _describe(self, value: Any, attributes: tuple[str, ...]) -> Any:
        if self._values is None or _is_code(value):
            return super()._describe(value, attributes)
        self._values.append(digest(_LastingReach(None)._describe(value, attributes)))
        call = type(value).__call__ if callable(value) else None
        return self._describe(call, ()) if source_function(call) else None

    def _function(self, function: Any) -> Any:
        wrapper = hasattr(function, "_stands_for")
        if in_library(function) or (is_installed(function.__code__.co_filename) and not wrapper):
            return function.__qualname__
        if wrapper:
            return self._describe(function._stands_for, ())
        return super()._function(function)

    def _module(self, module: Any, attributes: tuple[str, ...]) -> Any:
        file = getattr(module, "__file__", None)
        own = isinstance(module, type) or (file and not is_installed(file))
        own = own and not module.__name__.startswith("gridloop.")
        return super()._module(module, attributes) if own else module.__name__

    def _foreign(self, value: Any) -> Any:
        if id(value) in self._seen:
            return self._seen[id(value)]
        self._seen[id(value)] = len(self._seen)
        parts: tuple[Any, ...]
        if isinstance(value, dict):
            parts = tuple(value.items())
        elif isinstance(value, list | set | frozenset):
            parts = tuple(value if isinstance(value, list) else sorted(value, key=repr))
        elif hasattr(value, "__array__") and not isinstance(value, type | np.ndarray):
            parts = (np.asarray(value),)
        elif hasattr(value, "func"):  # a partial function
            parts = value.func, getattr(value, "args", ()), getattr(value, "keywords", {})
        elif isinstance(value, types.MethodType):
            parts = value.__func__, value.__self__
        elif callable(value) and not isinstance(value, type) and hasattr(value, "__dict__"):
            parts = type(value).__call__, tree_digest(plain(vars(value)))
        else:
            parts = (
                tree_digest(plain(value)),
                tree_digest(plain(getattr(value, "__dict__", None))),
            )
        return type(value).__name__, self._describe(parts, ())


def _is_code(value: Any) -> bool:
    wrappers = types.ModuleType, types.MethodType, functools.partial, type
    if isinstance(value, tuple):
        return any(map(_is_code, value))
    return bool(source_function(value)) or isinstance(value, wrappers)


def metric_digest(metric: Any, values: list[str]) -> Any:
    if isinstance(metric, Custom):
        return metric.ports, _LastingReach(values).follow(metric.function).digest
    return type(metric).__name__, parameters(metric)


def own_code(variant: Variant, read: list[str]) -> list[Any]:
    """What users' blocks do, and the constants that their rules worked out.

    `read` gains a digest of each value that they read from outside.
    """
    found: list[Any] = []
    for call in (call for call in variant.program.calls if call.phase != "noise"):
        binding = variant.program.netlist.bindings[call.path]
        block = binding.block
        code, values = call.kernel.code, call.kernel.values
        held = [value.value for value in values.values() if isinstance(value, Fixed)]
        held = [value for value in held if not isinstance(value, bool)]  # options follow the rest
        if not code.reach.library or any(map(callable, held)):
            methods = [getattr(code.owner, name, None) for name in (call.phase, *code.names)]
            reach = _LastingReach(read).follow(
                (*filter(callable, methods), *code.inherited.values(), *held)
            )
            found.append(reach.digest)
        bases = [c for c in type(block).__mro__[:-1] if not in_library(c)]
        if own := {name for base in bases for name in vars(base)}:
            found.append([v for n, v in values.items() if n in own and isinstance(v, np.ndarray)])
            states = (
                d
                for n, d in outline(block).declarations.items()
                if n in own and isinstance(d, State)
            )
            found.append([np.array(binding.initial(state)) for state in states])
            found.append(
                [
                    d.distribution
                    for d in outline(block).declarations.values()
                    if isinstance(d, Noise)
                ]
            )
    return found


def tree_digest(tree: Any) -> str:
    def of_array(array: Any) -> Any:
        return array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()

    return digest(json.dumps(tree, default=of_array, sort_keys=True))
