"""The compiled version of `linalg.product`, and of solving with a matrix.

Each entry is summed in the same order whether it shares a vector with other runs or, in a single
run, with its neighbours in the row. Large products go to BLAS, lane by lane, whatever the number
of runs. So a run's bits never depend on its company.
"""

import ctypes
import functools
import itertools
from typing import Any, NamedTuple

from llvmlite import binding, ir

from gridloop.blocks.kernels.linalg import LOWER, SET, SUBTRACT
from gridloop.solver.compiling.emitting import (
    ADDRESS,
    FLOAT,
    INT,
    WORD,
    call,
    cell,
    counter,
    counting,
    declare,
    floats,
    llvm_call,
    spread,
)
from gridloop.solver.compiling.kernel import SMALL, WIDTH

_BLAS_MATRIX, _BLAS_VECTOR = 64 * SMALL, 4 * SMALL  # multiplications, beyond which BLAS is faster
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
        return builder.bitcast(builder.gep(self.data, [offset]), floats(width).as_pointer())


class Factor(NamedTuple):
    """A vector or a matrix. Strides count floats, and the last is constant if it is the unit."""

    data: Any
    shape: list[Any]
    strides: list[Any]
    lanes: bool


@functools.cache
def link_blas() -> None:
    from scipy import LowLevelCallable
    from scipy.linalg import cython_blas, cython_lapack

    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer_in = get(("PyCapsule_GetPointer", ctypes.pythonapi))
    for module, name in (cython_blas, "dgemm"), (cython_blas, "dgemv"), (cython_lapack, "dgesv"):
        found = LowLevelCallable.from_cython(module, name)
        binding.add_symbol(f"gridloop_{name}", pointer_in(found.function, found.signature.encode()))


def emit(builder: Any, how: Any, factors: list[Factor], inline: bool = True) -> None:
    out, A, B = factors
    axes = len(A.shape), len(B.shape)
    rows, columns = A.shape[0] if axes[0] == 2 else WORD(1), B.shape[1] if axes[1] == 2 else WORD(1)
    sizes = [rows, A.shape[-1], columns]
    # A vector is a row on the left, and a column on the right.
    matrices = [_matrix(builder, *each) for each in ((out, axes[0] == 1), (A, True), (B, False))]
    count = functools.reduce(builder.mul, sizes)
    large = builder.icmp_signed(">", count, WORD(_BLAS_VECTOR if 1 in axes else _BLAS_MATRIX))
    with builder.if_else(large, likely=False) as (then, otherwise):
        with then:
            _apart(builder, _by_blas, axes, matrices, how, sizes)
        with otherwise:
            if 1 in axes and inline:
                _by_tiles(builder, axes, matrices, how, sizes)
            else:
                _apart(builder, _by_tiles, axes, matrices, how, sizes)


def emit_symmetric(builder: Any, how: Any, out: Factor, A: Factor, B: Factor, base: Factor) -> Any:
    """In lanes. Each entry is stored twice as soon as it is ready, while the next are multiplied.

    Returns whether the product is left undone, as too large.
    """
    sizes = [*A.shape, B.shape[1]]
    small = builder.icmp_signed("<=", functools.reduce(builder.mul, sizes), WORD(_BLAS_MATRIX))
    with builder.if_then(small, likely=True):
        matrices = [_matrix(builder, factor, True) for factor in (out, A, B, base)]
        _apart(builder, _by_tiles, (2, 2), matrices, builder.or_(how, WORD(LOWER)), sizes)
    return builder.not_(small)


def solve(builder: Any, X: Factor, A: Factor, B: Factor | None = None) -> Any:
    """X = A^-1 B by LAPACK, lane by lane, where B is I by default. Gives whether A is singular."""
    n, m = X.shape[0], X.shape[1] if len(X.shape) == 2 else WORD(1)
    words = builder.mul(n, builder.add(builder.add(n, m), WORD(1)))
    room = call(builder, "malloc", ADDRESS, builder.mul(words, WORD(8)))
    lu = _Matrix(builder.bitcast(room, FLOAT.as_pointer()), WORD(1), n, False)
    right, pivots = (
        lu._replace(data=lu.at(builder, WORD(0), n)),
        lu.at(builder, WORD(0), builder.add(n, m)),
    )
    failed, status = cell(builder, INT(0)), cell(builder, INT(0))
    with counting(builder, counter(builder), WORD(WIDTH if X.lanes else 1)) as lane:

        def single(M: Factor) -> _Matrix:
            matrix = _matrix(builder, M, False)
            return matrix._replace(data=builder.gep(matrix.data, [lane if M.lanes else WORD(0)]))

        _move(builder, lu, single(A), (n, n))
        if B:
            _move(builder, right, single(B), (n, m))
        else:
            with (
                counting(builder, counter(builder), n) as i,
                counting(builder, counter(builder), n) as j,
            ):
                unit = builder.uitofp(builder.icmp_signed("==", i, j), FLOAT)
                builder.store(unit, right.at(builder, i, j))
        leading = builder.select(builder.icmp_signed("==", n, WORD(0)), WORD(1), n)
        _fortran(builder, "dgesv", n, m, lu.data, leading, pivots, right.data, leading, status)
        builder.store(builder.or_(builder.load(failed), builder.load(status)), failed)
        _move(builder, single(X), right, (n, m))
    call(builder, "free", ir.VoidType(), room)
    return builder.icmp_signed("!=", builder.load(failed), INT(0))


def _matrix(builder: Any, factor: Factor, is_row: bool) -> _Matrix:
    strides = list(factor.strides)
    if len(strides) == 1:
        strides.insert(0 if is_row else 1, WORD(0))
    data = builder.bitcast(factor.data, FLOAT.as_pointer())
    return _Matrix(data, strides[0], strides[1], factor.lanes)


