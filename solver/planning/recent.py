"""The plans of the last few diagrams, which serve again for one that differs only in numbers.

A plan that is used again is the very one that planning afresh would give.
"""

import dataclasses
import functools
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block
from gridloop.blocks.declaring.declarations import PERIOD
from gridloop.blocks.declaring.outline import outline
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.structure import Structure
from gridloop.models import Fault, Grid, LinearModel, LoadStep, Trip
from gridloop.solver.compiling.reach import in_library
from gridloop.solver.planning.program import Program

SAME, NUMBERS, OTHER = range(3)  # how two values differ
_MOST_PLANS = 6
_MOST_WORDS = 1 << 20  # of one plan. A larger one takes longer to run than to make.


@dataclasses.dataclass
class _Known:
    structure: Structure
    netlist: Netlist

    @functools.cached_property
    def volatile(self) -> list[str]:
        """The blocks that are always bound anew, because their rules may read anything."""
        return [
            path
            for path, node in self.netlist.nodes.items()
            if not in_library(node.block) or _compared(node.block, node.block) != SAME
        ]


_netlists: deque[_Known] = deque(maxlen=_MOST_PLANS)
_programs: deque[Program] = deque(maxlen=_MOST_PLANS)


def netlist_of(d: Diagram) -> Netlist:
    """As `flatten` gives it."""
    for old in list(_netlists) if isinstance(d, Diagram) else ():
        blocks = {path: old.netlist.nodes[path].block for path in old.volatile}
        if _fits(old.structure, d._structure, "", blocks) and (new := old.netlist.rebound(blocks)):
            known = _Known(d._structure.copy(), new.copy())
            known.volatile = old.volatile
            _renew(_netlists, old, known)
            return new
    netlist = flatten(d)
    if _words(netlist) <= _MOST_WORDS:
        _netlists.appendleft(_Known(d._structure.copy(), netlist.copy()))
    return netlist


def program_of(netlist: Netlist, lanes: Collection[str] = ()) -> Program:
    for old in list(_programs):
        if set(lanes) == set(old.layout.lanes) and (program := old.revised(netlist)):
            _renew(_programs, old, program)
            return program
    program = Program(netlist, lanes)
    if program.layout.size + _words(netlist) <= _MOST_WORDS * program.layout.width:
        _programs.appendleft(program)
    return program


def forget() -> None:
    _netlists.clear()
    _programs.clear()


def _renew(recent: deque[Any], old: Any, new: Any) -> None:
    others = [entry for entry in list(recent) if entry is not old]
    recent.clear()
    recent.extend([new, *others[: _MOST_PLANS - 1]])


def _words(netlist: Netlist) -> float:
    """Of the blocks' own arrays. Data from a file, other than a grid, counts as too many."""
    blocks = [binding.block for binding in netlist.bindings.values()]
    loaded = (block for block in blocks if "data" in outline(block).facts)
    if any(not isinstance(vars(block).get("grid"), Grid) for block in loaded):
        return np.inf
    return sum(v.size for block in blocks for v in vars(block).values() if type(v) is np.ndarray)


def _fits(old: Structure, new: Structure, prefix: str, changed: dict[str, Block]) -> bool:
    """Whether all but numbers are alike. It collects the blocks that must be bound anew."""
    if (old.dt, old.wires, [*old.elements]) != (new.dt, new.wires, [*new.elements]):
        return False
    for table in "outputs", "labels":
        if [*getattr(old, table).items()] != [*getattr(new, table).items()]:
            return False
    if repr(old.inputs) != repr(new.inputs) or not all(
        kind is new.inputs[name] or vars(kind) == vars(new.inputs[name])
        for name, kind in old.inputs.items()
    ):
        return False
    for (name, was), now in zip(old.elements.items(), new.elements.values(), strict=True):
        a, b, path = was.content, now.content, prefix + name
        if was.period != now.period or type(a) is not type(b):
            return False
        if a is b:
            continue
        if isinstance(a, Structure) and isinstance(b, Structure):
            if not _fits(a, b, f"{path}/", changed):
                return False
        elif isinstance(a, Block) and isinstance(b, Block):
            if (found := _compared(a, b)) == OTHER:
                return False
            if found or path in changed:
                changed[path] = b
    return True


def _compared(a: Block, b: Block) -> int:
    return max(
        _difference(vars(a).get(n), vars(b).get(n)) for n in (*outline(b).parameters, PERIOD)
    )


def _difference(a: Any, b: Any) -> int:
    """Only what can never change counts as the same, so a function or a list does not."""
    if type(a) is not type(b):
        return OTHER
    if isinstance(a, np.ndarray):
        if (a.shape, a.dtype) != (b.shape, b.dtype):
            return OTHER
        if a.flags.writeable or a.dtype.hasobject:
            return NUMBERS
        same = a is b or a.tobytes() == b.tobytes()
        return SAME if same else NUMBERS if a.dtype.kind == "f" else OTHER
    if isinstance(a, float):
        return SAME if a.hex() == b.hex() else NUMBERS
    if isinstance(a, str | int | None):
        return SAME if a == b else OTHER
    if isinstance(a, tuple):
        if set(map(type, a + b)) == {str}:
            return SAME if a == b else OTHER
        return max(map(_difference, a, b), default=SAME) if len(a) == len(b) else OTHER
    if isinstance(a, Grid):
        return SAME if a is b else OTHER
    if isinstance(a, Fault | LoadStep | Trip):
        return SAME if a == b else NUMBERS
    if isinstance(a, LinearModel):
        return max(_difference(vars(a)[f.name], vars(b)[f.name]) for f in dataclasses.fields(a))
    return NUMBERS if a is b or callable(a) else OTHER
