"""Makes a user's compiled function fail where Python would, and where Numba would go on in silence.

A pass over Numba's IR puts a check before each risky operation. A check that the types make
needless emits no code. The pass also turns `super().name` into an attribute of `self`, and puts in
the functions of `algebra.py`.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import analysis, cgutils, ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

from gridloop.solver.compiling.calls import POLL
from gridloop.solver.compiling.guarded.algebra import REPLACEMENTS
from gridloop.solver.compiling.reach import inherited


def _guard(rule: Callable[[Any, Any], Any]) -> Any:
    """A check of two operands. From their types, `rule` gives the function to run, or None."""

    def typed(_context: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if check := rule(*signature.args):
                context.compile_internal(builder, check, signature, arguments)
            return context.get_dummy_value()

        return types.none(first, second), emit

    return intrinsic(typed)


@_guard
def _in_place(target: Any, operand: Any) -> Any:
    def check(target: Any, operand: Any) -> None:
        fits = operand.ndim <= target.ndim
        for axis in range(1, min(operand.ndim, target.ndim) + 1):
            fits &= operand.shape[-axis] == 1 or operand.shape[-axis] == target.shape[-axis]
        if not fits:
            raise ValueError("the two sides of an operation such as += have different sizes")

    both = all(isinstance(kind, types.Array) and kind.ndim for kind in (target, operand))
    return check if both else None


@intrinsic
def _assigned(_context: Any, flag: Any, name: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with cgutils.if_unlikely(builder, builder.not_(arguments[0])):
            message = f"the local variable {name.literal_value!r} is used before it has a value"
            context.call_conv.return_user_exc(builder, UnboundLocalError, (message,))
        return context.get_dummy_value()

    return (types.none(types.boolean, name), emit) if isinstance(name, types.Literal) else None


@intrinsic
def _turned(_context: Any, turns: Any) -> Any:
    """Count a turn of a loop. Ever more rarely, ask whether Ctrl-C was pressed."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (turns,), word = arguments, llvm.IntType(64)
        following = builder.add(turns, word(1))
        rare = builder.and_(following, builder.or_(turns, word(2**13 - 1)))
        with cgutils.if_unlikely(
            builder, cgutils.is_null(builder, builder.and_(rare, word(2**22 - 1)))
        ):
            poll = cgutils.get_or_insert_function(builder.module, llvm.FunctionType(word, []), POLL)
            with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, builder.call(poll, []))):
                context.call_conv.return_user_exc(builder, RuntimeError, ("it was interrupted",))
        return following

    return types.int64(types.int64), emit


@register_pass(mutates_CFG=False, analysis_only=False)
class AddGuards(FunctionPass):
    _name = "gridloop_guards"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _Rewriter(state.func_ir).rewrite()
        return True


