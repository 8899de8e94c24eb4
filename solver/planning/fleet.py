"""Runs that differ in their numbers, as one program with a value of each for every lane."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring.outline import fact, outline
from gridloop.blocks.declaring.traits import lasting
from gridloop.diagrams.netlist import Netlist
from gridloop.solver.compiling.attributes import Fixed, attribute
from gridloop.solver.compiling.kernel import WIDTH, Kernel, PerLane
from gridloop.solver.compiling.reach import Reach
from gridloop.solver.planning.iterations import states_timing
from gridloop.solver.planning.layout import preparing
from gridloop.solver.planning.program import Program, reviewed

_REVIEWED = "delay", "repeats", "transparent", "routes"  # the facts that decide what is held


class Member(NamedTuple):
    """How one run differs from a program's own: by path and name, its values and its starts."""

    values: dict[tuple[str, str], Any]
    starts: dict[tuple[str, str], Any]


def member_of(program: Program, netlist: Netlist) -> Member | None:
    """None if it needs a program of its own."""
    old, member = program.iterations.netlist, Member({}, {})
    if not old.is_wired_like(netlist):
        return None
    changed = [path for path, new in netlist.bindings.items() if new is not old.bindings[path]]
    review = False
    for path in changed:
        was, now = old.bindings[path], netlist.bindings[path]
        with preparing(path):
            if now.form != was.form or not _note(member, path, now.block, program.parameters[path]):
                return None
            for state in lasting(now.block):
                if not _same(now.initial(state), was.initial(state)):
                    member.starts[path, state.name] = now.initial(state)
            stated = (name for name in _REVIEWED if name in outline(now.block).facts)
            review = review or any(
                repr(fact(now.block, n)) != repr(fact(was.block, n)) for n in stated
            )
    if review and reviewed(netlist)[:2] != program.timing:
        return None
    if any(states_timing(netlist.bindings[path].block) for path in changed):
        for path, (corners, longest) in program.iterations.timings(netlist).items():
            for name, value in ("corners", corners), ("longest", np.array(longest)):
                if not _same(value, program.parameters[path][name]):
                    member.values[path, name] = value
    return member


def _note(member: Member, path: str, block: Any, usual: Mapping[str, Any]) -> bool:
    """Whether the block's kernels can take its values."""
    for name, old in usual.items():
        new = attribute(block, name)
        if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
            if (new.shape, new.dtype) != (old.shape, old.dtype):
                return False
            if not _same(new, old):
                member.values[path, name] = new
        elif type(old) is not type(new) or not (old == new or _same_code(old, new)):
            return False
    return True


def _same(a: Any, b: Any) -> bool:
    return a is b or a.tobytes() == b.tobytes()


def _same_code(a: Any, b: Any) -> bool:
    return isinstance(a, Fixed) and Reach().follow(a.value).digest == Reach().follow(b.value).digest


def with_members(program: Program, members: Sequence[Member]) -> Program:
    """A lane with no member of its own repeats the first."""
    members = [*members, *[members[0]] * (WIDTH - len(members))]
    new, lanes = copy.copy(program), program.layout.lanes
    own: dict[str, dict[str, PerLane]] = {}
    for path, name in {key for member in members for key in member.values}:
        usual = program.parameters[path][name]
        rows = _padded([member.values.get((path, name), usual) for member in members])
        own.setdefault(path, {})[name] = PerLane.of(rows, path in lanes)
    new.per_lane = [array for arrays in own.values() for array in arrays.values()]
    new.calls = [
        call._replace(kernel=_with(call.kernel, own[call.path]))
        if call.path in own and call.phase != "noise"
        else call
        for call in program.calls
    ]
    if any(member.starts for member in members):
        new.layout = layout = program.layout.revised(program.netlist, ())
        for lane, member in enumerate(members):
            for (path, name), value in member.starts.items():
                layout.slots[path][name].of_all(layout.initial, WIDTH)[lane] = value.ravel()
    return new


def _with(kernel: Kernel, arrays: Mapping[str, PerLane]) -> Kernel:
    if kernel.values.keys().isdisjoint(arrays):
        return kernel
    values = {name: arrays.get(name, value) for name, value in kernel.values.items()}
    return dataclasses.replace(kernel, values=values, entry=None)


def _padded(rows: list[Any]) -> Any:
    """Only an integrator's corners differ in number. Its list ends with infinity."""
    size = max(row.size for row in rows)
    return np.array([r if r.size == size else np.pad(r, (0, size - r.size), "edge") for r in rows])
