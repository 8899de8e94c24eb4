"""The compiled version of `linalg.product`.

Each entry is summed in the same order whether it shares a vector with other runs or, in a single
run, with its neighbours in the row. Large products go to BLAS, lane by lane, whatever the number
of runs. So a run's bits never depend on its company.
"""

import functools
import itertools
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from gridloop.blocks.kernels.linalg import LOWER, SET, SUBTRACT
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.compiling.lanes import in_lanes, llvm_call, number_of, spread
from gridloop.solver.compiling.primitives import WORD, counter, counting

_FLOAT, _INT = ir.DoubleType(), ir.IntType(32)
_BLAS_MATRIX, _BLAS_VECTOR = 64**3, 128**2  # multiplications, beyond which BLAS is faster
# The heights and widths of the tiles that are kept in registers, by the number of axes of A and B.
_TILES_IN_LANES = {(2, 2): ([2, 1], [1]), (2, 1): ([2, 1], [1]), (1, 2): ([1], [2, 1])}
_TILES_ALONE = {(2, 2): ([4, 1], [8, 4, 1]), (2, 1): ([8, 4, 1], [1]), (1, 2): ([1], [16, 4, 1])}


class _Matrix(NamedTuple):
    """Strides count floats."""

    data: Any
    down: Any
    across: Any
    lanes: bool

    def at(self, builder: Any, i: Any, j: Any, width: int = 1) -> Any:
        offset = builder.add(builder.mul(i, self.down), builder.mul(j, self.across))
        return builder.bitcast(builder.gep(self.data, [offset]), _floats(width).as_pointer())


def _floats(width: int) -> Any:
    return ir.VectorType(_FLOAT, width) if width > 1 else _FLOAT


@functools.cache
def link_blas() -> None:
    for name in ("dgemm", "dgemv"):
        address = get_cython_function_address("scipy.linalg.cython_blas", name)
        binding.add_symbol(f"gridloop_{name}", address)


@intrinsic
def product(_typing: Any, out: Any, how: Any, A: Any, B: Any) -> Any:
    kinds = out, A, B
    if not all(isinstance(k, types.Array) and number_of(k.dtype) == types.float64 for k in kinds):
        return None
    if not out.mutable or out.layout == "F" or (not in_lanes(out) and any(map(in_lanes, kinds))):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = arguments[0], *arguments[2:]
        arrays = [
            context.make_array(k)(context, builder, a) for k, a in zip(kinds, given, strict=True)
        ]
        left, right = (cgutils.unpack_tuple(builder, array.shape) for array in arrays[1:])
        sizes = [
            left[0] if A.ndim == 2 else WORD(1),
            left[-1],
            right[1] if B.ndim == 2 else WORD(1),
        ]
        rows = A.ndim == 1, True, False  # whether each, if it is a vector, is a row
        matrices = list(map(functools.partial(_matrix, builder), kinds, arrays, rows))
        for kind, array, matrix in zip(kinds, arrays, matrices, strict=True):
            if kind.layout == "A":
                _require_rows(context, builder, array, WIDTH if matrix.lanes else 1)
        axes = A.ndim, B.ndim
        count = functools.reduce(builder.mul, sizes)
        large = builder.icmp_signed(">", count, WORD(_BLAS_VECTOR if 1 in axes else _BLAS_MATRIX))
        with builder.if_else(large, likely=False) as (then, otherwise):
            with then:
                _apart(builder, _by_blas, axes, matrices, arguments[1], sizes)
            with otherwise:
                if 1 in axes:
                    _by_tiles(builder, axes, matrices, arguments[1], sizes)
                else:
                    _apart(builder, _by_tiles, axes, matrices, arguments[1], sizes)
        return context.get_dummy_value()

    return types.none(out, types.int64, A, B), emit


def _require_rows(context: Any, builder: Any, array: Any, step: int) -> None:
    stride = cgutils.unpack_tuple(builder, array.strides)[-1]
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", stride, WORD(8 * step))):
        context.call_conv.return_user_exc(builder, AssertionError)


