"""From the tree of an expression to its value."""

import math
import operator
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.matlab import systems
from gridloop.simulink.matlab.functions import CONSTANTS, FUNCTIONS, call
from gridloop.simulink.matlab.parsing import Tree
from gridloop.simulink.matlab.values import (
    POWER,
    PRODUCT,
    SUM,
    Unreadable,
    Value,
    apply,
    code_of,
    folded,
    is_numeric,
    negated,
    require_small,
)

_EACH = {
    "+": ("{0:1} + {1:2}", SUM),
    "-": ("{0:1} - {1:2}", SUM),
    "*": ("{0:2} * {1:3}", PRODUCT),
    "/": ("{0:2} / {1:3}", PRODUCT),
    "\\": ("{1:2} / {0:3}", PRODUCT),
    "^": ("{0:5} ** {1:3}", POWER),
}
_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
    **dict.fromkeys(("~=", "!="), operator.ne),
    **{"==": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_MOST_PRODUCTS = 200_000_000
_MOST_LISTED = 2000  # elements of a matrix whose code is kept


class Unknown(NamedTuple):
    """A variable that exists, or may. If it only wants other variables, those are `lacking`."""

    reason: str
    lacking: Mapping[str, str] = MappingProxyType({})


class Missing(Unreadable):
    """`reasons` has each variable that is lacking, and why if that is known."""

    def __init__(self, reasons: dict[str, str]) -> None:
        super().__init__(f"it needs {', '.join(reasons)}")
        self.reasons = reasons


Scope = Mapping[str, Value | Unknown]


def require_known(tree: Tree, scope: Scope) -> None:
    lacking: dict[str, str] = {}
    for name in tree.names():
        if isinstance(found := scope.get(name), Unknown):
            lacking |= found.lacking or {name: found.reason}
        elif found is None and not (name in CONSTANTS or name in FUNCTIONS or name == "end"):
            lacking[name] = ""
    if lacking:
        raise Missing(lacking)


def evaluate(tree: Tree, scope: Scope, results: int = 1) -> list[Value]:
    require_known(tree, scope)
    try:
        return Evaluator(scope).results(tree, results)
    except RecursionError:
        raise Unreadable("the expression is too long") from None


def variable(name: str, data: Any) -> Value:
    """A variable of the workspace, as code may refer to it."""
    if is_numeric(data) and np.isrealobj(data) and np.size(data):
        return Value(data, f"«{name}»", live=frozenset([name]))
    return Value(data, name if isinstance(data, dict) else None)


class Evaluator:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.ends: list[int] = []

    def results(self, tree: Tree, count: int) -> list[Value]:
        head = tree.parts[0] if tree.kind == "call" else tree
        if head.kind == "name" and head.detail not in self.scope and head.detail in FUNCTIONS:
            return call(head.detail, [self.value(part) for part in tree.parts[1:]], count)
        if count > 1:
            raise Unreadable("it has only one result")
        return [self._plain(tree)]

    def value(self, tree: Tree) -> Value:
        return self.results(tree, 1)[0]

    def _plain(self, tree: Tree) -> Value:
        match tree.kind:
            case "literal":
                return Value(tree.detail)
            case "name":
                found = self.scope.get(tree.detail) or CONSTANTS.get(tree.detail)
                if isinstance(found, Value):
                    return found
                if self.ends:
                    return Value(float(self.ends[-1]))
            case "call" | "cell":
                return self._indexed(self.value(tree.parts[0]), tree)
            case "field":
                return _field(self.value(tree.parts[0]), tree.detail)
            case "matrix":
                return _joined([[*map(self.value, row.parts)] for row in tree.parts])
            case "cells":
                cells = [self.value(part) for row in tree.parts for part in row.parts]
                if len(tree.parts) <= 1:
                    return folded([cell.data for cell in cells], *cells)
            case kind if tree.parts:
                return _operation(kind, *map(self.value, tree.parts))
        raise Unreadable("it is not an expression that gridloop reads")

    def positions(self, trees: tuple[Tree, ...], shape: tuple[int, ...]) -> list[Value]:
        """Indices as they were written, with a colon as a column of them all."""
        if len(trees) not in (1, 2):
            raise Unreadable("it needs one or two indices")
        found = []
        for tree, size in zip(trees, shape if len(trees) == 2 else [math.prod(shape)], strict=True):
            if tree.kind in _TESTS or tree.kind == "not":
                raise Unreadable("logical indices are not supported")
            self.ends.append(size)
            everything = tree.kind == "all"
            found.append(
                folded(np.arange(1, size + 1)[:, None]) if everything else self.value(tree)
            )
            self.ends.pop()
            index = found[-1].matrix
            if (
                np.iscomplexobj(index)
                or not ((index >= 1) & (index < 1e9) & (index % 1 == 0)).all()
            ):
                raise Unreadable("an index must be a whole number from 1")
        return found

    def _indexed(self, whole: Value, tree: Tree) -> Value:
        cells = isinstance(whole.data, list)
        shape = (1, len(whole.data)) if cells and tree.kind == "cell" else whole.matrix.shape
        given = self.positions(tree.parts[1:], shape)
        indices = [index.matrix.astype(int).ravel("F") - 1 for index in given]
        sizes = shape if len(indices) == 2 else [math.prod(shape)]
        if any((index >= size).any() for index, size in zip(indices, sizes, strict=True)):
            raise Unreadable("an index exceeds the size of {}x{}".format(*shape))
        require_small(*map(len, indices))
        if tree.kind == "cell":
            if not cells or any(len(index) != 1 for index in indices):
                raise Unreadable("braces must pick one cell")
            return folded(whole.data[indices[-1][0]], whole, *given)
        if len(indices) == 2:
            found = _block_of(whole, *indices)
        elif whole.is_scalar and given[0].is_scalar:
            found = whole
        elif tree.parts[1].kind != "all" and min(shape) == 1 < max(shape):
            pair = [indices[0], np.zeros(1, int)]
            found = _block_of(whole, *(pair[::-1] if shape[0] == 1 else pair))
        else:
            chosen = whole.matrix.ravel("F")[indices[0]].reshape(given[0].matrix.shape, order="F")
            found = folded(chosen, whole)
        return found._replace(fixed=found.fixed | folded(0, *given).fixed)


def _block_of(whole: Value, rows: Array, columns: Array) -> Value:
    spans = [_span(rows, len(whole.matrix)), _span(columns, len(whole.matrix.T))]
    if whole.is_scalar or None in spans:
        return folded(whole.matrix[np.ix_(rows, columns)], whole)
    if len(columns) == 1:
        spans[1] = str(columns[0]) if len(rows) == 1 else spans[1]
    spans[0] = str(rows[0]) if len(rows) == 1 else spans[0]
    return apply(f"{{0:5}}[{', '.join(map(str, spans[-np.ndim(whole.data) :]))}]", whole)


def _span(index: Array, size: int) -> str | None:
    if not len(index) or (np.diff(index) != 1).any():
        return None
    return ":" if len(index) == size else f"{index[0] or ''}:{index[-1] + 1}"


def _field(whole: Value, name: str) -> Value:
    if isinstance(whole.data, systems.System):
        return folded(systems.field(whole.data, name), whole)
    if not isinstance(whole.data, dict) or name not in whole.data:
        raise Unreadable(f"there is no field {name!r}")
    if isinstance(data := whole.data[name], Unknown):
        raise Missing({f"the field {name}": data.reason})
    return variable(f"{whole.code}.{name}", data) if whole.code else folded(data, whole)


def _joined(rows: list[list[Value]]) -> Value:
    parts = [part for row in rows for part in row]
    if parts and len(rows) == 1 and all(isinstance(part.data, str) for part in parts):
        return Value("".join(part.data for part in parts))
    rows = [kept for row in rows if (kept := [part for part in row if part.size])]
    if len(parts) == 1 or not rows:
        return parts[0] if rows else Value(np.zeros((0, 0)))
    require_small(sum(part.size for part in parts))
    try:
        whole = folded(
            np.vstack([np.hstack([part.matrix for part in row]) for row in rows]), *parts
        )
    except ValueError:
        raise Unreadable("the rows or columns of a matrix differ in length") from None
    if whole.is_scalar or whole.size > _MOST_LISTED or not any(part.code for part in parts):
        return whole
    listed = [f"[{', '.join(map(code_of, row))}]" for row in rows]
    code = listed[0] if len(rows) == 1 else f"[{', '.join(listed)}]"
    if not all(part.is_scalar for part in parts):
        code = f"np.block({code})"
    live = frozenset().union(*(part.live for part in parts))
    fixed = frozenset().union(*(part.fixed for part in parts))
    return Value(whole.data, code, live=live, fixed=fixed) if len(code) < 20_000 else whole


def _operation(sign: str, *given: Value) -> Value:
    left, right = given[0], given[-1]
    if any(isinstance(value.data, systems.System) for value in given):
        pair = ("*", -1.0, left.data) if sign == "minus" else (sign, left.data, right.data)
        return folded(systems.combine(*pair), *given)
    if sign == "minus":
        return negated(left)
    if sign == "not":
        return folded(left.matrix == 0, left)
    if sign == ":":
        return _range(*given)
    if "'" in sign:
        left = apply("np.conj({})", left) if sign == "'" and np.iscomplexobj(left.data) else left
        return apply(["{0:5}", "{0:5}[:, None]", "{0:5}.T"][np.ndim(left.data)], left)
    if sign in _TESTS or sign in "+-" or sign[0] == "." or _acts_on_each(sign, left, right):
        require_small(*np.maximum(left.matrix.shape, right.matrix.shape))
        return _each(sign.lstrip("."), left, right)
    return _of_matrices(sign, left, right)


def _acts_on_each(sign: str, left: Value, right: Value) -> bool:
    either, both = left.is_scalar or right.is_scalar, left.is_scalar and right.is_scalar
    return {"*": either, "/": right.is_scalar, "\\": left.is_scalar, "^": both}[sign]


def _each(sign: str, left: Value, right: Value) -> Value:
    if sign in _TESTS:
        _ = apply("{0:1} + {1:2}", folded(left.matrix != 0), folded(right.matrix != 0))  # sizes
        return folded(_TESTS[sign](left.matrix.real, right.matrix.real), left, right)
    if sign == "^" and not (left.is_scalar and right.is_scalar):
        return apply("np.float_power({}, {})", left, right)
    return apply(_EACH[sign][0], left, right, level=_EACH[sign][1])


def _of_matrices(sign: str, left: Value, right: Value) -> Value:
    require_small(max(len(left.matrix), len(right.matrix)), len(right.matrix.T))
    if left.size * len(right.matrix.T) > _MOST_PRODUCTS:
        raise Unreadable("the matrices are too large to multiply")
    if sign == "*":
        row = np.ndim(right.data) == 1
        return apply("{0:2} @ {1:5}[None]" if row else "{0:2} @ {1:3}", left, right, level=PRODUCT)
    try:
        if sign == "^" and isinstance(right.data, float) and right.data % 1 == 0:
            return folded(np.linalg.matrix_power(left.matrix, int(right.data)), left, right)
        if sign == "\\":
            return folded(np.linalg.solve(left.matrix, right.matrix), left, right)
        if sign == "/":
            return folded(np.linalg.solve(right.matrix.T, left.matrix.T).T, left, right)
    except (ValueError, np.linalg.LinAlgError):
        pass
    raise Unreadable(f"{sign} needs a regular square matrix here")


def _range(*given: Value) -> Value:
    if not all(isinstance(value.data, float) for value in given):
        raise Unreadable("a range needs real numbers")
    first, step, last = given[0].data, given[1].data if len(given) == 3 else 1.0, given[-1].data
    require_small(count := (last - first) / step if step else -1.0)
    return folded(
        first + step * np.arange(math.floor(max(count, -1) * (1 + 4e-16) + 1e-12) + 1), *given
    )
