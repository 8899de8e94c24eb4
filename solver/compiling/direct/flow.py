"""Branches and loops: where paths meet, each variable takes the form that holds all its values."""

import contextlib
import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gridloop.solver.compiling.direct.values import (
    TRUTH,
    Complex,
    Number,
    Unsupported,
    View,
    cast,
    filled,
    joined,
    parts,
)
from gridloop.solver.compiling.emitting import advise

Variables = dict[str, Any]


class Ended(Exception):
    """Nothing after this point can be reached."""


class Path(NamedTuple):
    """A block that is still open, and the variables at its end."""

    block: Any
    variables: Variables


def branch(builder: Any, condition: Any) -> tuple[Any, Any]:
    """The blocks for true and for false, or None for one that cannot be reached."""
    if isinstance(condition, View):
        raise Unsupported("the truth of an array")
    if not isinstance(condition, Number):
        return (builder.block, None) if condition else (None, builder.block)
    yes, no = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(cast(builder, condition, TRUTH), yes, no)
    return yes, no


def meet(builder: Any, paths: list[Path]) -> Variables:
    """Go on where the paths join. A variable that has no one form there is dropped."""
    if not paths:
        raise Ended
    if len(paths) == 1:
        builder.position_at_end(paths[0].block)
        return dict(paths[0].variables)
    forms = {}
    for name in paths[0].variables:
        with contextlib.suppress(Unsupported, KeyError):
            forms[name] = functools.reduce(joined, [path.variables[name] for path in paths])
    return _enter(builder, paths, forms)[0]


def repeat(
    builder: Any,
    before: Variables,
    assigned: Collection[str],
    turn: Callable[[Variables], tuple[list[Path], list[Path]]],
) -> Variables:
    """A loop. `turn` gives the paths that go round again, and those that leave.

    A turn may widen a variable, as `total += value` does for lanes. It is then made afresh.
    """
    start, blocks = builder.block, builder.function.blocks
    count, length = len(blocks), len(start.instructions)
    forms = {name: joined(v, v, name in assigned) for name, v in before.items()}
    while True:
        variables, phis = _enter(builder, [Path(start, before)], forms)
        head = builder.block
        again, leaving = turn(variables)
        wider = dict(forms)
        for name in forms.keys() & assigned:
            try:
                for path in again:
                    wider[name] = joined(wider[name], path.variables[name], True)
            except (Unsupported, KeyError):
                del wider[name]
        if all(name in wider and _outline(wider[name]) == _outline(forms[name]) for name in forms):
            break
        del blocks[count:], start.instructions[length:]
        start.terminator, forms = None, wider
    for path in again:
        for phi, code in zip(phis, _leave(builder, path, forms, head), strict=True):
            phi.add_incoming(code, path.block)
        # Most loops are short, and unrolling them only costs time to compile.
        advise(path.block.terminator, ["llvm.loop.unroll.runtime.disable"])
    return meet(builder, leaving)


def _outline(form: Any) -> Any:
    if isinstance(form, View):
        return form.writable, form.dense, _outline(form.shape + form.strides)
    if isinstance(form, Complex):
        return _outline((form.real, form.imag))
    if isinstance(form, Number):
        return form.code is None, form.kind, form.lanes, form.natural
    return [_outline(each) for each in form] if isinstance(form, tuple) else type(form)


def _enter(builder: Any, paths: list[Path], forms: Variables) -> tuple[Variables, list[Any]]:
    block, phis = builder.append_basic_block(), []
    given = [_leave(builder, path, forms, block) for path in paths]
    builder.position_at_end(block)
    for codes in zip(*given, strict=True):
        phis.append(builder.phi(codes[0].type))
        for code, path in zip(codes, paths, strict=True):
            phis[-1].add_incoming(code, path.block)
    rest = iter(phis)
    return {name: filled(form, rest) for name, form in forms.items()}, phis


def _leave(builder: Any, path: Path, forms: Variables, target: Any) -> list[Any]:
    builder.position_at_end(path.block)
    codes = [c for name, form in forms.items() for c in parts(builder, path.variables[name], form)]
    builder.branch(target)
    return codes
