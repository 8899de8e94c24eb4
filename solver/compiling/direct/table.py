"""The attributes of `self`, which compiled code finds through `Kernel.table`."""

import os
import types
from typing import Any

import numpy as np

from gridloop.solver.compiling.attributes import Fixed, Held, Method
from gridloop.solver.compiling.direct import arrays
from gridloop.solver.compiling.direct.functions import fail
from gridloop.solver.compiling.direct.values import WHOLE, Number, This, Unsupported, word
from gridloop.solver.compiling.emitting import ADDRESS, WORD
from gridloop.solver.compiling.kernel import Data, positions

CHECKED = os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"


class Table:
    def __init__(self, builder: Any, members: dict[str, Any], checked: bool) -> None:
        self.builder, self.members, self.positions = builder, members, positions(members)
        self.check = self._check if checked else None
        # LLVM may then read an entry early, and so take it out of a loop.
        self.words, size = (
            builder.function.args[2],
            sum(1 + members[n].ndim for n in self.positions),
        )
        self.words.attributes.dereferenceable, self.words.attributes.align = 8 * size, 8

    def read(self, this: This, name: str) -> Any:
        path = this.scope + name
        member = self.members.get(path)
        if isinstance(member, Held):
            return This(f"{path}.", this.narrow)
        if isinstance(member, Method):
            return types.MethodType(member.function, this)
        if isinstance(member, Fixed):
            return member.value
        if not isinstance(member, Data):
            raise Unsupported(f"self.{path} is no array or number")
        first = self.positions[path]
        address, *shape = map(self._entry, range(first, first + 1 + member.ndim))
        data, lanes = self.builder.inttoptr(address, ADDRESS), member.lanes and not this.narrow
        lengths = [Number(length, WHOLE, False, True) for length in shape]
        dtype = np.dtype(member.dtype)
        view = arrays.dense(self.builder, data, dtype, lengths, lanes, member.writable)
        return view if member.ndim else arrays.load(self.builder, view)

    def _entry(self, index: int) -> Any:
        code = self.builder.load(self.builder.gep(self.words, [WORD(index)], inbounds=True))
        code.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return code

    def _check(self, index: Any, length: Any) -> None:
        builder = self.builder
        beyond = builder.icmp_unsigned(">=", word(builder, index), word(builder, length))
        with builder.if_then(beyond, likely=False):
            fail(builder, IndexError("index is out of bounds"))