def _matrix(builder: Any, kind: Any, array: Any, is_row: bool) -> _Matrix:
    strides = [builder.ashr(s, WORD(3)) for s in cgutils.unpack_tuple(builder, array.strides)]
    if kind.layout != "F" or kind.ndim == 1:
        strides[-1] = WORD(WIDTH if in_lanes(kind) else 1)
    if kind.ndim == 1:
        strides.insert(0 if is_row else 1, WORD(0))
    return _Matrix(
        builder.bitcast(array.data, _FLOAT.as_pointer()), strides[0], strides[1], in_lanes(kind)
    )


def _apart(
    builder: Any, emit: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any
) -> None:
    """Emit it as a function that all calls of its kind share, which saves compiling time."""
    known = [[getattr(stride, "constant", None) for stride in m[1:3]] for m in matrices]
    name = f"{emit.__name__}{axes}{known}{[m.lanes for m in matrices]}"
    name = "gridloop" + "".join(c for c in name if c.isalnum())
    values = [*(part for m in matrices for part in m[:3]), how, *sizes]
    shape = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        own = [
            v if isinstance(v, ir.Constant) and i < 9 else a
            for i, (v, a) in enumerate(zip(values, function.args, strict=True))
        ]
        inner = ir.IRBuilder(function.append_basic_block())
        theirs = [_Matrix._make([*own[3 * i : 3 * i + 3], m.lanes]) for i, m in enumerate(matrices)]
        emit(inner, axes, theirs, own[9], own[10:])
        inner.ret_void()
    builder.call(function, values)


def _by_tiles(builder: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any) -> None:
    rows, inner, columns = sizes
    heights, widths = (_TILES_IN_LANES if matrices[0].lanes else _TILES_ALONE)[axes]
    if axes == (2, 2) and matrices[1].lanes and not matrices[2].lanes:
        heights, widths = widths, heights  # a load of plain numbers is the cheaper one to repeat
    row = counter(builder)
    for height in heights:
        with counting(builder, row, rows, height) as i:
            lower = _has(builder, how, LOWER)
            end, column = (
                builder.select(lower, builder.add(i, WORD(height)), columns),
                counter(builder),
            )
            for width in widths:
                with counting(builder, column, end, width) as j:
                    _tile(builder, matrices, how, inner, _run(builder, i, height), j, width)


def _run(builder: Any, start: Any, count: int, step: int = 1) -> list[Any]:
    return [builder.add(start, WORD(offset)) for offset in range(0, count, step)]


def _tile(
    builder: Any,
    matrices: list[_Matrix],
    how: Any,
    inner: Any,
    rows: list[Any],
    first: Any,
    width: int,
) -> None:
    out, A, B = matrices
    size = WIDTH if out.lanes else min(width, 4)  # of a vector
    columns = _run(builder, first, width, 1 if out.lanes else size)
    cells = list(itertools.product(range(len(rows)), range(len(columns))))
    sums = [cgutils.alloca_once_value(builder, _floats(size)(None)) for _ in cells]

    def entry(M: _Matrix, i: Any, j: Any) -> Any:
        value = builder.load(M.at(builder, i, j, WIDTH if M.lanes else 1), align=8)
        return value if M.lanes or size == 1 else spread(builder, value, size)

    def strip(k: Any, j: Any) -> Any:
        if out.lanes or size == 1:
            return entry(B, k, j)
        value = _floats(size)(ir.Undefined)
        if isinstance(B.across, ir.Constant):
            return builder.load(B.at(builder, k, j, size), align=8)
        for place, column in enumerate(_run(builder, j, size)):
            value = builder.insert_element(
                value, builder.load(B.at(builder, k, column)), _INT(place)
            )
        return value

    with counting(builder, counter(builder), inner) as k:
        left, right = [entry(A, i, k) for i in rows], [strip(k, j) for j in columns]
        for (r, c), total in zip(cells, sums, strict=True):
            builder.store(
                llvm_call(builder, "fmuladd", left[r], right[c], builder.load(total)), total
            )
    targets = [out.at(builder, rows[r], columns[c], size) for r, c in cells]
    with builder.if_else(_has(builder, how, SET)) as (then, otherwise):
        with then:
            for target, total in zip(targets, sums, strict=True):
                builder.store(builder.load(total), target, align=8)
        with otherwise:
            sign = _sign(builder, how) if size == 1 else spread(builder, _sign(builder, how), size)
            for target, total in zip(targets, sums, strict=True):
                parts = sign, builder.load(total), builder.load(target, align=8)
                builder.store(llvm_call(builder, "fmuladd", *parts), target, align=8)


