"""What each variable of a typed function would hold in Python.

Numba has one type for Python's numbers and NumPy's, which differ: `True + True` is 2 or True, and
`1.0 / 0.0` an error or infinity. Where this analysis cannot tell, a check is needed for both.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import ir

from gridloop.solver.compiling.guarded import primitives
from gridloop.solver.compiling.guarded.algebra import REPLACEMENTS
from gridloop.solver.compiling.guarded.lanes import number_of
from gridloop.solver.compiling.guarded.native import SelfType

_COUNT = 31  # the bits of a length or an index
_TALLY = 48  # those of a sum of small terms, which no call has the time to overflow
_ALIASES = {
    "subtract": "sub", "multiply": "mul", "floor_divide": "floordiv", "remainder": "mod",
    "power": "pow", "left_shift": "lshift", "right_shift": "rshift", "negative": "neg",
    "positive": "pos", "absolute": "abs", "divide": "truediv",
}  # fmt: skip
BITWISE = {"and_", "or_", "xor"}
ARITHMETIC = {"add", "sub", "mul", "floordiv", "mod", "pow", "lshift", "rshift", "divmod"}
UNARY = {"neg", "pos", "invert", "abs"}


class Origin(NamedTuple):
    # It is surely NumPy's if the arguments at these positions are. None: it may be Python's.
    numpy_if: frozenset[int] | None = None
    python: bool = False  # surely Python's
    boolean: bool = False  # perhaps a bool, even if Numba has made a number of it
    bits: int = 64  # at most, as one of Python's whole numbers
    narrow: Any = None  # a type other than int64 in which NumPy may count, where Numba widens

    @property
    def numpy(self) -> bool:
        return self.numpy_if == frozenset()


UNKNOWN, NUMPY, PYTHON = Origin(), Origin(frozenset()), Origin(python=True)


class Operation(NamedTuple):
    """An operator or a call, under one name for `a - b`, `a -= b` and `np.subtract(a, b)`."""

    home: str  # operator, builtins, math, numpy, or "" for any other
    name: str
    operands: list[Any]


def element(kind: Any) -> Any:
    """The type of a number, or of an array's, in lanes or not."""
    return number_of(kind.dtype if isinstance(kind, types.Array) else kind)


def operation_of(expression: Any, typemap: Any) -> Operation | None:
    if expression.op in ("binop", "inplace_binop"):
        function = expression.immutable_fn if expression.op != "binop" else expression.fn
        return Operation("operator", function.__name__, [expression.lhs, expression.rhs])
    if expression.op == "unary":
        return Operation("operator", expression.fn.__name__, [expression.value])
    if expression.op != "call":
        return None
    callee, operands = typemap[expression.func.name], list(expression.args)
    if isinstance(callee, types.NumberClass):
        return Operation("numpy", "convert", operands)
    key = getattr(callee, "typing_key", None)
    name = str(getattr(key, "__name__", key)).rpartition(".")[2]
    if isinstance(callee, types.BoundFunction):
        method = isinstance(callee.this, types.Array) and "item" not in name
        return Operation("numpy" if method else "", name, operands)
    if any(_is(callee, own) for own in REPLACEMENTS.values()):
        return Operation("numpy", name, operands)
    if isinstance(key, np.ufunc):
        return Operation("numpy", _ALIASES.get(name, name), operands)
    home = str(getattr(key, "__module__", "")).partition(".")[0].lstrip("_")
    return Operation(
        home if home in ("operator", "builtins", "math", "numpy") else "", name, operands
    )


class Summary(NamedTuple):
    """What a function's callers must know."""

    result: Origin
    assumed: frozenset[int]  # the arguments that its code takes to be NumPy's


def join(origins: list[Origin]) -> Origin:
    """The origin of a value that is any one of these."""
    conditions = [o.numpy_if for o in origins if o.numpy_if is not None]
    return Origin(
        frozenset().union(*conditions) if len(conditions) == len(origins) else None,
        all(o.python for o in origins),
        any(o.boolean for o in origins),
        max((o.bits for o in origins), default=0),
        _narrowest([o.narrow for o in origins]),
    )


def _narrowest(kinds: list[Any]) -> Any:
    return min(filter(None, kinds), key=lambda kind: kind.maxval, default=None)


def _of_constant(value: Any) -> Origin:
    if isinstance(value, tuple) and value:
        return join([_of_constant(part) for part in value])
    if isinstance(value, np.generic | np.ndarray):
        return NUMPY
    if isinstance(value, int):
        return PYTHON._replace(bits=min(value.bit_length(), 64))
    return PYTHON if isinstance(value, float) else UNKNOWN


def combined(name: str, parts: list[Origin]) -> Origin:
    """The origin of an operator's result. One of NumPy's numbers makes the result NumPy's."""
    conditions = [o.numpy_if for o in parts if o.numpy_if is not None]
    python, widths = all(o.python for o in parts), [o.bits for o in parts]
    bits = {
        "mul": sum(widths),
        "mod": widths[-1],
        "lshift": widths[0] + 2 ** min(widths[-1], 6),
        "pow": max(widths[0], 1) * 2 ** min(widths[-1], 6),
    }.get(name, max(widths))
    if name in ("add", "sub"):
        bits = max(*widths, _TALLY) if min(widths) <= _COUNT else bits + 1
    stays = name in BITWISE or (name in ("add", "mul", "abs", "invert") and not python)
    widened = any(o.numpy and not (o.narrow or o.boolean) for o in parts)
    narrow = _narrowest([o.narrow for o in parts])
    return Origin(
        min(conditions, key=len, default=None),
        python,
        stays and all(o.boolean for o in parts),
        min(bits, 64),
        None if widened and narrow != types.uint64 else narrow,
    )


