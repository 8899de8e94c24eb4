"""Joining signals end to end, and taking them apart. The outputs are `Real` if the inputs are."""

import itertools
import reprlib
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.declaring.signals import Matrix, Packet, Real, Signal, devices, mismatch
from gridloop.blocks.kernels.linalg import copy


def _whole_numbers(name: str, value: Any) -> checks.Array:
    numbers = np.atleast_1d(checks.array(name, value, 1))
    if np.asarray(value).dtype == bool:
        raise ValueError(f"{name} must be whole numbers, not a mask; use np.flatnonzero(mask)")
    if (numbers % 1).any() or np.abs(numbers).max() > 1 << 40:
        raise ValueError(
            f"{name} must be whole numbers that count elements, not {reprlib.repr(value)}"
        )
    return checks.frozen(numbers, np.int64)


def _sizes(name: str, value: Any) -> checks.Array:
    sizes = _whole_numbers(name, value)
    if np.ndim(value) == 0 or sizes.min() < 1:
        raise ValueError(
            f"{name} must list a size of at least 1 for each output, such as [1, 1, 2], "
            f"not {reprlib.repr(value)}"
        )
    return sizes


def _part(block: Block, indices: Iterable[int]) -> Packet:
    """The type of some elements of input `u`, with their names, units and groups."""
    # Real until the input says otherwise, so that the size can flow round a loop.
    whole, chosen = getattr(block, "u", Real(0)), list(indices)
    names, units = (tuple(x[i] for i in chosen) if x else () for x in (whole.names, whole.units))
    runs = itertools.groupby(devices(whole)[chosen].tolist() if whole.groups else ())
    groups = tuple(len(list(run)) for _, run in runs)
    return type(whole)(len(chosen), names=names, units=units, groups=groups)


def _check_numbers(_block: Block, given: Signal) -> None:
    if remedy := mismatch(given, Matrix if isinstance(given, Matrix) else Packet):
        raise ValueError(remedy)


def _check_row(block: Any, given: Signal) -> None:
    if hasattr(block, "u") and block.u.size != block.inputs * given.size:
        raise ValueError("The rows of a Stack must have one size.")


class _Copy(Block):
    facts = Facts(routes=slice(None))

    def output(self: Any) -> None:
        copy(self.y, self.u)

    def icon(self) -> Icon:
        return Icon(shape="bar")


class Mux(_Copy):
    """y = [u1, u2, ...], end to end. It is a `Packet` if any input is. A matrix goes row by row.

    >>> respond(b.Mux(), u1=[[1, 2]], u2=[3])["y"]
    array([[1., 2., 3.]])
    """

    inputs: Count = 2

    u = Input(Signal, lambda b: None, count=lambda b: b.inputs, check=_check_numbers)
    y = Output(Signal, lambda b: b.u if isinstance(b.u, Packet) else Real(b.u.size))


class Stack(_Copy):
    """A matrix with the rows u1, u2, ..., which have one size.

    >>> respond(b.Stack(), u1=[[1, 2]], u2=[[3, 4]])["y"][0]
    array([[1., 2.],
           [3., 4.]])
    """

    inputs: Count = 2

    u = Input(Real, count=lambda b: b.inputs, check=_check_row)
    y = Output(Matrix, lambda b: (b.inputs, b.u.size // b.inputs))


class Demux(_Copy):
    """[y1, y2, ...] = u, with one output for each of `sizes`.

    >>> respond(b.Demux([2, 1]), u=[[1, 2, 3]])
    {'y1': array([[1., 2.]]), 'y2': array([[3.]])}
    """

    sizes: Annotated[Any, _sizes]

    u = Input(Packet, lambda b: int(b.sizes.sum()))
    y = Output(Signal, lambda b: b._parts(), count=lambda b: len(b.sizes))

    def _parts(self) -> list[Packet]:
        edges = itertools.pairwise([0, *self.sizes.cumsum()])
        return [_part(self, range(*edge)) for edge in edges]


class Select(Block):
    """y = u[indices]. As in NumPy, they count from 0, may repeat, and are from the end if negative.

    >>> respond(b.Select([-1, 0]), u=[[10, 20, 30]])["y"]
    array([[30., 10.]])
    """

    indices: Annotated[Any, _whole_numbers]

    u = Input(Packet, check=lambda b, u: b._check_range(u.size))
    y = Output(Signal, lambda b: _part(b, b.indices))
    positions = Derived(lambda b: b.indices % b.u.size)
    facts = Facts(routes=lambda b: b.positions)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.u[self.positions[i]]

    def _check_range(self, size: int) -> None:
        outside = self.indices[(self.indices < -size) | (self.indices >= size)]
        if len(outside):
            raise ValueError(
                f"It has no element {outside[0]}: choose indices from 0 to {size - 1}."
            )