def _apart(
    builder: Any, emit: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any
) -> None:
    """Emit it as a function that all calls of its kind share, which saves compiling time."""
    known = [[getattr(stride, "constant", None) for stride in m[1:3]] for m in matrices]
    name = f"{emit.__name__}{axes}{known}{[m.lanes for m in matrices]}"
    name = "gridloop" + "".join(c for c in name if c.isalnum())
    values = [*(part for m in matrices for part in m[:3]), how, *sizes]
    first = 3 * len(matrices)
    function = declare(builder.module, name, ir.VoidType(), *values)
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        own = [
            v if isinstance(v, ir.Constant) and i < first else a
            for i, (v, a) in enumerate(zip(values, function.args, strict=True))
        ]
        inner = ir.IRBuilder(function.append_basic_block())
        theirs = [_Matrix._make([*own[3 * i : 3 * i + 3], m.lanes]) for i, m in enumerate(matrices)]
        emit(inner, axes, theirs, own[first], own[first + 1 :])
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
    out, A, B, *bases = matrices
    size = WIDTH if out.lanes else min(width, 4)  # of a vector
    columns = _run(builder, first, width, 1 if out.lanes else size)
    cells = list(itertools.product(range(len(rows)), range(len(columns))))
    sums = [cell(builder, floats(size)(None)) for _ in cells]

    def entry(M: _Matrix, i: Any, j: Any) -> Any:
        value = builder.load(M.at(builder, i, j, WIDTH if M.lanes else 1), align=8)
        return value if M.lanes or size == 1 else spread(builder, value, size)

    def strip(k: Any, j: Any) -> Any:
        if out.lanes or size == 1:
            return entry(B, k, j)
        value = floats(size)(ir.Undefined)
        if isinstance(B.across, ir.Constant):
            return builder.load(B.at(builder, k, j, size), align=8)
        for place, column in enumerate(_run(builder, j, size)):
            value = builder.insert_element(
                value, builder.load(B.at(builder, k, column)), INT(place)
            )
        return value

    with counting(builder, counter(builder), inner) as k:
        left, right = [entry(A, i, k) for i in rows], [strip(k, j) for j in columns]
        for (r, c), total in zip(cells, sums, strict=True):
            builder.store(
                llvm_call(builder, "fmuladd", left[r], right[c], builder.load(total)), total
            )
    for base in bases:
        sign = spread(builder, _sign(builder, how))
        for (r, c), total in zip(cells, sums, strict=True):
            i, j = rows[r], columns[c]
            with builder.if_then(builder.icmp_signed("<=", j, i), likely=True):
                value = llvm_call(builder, "fmuladd", sign, builder.load(total), entry(base, i, j))
                for place in out.at(builder, i, j, size), out.at(builder, j, i, size):
                    builder.store(value, place, align=8)
        return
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
    return builder.icmp_signed("!=", builder.and_(how, WORD(flag)), WORD(0))


def _sign(builder: Any, how: Any) -> Any:
    return builder.select(_has(builder, how, SUBTRACT), FLOAT(-1), FLOAT(1))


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
            call(builder, "free", ir.VoidType(), builder.bitcast(own.data, ADDRESS))
    return None


def _room(builder: Any, M: _Matrix, shape: Any) -> _Matrix:
    """For one lane of M, laid out as it would be in a single run."""
    data = call(builder, "malloc", ADDRESS, builder.mul(builder.mul(*shape), WORD(8)))
    strides = (shape[1], WORD(1)) if isinstance(M.across, ir.Constant) else (WORD(1), shape[0])
    return _Matrix(builder.bitcast(data, FLOAT.as_pointer()), *strides, False)


def _move(builder: Any, target: _Matrix, source: _Matrix, shape: Any) -> None:
    with (
        counting(builder, counter(builder), shape[0]) as i,
        counting(builder, counter(builder), shape[1]) as j,
    ):
        builder.store(builder.load(source.at(builder, i, j)), target.at(builder, i, j))


def _blas(builder: Any, axes: Any, matrices: list[_Matrix], how: Any, sizes: Any) -> None:
    """BLAS counts by columns, so it works out the transpose."""

    def flag(transposed: bool) -> Any:
        return ir.IntType(8)(ord("T" if transposed else "N"))

    def by_columns(M: _Matrix) -> bool:
        return not isinstance(M.across, ir.Constant)

    def leading(M: _Matrix) -> Any:
        return M.across if by_columns(M) else M.down

    (out, A, B), (rows, inner, columns), one = matrices, sizes, WORD(1)
    keep = builder.uitofp(builder.not_(_has(builder, how, SET)), FLOAT)
    head: tuple[Any, ...]
    if 1 in axes:
        M, x, shape = (A, B, (rows, inner)) if axes[1] == 1 else (B, A, (inner, columns))
        head = flag(by_columns(M) == (M is B)), *(shape if by_columns(M) else shape[::-1])
        factors, step = (M.data, leading(M), x.data, one), one
    else:
        head = flag(by_columns(B)), flag(by_columns(A)), columns, rows, inner
        factors, step = (B.data, leading(B), A.data, leading(A)), out.down
    given = *head, _sign(builder, how), *factors, keep, out.data, step
    _fortran(builder, "dgemv" if 1 in axes else "dgemm", *given)


def _fortran(builder: Any, name: str, *values: Any) -> None:
    """It takes everything by address."""

    def by_address(value: Any) -> Any:
        value = builder.trunc(value, INT) if value.type == WORD else value
        value = value if value.type.is_pointer else cell(builder, value)
        return builder.bitcast(value, ADDRESS)

    call(builder, f"gridloop_{name}", ir.VoidType(), *map(by_address, values))