def _has(builder: Any, how: Any, flag: int) -> Any:
    return cgutils.is_not_null(builder, builder.and_(how, WORD(flag)))


def _sign(builder: Any, how: Any) -> Any:
    return builder.select(_has(builder, how, SUBTRACT), _FLOAT(-1), _FLOAT(1))


def _by_blas(builder: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any) -> None:
    rows, inner, columns = sizes
    shapes = (rows, columns), (rows, inner), (inner, columns)
    if not matrices[0].lanes:
        return _blas(builder, axes, matrices, how, sizes)
    plain = [
        _room(builder, M, shape) if M.lanes else M
        for M, shape in zip(matrices, shapes, strict=True)
    ]
    with counting(builder, counter(builder), WORD(WIDTH)) as lane:
        single = [M._replace(data=builder.gep(M.data, [lane])) for M in matrices]
        for M, own, shape in zip(single, plain, shapes, strict=True):
            if M.lanes:
                _move(builder, own, M, shape)
        _blas(builder, axes, plain, how, sizes)
        _move(builder, single[0], plain[0], shapes[0])
    for M, own in zip(matrices, plain, strict=True):
        if M.lanes:
            _call(builder, "free", ir.VoidType(), builder.bitcast(own.data, cgutils.voidptr_t))
    return None


def _room(builder: Any, M: _Matrix, shape: Any) -> _Matrix:
    """For one lane of M, laid out as it would be in a single run."""
    data = _call(builder, "malloc", cgutils.voidptr_t, builder.mul(builder.mul(*shape), WORD(8)))
    strides = (shape[1], WORD(1)) if isinstance(M.across, ir.Constant) else (WORD(1), shape[0])
    return _Matrix(builder.bitcast(data, _FLOAT.as_pointer()), *strides, False)


def _move(builder: Any, target: _Matrix, source: _Matrix, shape: Any) -> None:
    with (
        counting(builder, counter(builder), shape[0]) as i,
        counting(builder, counter(builder), shape[1]) as j,
    ):
        builder.store(builder.load(source.at(builder, i, j)), target.at(builder, i, j))


def _blas(builder: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any) -> None:
    """BLAS counts by columns, so it works out the transpose."""

    def by_address(value: Any) -> Any:
        value = builder.trunc(value, _INT) if value.type == WORD else value
        value = value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)
        return builder.bitcast(value, cgutils.voidptr_t)

    def flag(transposed: bool) -> Any:
        return ir.IntType(8)(ord("T" if transposed else "N"))

    def by_columns(M: _Matrix) -> bool:
        return not isinstance(M.across, ir.Constant)

    def leading(M: _Matrix) -> Any:
        return M.across if by_columns(M) else M.down

    (out, A, B), (rows, inner, columns), one = matrices, sizes, WORD(1)
    keep = builder.uitofp(builder.not_(_has(builder, how, SET)), _FLOAT)
    head: tuple[Any, ...]
    if 1 in axes:
        M, x, shape = (A, B, (rows, inner)) if axes[1] == 1 else (B, A, (inner, columns))
        head = flag(by_columns(M) == (M is B)), *(shape if by_columns(M) else shape[::-1])
        factors, step = (M.data, leading(M), x.data, one), one
    else:
        head = flag(by_columns(B)), flag(by_columns(A)), columns, rows, inner
        factors, step = (B.data, leading(B), A.data, leading(A)), out.down
    given = *head, _sign(builder, how), *factors, keep, out.data, step
    _call(
        builder, f"gridloop_dgem{'v' if 1 in axes else 'm'}", ir.VoidType(), *map(by_address, given)
    )


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)
