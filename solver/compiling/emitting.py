"""Pieces of LLVM code that both compilers use."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir

from gridloop.solver.compiling.kernel import WIDTH

WORD, INT, FLOAT = ir.IntType(64), ir.IntType(32), ir.DoubleType()
ADDRESS = ir.IntType(8).as_pointer()


@contextlib.contextmanager
def counting(builder: Any, counter: Any, end: Any, step: int = 1) -> Iterator[Any]:
    """Loop from where the counter stands while a whole step fits.

    LLVM is told to leave the loop alone: its set-up for long loops would slow the short ones.
    """
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.load(counter)
    following = builder.add(index, WORD(step), flags=["nsw"])
    builder.cbranch(builder.icmp_signed("<=", following, end), body, after)
    builder.position_at_end(body)
    yield index
    builder.store(following, counter)
    advise(builder.branch(test), ["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", INT(1)])
    builder.position_at_end(after)


def advise(back: Any, *options: list[Any]) -> None:
    """Give options to the loop that this branch closes."""
    module = back.module
    hints = [module.add_metadata(option) for option in options]
    node = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, *hints)
    back.set_metadata("llvm.loop", node)


def cell(builder: Any, value: Any) -> Any:
    """A variable on the stack, which is given this value here."""
    with builder.goto_entry_block():
        place = builder.alloca(value.type)
    builder.store(value, place)
    return place


def counter(builder: Any) -> Any:
    return cell(builder, WORD(0))


def copy_words(builder: Any, target: Any, source: Any, count: Any, steps: tuple[int, ...]) -> None:
    """So many at a time as each of the steps, while they fit."""
    done, ends = (
        counter(builder),
        [builder.bitcast(p, FLOAT.as_pointer()) for p in (target, source)],
    )
    for step in steps:
        with counting(builder, done, count, step) as i:
            kind = floats(step).as_pointer()
            into, out_of = (builder.bitcast(builder.gep(end, [i]), kind) for end in ends)
            builder.store(builder.load(out_of, align=8), into, align=8)


def floats(width: int) -> Any:
    return ir.VectorType(FLOAT, width) if width > 1 else FLOAT


def spread(builder: Any, number: Any, width: int = WIDTH) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, width)(ir.Undefined), number, INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, width)(None))


def lane_by_lane(builder: Any, kind: Any, vectors: Any, emit: Callable[[Any], Any]) -> Any:
    result = kind(ir.Undefined)
    for lane in map(INT, range(WIDTH)):
        number = emit([builder.extract_element(vector, lane) for vector in vectors])
        result = builder.insert_element(result, number, lane)
    return result


def declare(module: Any, name: str, result: Any, *values: Any) -> Any:
    shape = ir.FunctionType(result, [value.type for value in values])
    return module.globals.get(name) or ir.Function(module, shape, name)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    return builder.call(declare(builder.module, name, result, *values), values)


def llvm_call(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's generic functions, on floats or on vectors of them."""
    kind = values[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    return call(builder, f"llvm.{name}.{suffix}", kind, *values)


def choose(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    chosen = builder.select(condition, a, b)
    # The fence keeps LLVM from making a masked store of it, which is slow on some processors.
    return llvm_call(builder, "arithmetic.fence", chosen) if a.type == floats(WIDTH) else chosen


def with_lane(builder: Any, vector: Any, lane: Any, number: Any) -> Any:
    """Inserting at a varying place would go through memory, and stall."""
    lanes = ir.VectorType(WORD, WIDTH)(list(range(WIDTH)))
    here = builder.icmp_signed("==", spread(builder, lane), lanes)
    return builder.select(here, spread(builder, number), vector)