class Origins:
    def __init__(self, function: Any, typemap: Any, calltypes: Any) -> None:
        self.typemap, self.calltypes = typemap, calltypes
        self.found: dict[str, Origin] = {}
        blocks = function.blocks.values()
        assignments = [each for block in blocks for each in block.find_insts(ir.Assign)]
        changed = True
        while changed:
            changed = False
            for assignment in assignments:
                name = assignment.target.name
                try:
                    origin = self._typed(self._of(assignment.value), typemap[name])
                except KeyError:  # an operand that a later round will reach
                    continue
                origin = join([origin, self.found.get(name, origin)])
                changed |= origin != self.found.get(name)
                self.found[name] = origin
        returns = [each for block in blocks for each in block.find_insts(ir.Return)]
        self.result = join([self[each.value] for each in returns])

    def __getitem__(self, variable: Any) -> Origin:
        return self.found.get(variable.name, UNKNOWN)

    def callee(self, call: Any) -> tuple[Summary | None, dict[int, Any]]:
        """The summary of a user's function, and the variable passed at each position."""
        kind, signature = self.typemap[call.func.name], self.calltypes.get(call)
        bound = isinstance(getattr(kind, "this", None), SelfType)
        function = kind.function if bound else kind
        if not isinstance(function, types.Dispatcher):
            return None, {}
        kinds = (kind.this, *signature.args) if bound else tuple(signature.args)
        result = function.dispatcher.overloads.get(kinds)
        names = function.dispatcher.py_func.__code__.co_varnames
        given = dict(enumerate(call.args, bound))
        given |= {names.index(name): value for name, value in call.kws if name in names}
        return (result.metadata or {}).get("origins") if result else None, given

    def condition(self, positions: Any, given: dict[int, Any]) -> frozenset[int] | None:
        """A callee's condition on its arguments, as a condition on this function's."""
        if positions is None:
            return None
        return join([self[given[i]] if i in given else UNKNOWN for i in positions]).numpy_if

    def _typed(self, origin: Origin, kind: Any) -> Origin:
        number = element(kind)
        if isinstance(kind, types.List | types.ListType | types.DictType | types.Set):
            return UNKNOWN  # whatever was put in later
        if isinstance(kind, types.Array | SelfType):
            origin = origin._replace(numpy_if=frozenset(), python=False)
        if number == types.boolean:
            return origin._replace(boolean=True, bits=1, narrow=None)
        if not isinstance(number, types.Integer):
            return origin._replace(narrow=None) if isinstance(number, types.Number) else origin
        own = number != types.int64 and not origin.python and not origin.narrow
        return origin._replace(narrow=number) if own else origin

    def _of(self, value: Any) -> Origin:
        if isinstance(value, ir.Var):
            return self.found[value.name]
        if isinstance(value, ir.Arg):
            return Origin(frozenset([value.index]))
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            return _of_constant(value.value)
        if not isinstance(value, ir.Expr):
            return UNKNOWN
        if operation := operation_of(value, self.typemap):
            return self._of_operation(operation, value)
        if value.op == "build_tuple":
            return join([self._of(item) for item in value.items])
        if value.op == "getattr" and not isinstance(self.typemap[value.value.name], SelfType):
            if value.attr in ("shape", "size", "ndim"):
                return PYTHON._replace(bits=_COUNT)
            return self._of(value.value) if value.attr in ("flat", "real", "imag") else UNKNOWN
        return self._of(value.value) if value.op in _PASSING else UNKNOWN

    def _of_operation(self, operation: Operation, expression: Any) -> Origin:
        home, name, operands = operation
        parts = [self._of(operand) for operand in operands]
        if home == "numpy":
            return (
                combined(name, [NUMPY._replace(boolean=True), *parts])
                if name in ARITHMETIC
                else NUMPY
            )
        if name in ("not_", "contains", "is_", "is_not", "truth") and home == "operator":
            return PYTHON
        if parts and (home == "operator" or (home == "builtins" and name in _OPERATORS)):
            return combined(name, parts)
        if home == "math":
            return PYTHON
        if home == "builtins":
            if name in ("len", "range"):
                start = parts[0].bits if parts[1:] and parts[0].python else 0
                return PYTHON._replace(bits=max(start, _COUNT))
            if name in ("int", "float", "bool") or (name == "round" and len(parts) == 1):
                return PYTHON
            return join(parts) if name in ("min", "max", "zip") else UNKNOWN
        if _is(self.typemap[expression.func.name], primitives.where):
            return join(parts[1:])
        summary, given = self.callee(expression)
        if summary is None:
            return UNKNOWN
        passed = join([summary.result, *parts])
        return passed._replace(
            numpy_if=self.condition(summary.result.numpy_if, given), python=summary.result.python
        )


def _is(callee: Any, intrinsic: Any) -> bool:
    return getattr(callee, "typing_key", None) is intrinsic._defn


_OPERATORS = "abs", "pow", "divmod"
_PASSING = {
    "getattr", "getitem", "static_getitem", "getiter", "iternext", "pair_first", "exhaust_iter",
    "cast",
}  # fmt: skip
