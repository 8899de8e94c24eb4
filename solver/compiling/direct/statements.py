"""A function's body. Every call is inlined, so a kernel becomes one function of LLVM's."""

import ast
import contextlib
from typing import Any

from llvmlite import ir

from gridloop.solver.compiling.direct import arrays, flow
from gridloop.solver.compiling.direct.arithmetic import operate
from gridloop.solver.compiling.direct.expressions import Expressions
from gridloop.solver.compiling.direct.functions import KERNEL, fail
from gridloop.solver.compiling.direct.source import assigned_in, tree_of
from gridloop.solver.compiling.direct.table import Table
from gridloop.solver.compiling.direct.values import (
    WHOLE,
    Number,
    This,
    Unsupported,
    View,
    is_known,
    number,
    word,
)
from gridloop.solver.compiling.emitting import INT


def module_of(name: str, function: Any, members: dict[str, Any], checked: bool) -> Any:
    module = ir.Module(name)
    kernel = ir.Function(module, KERNEL, name)
    kernel.attributes.add("nounwind")
    builder = ir.IRBuilder(kernel.append_basic_block())
    table, body = Table(builder, members, checked), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    with contextlib.suppress(flow.Ended):
        Statements(table, function, {}).inlined(function, This())
        builder.ret(INT(0))
    return module


class Statements(Expressions):
    def __init__(self, table: Table, function: Any, variables: flow.Variables) -> None:
        super().__init__(table, function, variables)
        self.returns: list[flow.Path] = []
        self.loops: list[tuple[list[flow.Path], list[flow.Path]]] = []  # continues and breaks

    def inlined(self, function: Any, *arguments: Any) -> Any:
        tree = tree_of(function)
        names, defaults = [each.arg for each in tree.args.args], function.__defaults__ or ()
        arguments += defaults[len(defaults) - len(names) + len(arguments) :]
        inner = Statements(self.table, function, dict(zip(names, arguments, strict=True)))
        if isinstance(tree, ast.Lambda):
            return inner.visit(tree.body)
        inner.run([*tree.body, ast.Return(None)])
        return self.result(inner.returns)

    def here(self) -> flow.Path:
        return flow.Path(self.builder.block, dict(self.variables))

    def run(self, statements: list[Any]) -> list[flow.Path]:
        """The path that comes out at their end, if one does."""
        with contextlib.suppress(flow.Ended):
            for statement in statements:
                self.visit(statement)
            return [self.here()]
        return []

    def on_expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def on_assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self.assign(target, value)

    def on_annassign(self, node: ast.AnnAssign) -> None:
        self.assign(node.target, self.visit(node.value))

    def on_augassign(self, node: Any) -> None:
        if isinstance(node.target, ast.Name):
            value = self.operation(node.op, self.visit(node.target), self.visit(node.value))
            self.assign(node.target, value)
        else:
            place = self.place(self.visit(node.target.value), self.visit(node.target.slice))
            value = self.operation(
                node.op, arrays.load(self.builder, place), self.visit(node.value)
            )
            arrays.store(self.builder, place, value)

    def assign(self, target: Any, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            for i, inner in enumerate(target.elts):
                self.assign(inner, self.item(value, i))
        else:
            place = self.place(self.visit(target.value), self.visit(target.slice))
            arrays.store(self.builder, place, value)

    def on_return(self, node: ast.Return) -> None:
        value = node.value and self.visit(node.value)
        self.returns.append(flow.Path(self.builder.block, {"": value}))
        raise flow.Ended

    def on_raise(self, node: ast.Raise) -> None:
        error = self.visit(node.exc)
        fail(self.builder, error() if isinstance(error, type) else error)
        raise flow.Ended

    def on_continue(self, _: ast.Continue) -> None:
        self.loops[-1][0].append(self.here())
        raise flow.Ended

    def on_break(self, _: ast.Break) -> None:
        self.loops[-1][1].append(self.here())
        raise flow.Ended

    def on_if(self, node: ast.If) -> None:
        blocks = flow.branch(self.builder, self.visit(node.test))
        before, paths = self.variables, []
        for block, body in zip(blocks, (node.body, node.orelse), strict=True):
            if block is not None:
                self.variables = flow.meet(self.builder, [flow.Path(block, before)])
                paths += self.run(body)
        self.variables = flow.meet(self.builder, paths)

    def on_while(self, node: ast.While) -> None:
        self.loop(node, lambda: self.visit(node.test), lambda: None)

    def on_for(self, node: Any) -> None:
        is_range = isinstance(node.iter, ast.Call) and self.visit(node.iter.func) is range
        items = None if is_range else self.visit(node.iter)
        if isinstance(items, tuple):
            self.unroll(node, items)
            return
        ends = self.each(node.iter.args) if is_range else items.shape[:1]  # type: ignore[union-attr]
        start, stop, step = (*ends, 1)[:3] if len(ends) > 1 else (0, ends[0], 1)
        rising, name = number(step).natural, f"for {node.lineno}"
        if not rising and not is_known(step):
            raise Unsupported("a range whose step may have either sign")
        natural = number(start).natural if rising else is_known(stop) and stop >= -1
        start, stop = (Number(word(self.builder, end), WHOLE) for end in (start, stop))
        self.variables[name] = start

        def test() -> Any:
            return operate(self.builder, "lt" if rising else "gt", self.variables[name], stop)

        def begin() -> None:
            i = Number(self.variables[name].code, WHOLE, False, natural)
            self.variables[name] = operate(self.builder, "add", self.variables[name], step)
            self.assign(node.target, self.item(items, i) if isinstance(items, View) else i)

        self.loop(node, test, begin)

    def unroll(self, node: Any, items: tuple[Any, ...]) -> None:
        leaving: list[flow.Path] = []
        for item in items:
            self.assign(node.target, item)
            again, breaks = self.body(node)
            leaving += breaks
            self.variables = flow.meet(self.builder, again)
        self.variables = flow.meet(self.builder, [self.here(), *leaving])

    def loop(self, node: Any, test: Any, begin: Any) -> None:
        returned = len(self.returns)

        def turn(variables: flow.Variables) -> tuple[list[flow.Path], list[flow.Path]]:
            del self.returns[returned:]  # those of a turn that was given up
            self.variables = variables
            yes, no = flow.branch(self.builder, test())
            leaving = [flow.Path(no, dict(variables))] * (no is not None)
            if yes is None:
                return [], leaving
            self.builder.position_at_end(yes)
            begin()
            again, breaks = self.body(node)
            return again, leaving + breaks

        names = assigned_in(node) | {f"for {node.lineno}"}
        self.variables = flow.repeat(self.builder, self.variables, names, turn)

    def body(self, node: Any) -> tuple[list[flow.Path], list[flow.Path]]:
        if node.orelse:
            raise Unsupported("a loop with an else")
        self.loops.append(([], []))
        ends = self.run(node.body)
        continues, breaks = self.loops.pop()
        return ends + continues, breaks