class _Rewriter:
    def __init__(self, function: Any) -> None:
        self.function, self.blocks = function, function.blocks
        self.entry = min(self.blocks)
        self.scope, self.loc = self.blocks[self.entry].scope, function.loc
        self.body: list[Any] = []
        graph = analysis.compute_cfg_from_blocks(self.blocks)
        self.flags = {name: self.variable() for name in self.maybe_unassigned(graph)}
        self.turns = self.variable()
        loops = graph.loops()
        # An innermost `for` ends by itself, and a count would keep it from using vectors.
        self.polled = {
            header
            for header, loop in loops.items()
            if len(loops.keys() & loop.body) > 1
            or not any(self.blocks[header].find_exprs("iternext"))
        }

    def maybe_unassigned(self, graph: Any) -> list[str]:
        """The locals that some path reads before it assigns them."""
        used, assigned = analysis.compute_use_defs(self.blocks)
        live = {label: set(names) for label, names in used.items()}
        pending = list(self.blocks)
        while pending:
            label = pending.pop()
            for earlier, _ in graph.predecessors(label):
                if more := live[label] - assigned[earlier] - live[earlier]:
                    live[earlier] |= more
                    pending.append(earlier)
        return sorted(name for name in live[self.entry] if not name.startswith("$"))

    def rewrite(self) -> None:
        self.function._definitions = ir_utils.build_definitions(self.blocks)
        for label, block in self.blocks.items():
            self.body = []
            if label == self.entry:
                for flag in self.flags.values():
                    self.assign(ir.Const(False, self.loc), flag)
                self.assign(ir.Const(0, self.loc), self.turns)
            if label in self.polled:
                self.assign(self.call(_turned, self.turns), self.turns)
            for statement in block.body:
                self.loc = statement.loc
                self.guard(statement)
            block.body = self.body
        self.function._definitions = ir_utils.build_definitions(self.blocks)

    def guard(self, statement: Any) -> None:
        value: Any = statement.value if isinstance(statement, ir.Assign) else None
        op = getattr(value, "op", None) if isinstance(value, ir.Expr) else None
        read = [value] if isinstance(value, ir.Var) else value.list_vars() if op else []
        for variable in statement.list_vars() if value is None else read:
            if variable.name in self.flags:
                name = self.assign(ir.Const(variable.unversioned_name, self.loc))
                self.call(_assigned, self.flags[variable.name], name)
        if op == "inplace_binop":
            self.call(_in_place, value.lhs, value.rhs)
        if op in ("binop", "call") and (own := self.replacement(value)):
            statement = ir.Assign(own, statement.target, self.loc)
        if op == "call" and self.is_super(value):
            statement = ir.Assign(
                self.scope.get_exact(self.function.arg_names[0]), statement.target, self.loc
            )
        if op == "getattr" and self.is_super(self.definition(value.value)):
            value.attr = inherited(value.attr, self.owner())
        if isinstance(value, ir.Global) and value.value is super:
            return
        self.body.append(statement)
        if value is not None and statement.target.name in self.flags:
            self.assign(ir.Const(True, self.loc), self.flags[statement.target.name])

    def replacement(self, value: Any) -> Any:
        if value.op == "binop":
            function, operands = value.fn, [value.lhs, value.rhs]
        elif value.kws or value.vararg:
            return None
        else:
            function, operands = self.named(value.func), value.args
        own = [
            new
            for key, new in REPLACEMENTS.items()
            if key[0] is function and key[1] == len(operands)
        ]
        return self.call(own[0], *operands) if own else None

    def named(self, variable: Any) -> Any:
        """The global, or the member of a module, that a variable stands for."""
        found = self.definition(variable)
        if isinstance(found, ir.Expr) and found.op == "getattr":
            owner = self.named(found.value)
            return getattr(owner, found.attr, None) if isinstance(owner, ModuleType) else None
        return found.value if isinstance(found, ir.Global | ir.FreeVar) else None

    def is_super(self, value: Any) -> bool:
        called = isinstance(value, ir.Expr) and value.op == "call" and not value.args
        function = self.definition(value.func) if called else None
        return isinstance(function, ir.Global) and function.value is super

    def definition(self, variable: Any) -> Any:
        return ir_utils.guard(ir_utils.get_definition, self.function, variable)

    def owner(self) -> str:
        """`jitting` has put the class's name in the place of the class."""
        function = self.function.func_id.func
        cell = function.__closure__[function.__code__.co_freevars.index("__class__")]
        return str(cell.cell_contents)

    def variable(self) -> Any:
        return self.scope.redefine(ir_utils.mk_unique_var("guard"), self.loc)

    def assign(self, value: Any, target: Any = None) -> Any:
        target = self.variable() if target is None else target
        self.body.append(ir.Assign(value, target, self.loc))
        return target

    def call(self, function: Any, *arguments: Any) -> Any:
        name = self.assign(ir.Global("guard", function, self.loc))
        return self.assign(ir.Expr.call(name, list(arguments), (), self.loc))
