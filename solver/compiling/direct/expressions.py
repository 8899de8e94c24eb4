"""The value of an expression. Each method takes one kind of syntax node."""

import ast
import builtins
import functools
import types
from dataclasses import replace
from typing import Any

import numpy as np

from gridloop.solver.compiling.direct import arrays, flow
from gridloop.solver.compiling.direct.arithmetic import converted, negative, operate
from gridloop.solver.compiling.direct.functions import RULES
from gridloop.solver.compiling.direct.table import Table
from gridloop.solver.compiling.direct.values import (
    TRUTH,
    Complex,
    Number,
    This,
    Unsupported,
    View,
    is_known,
    pair,
)
from gridloop.solver.compiling.reach import references, source_function

OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.LShift: "lshift", ast.RShift: "rshift", ast.BitOr: "or_",
    ast.BitAnd: "and_", ast.BitXor: "xor", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt",
    ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne", ast.Is: "is_", ast.IsNot: "is_not",
}  # fmt: skip


class Expressions:
    """Within one call of a function."""

    def __init__(self, table: Table, function: Any, variables: flow.Variables) -> None:
        self.table, self.builder, self.variables = table, table.builder, variables
        self.outer = references(function)

    def inlined(self, function: Any, *arguments: Any) -> Any:
        raise NotImplementedError

    def visit(self, node: Any) -> Any:
        if not hasattr(self, name := f"on_{type(node).__name__.lower()}"):
            raise Unsupported(ast.unparse(node))
        return getattr(self, name)(node)

    def each(self, nodes: list[Any]) -> tuple[Any, ...]:
        values: list[Any] = []
        for node in nodes:
            values += (
                self.visit(node.value) if isinstance(node, ast.Starred) else [self.visit(node)]
            )
        return tuple(values)

    def on_constant(self, node: ast.Constant) -> Any:
        return node.value

    def on_tuple(self, node: ast.Tuple) -> Any:
        return self.each(node.elts)

    def on_slice(self, node: ast.Slice) -> slice:
        if node.step:
            raise Unsupported("a slice with a step")
        return slice(*(end and self.visit(end) for end in (node.lower, node.upper)))

    def on_name(self, node: ast.Name) -> Any:
        for scope in self.variables, self.outer, vars(builtins):
            if node.id in scope:
                return scope[node.id] if scope is self.variables else self.known(scope[node.id])
        raise Unsupported(f"{node.id} has no value, or no one type")

    def known(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return arrays.constant(self.builder, value)
        plain = isinstance(value, np.generic) and not isinstance(value, np.uint64)
        return value.item() if plain else value

    def on_attribute(self, node: ast.Attribute) -> Any:
        owner, name, builder = self.visit(node.value), node.attr, self.builder
        if isinstance(owner, This):
            return self.table.read(owner, name)
        if isinstance(owner, types.ModuleType | type):
            return self.known(getattr(owner, name))
        if isinstance(owner, View) and name in _OF_ARRAYS:
            return _OF_ARRAYS[name](builder, owner)
        if not isinstance(owner, View) and name in ("real", "imag", "conjugate"):
            real, imag = pair(owner)
            mirrored = functools.partial(lambda: Complex(real, negative(builder, imag)))
            return {"real": real, "imag": imag, "conjugate": mirrored}[name]
        raise Unsupported(ast.unparse(node))

    def place(self, owner: Any, index: Any) -> View:
        if not isinstance(owner, View):
            raise Unsupported("only an array has places")
        return arrays.subscript(self.builder, owner, index, self.table.check)

    def item(self, owner: Any, index: Any) -> Any:
        if isinstance(owner, tuple) and not isinstance(index, Number):
            return owner[index]
        if isinstance(owner, tuple) and all(map(is_known, owner)):
            owner = arrays.constant(self.builder, np.array(owner))
        found = self.place(owner, index)
        return found if found.shape else arrays.load(self.builder, found)

    def on_subscript(self, node: ast.Subscript) -> Any:
        return self.item(self.visit(node.value), self.visit(node.slice))

    def on_unaryop(self, node: ast.UnaryOp) -> Any:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.USub):
            return negative(self.builder, value)
        if not isinstance(node.op, ast.Not):
            raise Unsupported(ast.unparse(node))
        if is_known(value) or value is None:
            return not value
        return operate(self.builder, "xor", converted(self.builder, TRUTH, value), True)

    def operation(self, op: Any, a: Any, b: Any) -> Any:
        if isinstance(op, ast.In) and isinstance(b, tuple):
            equal = (operate(self.builder, "eq", a, item) for item in b)
            return functools.reduce(functools.partial(operate, self.builder, "or_"), equal, False)
        if isinstance(op, ast.Is | ast.IsNot) and isinstance(a, View) and b is None:
            return isinstance(op, ast.IsNot)
        if type(op) not in OPERATORS:
            raise Unsupported(f"the operator {type(op).__name__}")
        return operate(self.builder, OPERATORS[type(op)], a, b)

    def on_binop(self, node: ast.BinOp) -> Any:
        return self.operation(node.op, self.visit(node.left), self.visit(node.right))

    def on_compare(self, node: ast.Compare) -> Any:
        values = self.each([node.left, *node.comparators])
        results = map(self.operation, node.ops, values, values[1:])
        return functools.reduce(functools.partial(operate, self.builder, "and_"), results)

    def on_boolop(self, node: ast.BoolOp) -> Any:
        paths = []
        for operand in node.values:
            value = self.visit(operand)
            onward, decided = None, self.builder.block
            if operand is not node.values[-1]:
                yes, no = flow.branch(self.builder, value)
                onward, decided = (yes, no) if isinstance(node.op, ast.And) else (no, yes)
            paths += [flow.Path(decided, {"": value})] * (decided is not None)
            if onward is None:
                break
            self.builder.position_at_end(onward)
        return self.result(paths)

    def on_ifexp(self, node: ast.IfExp) -> Any:
        blocks, paths = flow.branch(self.builder, self.visit(node.test)), []
        for block, side in zip(blocks, (node.body, node.orelse), strict=True):
            if block is not None:
                self.builder.position_at_end(block)
                value = self.visit(side)
                paths.append(flow.Path(self.builder.block, {"": value}))
        return self.result(paths)

    def result(self, paths: list[flow.Path]) -> Any:
        if "" not in (met := flow.meet(self.builder, paths)):
            raise Unsupported("a value has no one type")
        return met[""]

    def on_call(self, node: ast.Call) -> Any:
        function, arguments = self.visit(node.func), self.each(node.args)
        if node.keywords:
            raise Unsupported("a call with keywords")
        if isinstance(function, types.MethodType):
            return self.inlined(function.__func__, function.__self__, *arguments)
        if function in RULES:
            return RULES[function](self.builder, *arguments)
        if isinstance(function, functools.partial) or function in (RuntimeError, ValueError):
            return function(*arguments)
        if source_function(function) is not function:
            raise Unsupported(ast.unparse(node.func))
        return self.inlined(function, *arguments)


_OF_ARRAYS: dict[str, Any] = {
    "T": lambda _, view: arrays.transposed(view),
    "flat": arrays.flat,
    "reshape": lambda builder, view: functools.partial(arrays.reshaped, builder, view),
    "shape": lambda _, view: view.shape,
    "size": arrays.size,
    "view": lambda _, view: functools.partial(lambda kind: replace(view, dtype=np.dtype(kind))),
}
