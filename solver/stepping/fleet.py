"""The engines for runs whose diagrams differ in their numbers."""

from collections.abc import Iterator, Sequence

from gridloop.diagrams.netlist import Netlist
from gridloop.solver.compiling.kernel import WIDTH, PerLane
from gridloop.solver.planning.fleet import Member, member_of, with_members
from gridloop.solver.planning.program import Call, Program
from gridloop.solver.planning.recent import program_of
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.engines import CompiledEngine, Engine, compile_all

_FEWEST = 4  # that are worth a vector, since each would also need a plan of its own


def engines_for(
    usual: Engine, netlists: Sequence[Netlist], engine: str, steps: int
) -> Iterator[tuple[list[int], Engine]]:
    """Each engine with the indices of the netlists that it runs, in the order of its lanes.

    Those that do not fit the usual plan try the plan of the first of them, and so on.
    """
    waiting, program = list(range(len(netlists))), usual.program
    while program.layout.lanes and len(waiting) >= _FEWEST:
        found = {i: member for i in waiting if (member := member_of(program, netlists[i]))}
        if len(found) >= _FEWEST:
            yield list(found), _side_by_side(program, list(found.values()))
            waiting = [i for i in waiting if i not in found]
        elif program is not usual.program:
            break
        if len(waiting) >= _FEWEST:
            program = prepare(netlists[waiting[0]], engine, steps, WIDTH).program
    for i in waiting:
        yield [i], prepare(netlists[i], engine, steps)


def _side_by_side(program: Program, members: list[Member]) -> Engine:
    joined = with_members(program, members)
    pairs = zip(joined.calls, program.calls, strict=True)
    calls = [
        new
        for new, old in pairs
        if new.kernel is not old.kernel and new.path in program.layout.lanes
    ]
    apart = {call.path for call in calls if not _may_try(call)}
    calls = [call for call in calls if call.path not in apart]
    found = compile_all((call.kernel.code, call.kernel.signature) for call in calls)
    for _, path, _, kernel in calls:
        if isinstance(entry := found[kernel.code, kernel.signature], Exception):
            apart.add(path)
        elif entry.result is None:
            kernel.entry = entry
    if apart:  # these blocks take a path from their parameters, and are called lane by lane
        lanes = set(program.layout.lanes) - apart
        joined = with_members(program_of(program.iterations.netlist, lanes), members)
    return CompiledEngine(joined)


def _may_try(call: Call) -> bool:
    """`narrow` reads parameters as plain numbers, and lanes hold only whole words."""
    arrays = (value.array for value in call.kernel.values.values() if isinstance(value, PerLane))
    plain = all(array.dtype.kind in "fi" and array.itemsize == 8 for array in arrays)
    return plain and "narrow" not in call.kernel.code.reach.globals
