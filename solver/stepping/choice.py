"""Which engine runs a diagram, and which of its blocks run in vector lanes."""

import contextlib

from gridloop import checks
from gridloop.blocks.declaring.outline import fact
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.pause import without_collections
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.errors import SimulationError, SlowBlockWarning, warn
from gridloop.solver.iterating.radau import Radau
from gridloop.solver.planning.program import Program
from gridloop.solver.planning.recent import program_of
from gridloop.solver.stepping.engines import (
    CompiledEngine,
    Engine,
    PythonEngine,
    compile_all,
    may_compile,
)
from gridloop.solver.stepping.machine import Machine
from gridloop.solver.stepping.tape import Tape

FEWEST_RUNS = WIDTH // 2  # with fewer, the empty lanes cost more than the others gain
_MOST_WORDS = 1 << 19  # of one run. Beyond it memory sets the pace, and lanes would only add to it.
_WIDEST = 40  # a matrix that fills vectors along its rows, and would overflow the cache in lanes
_REHEARSAL = 64  # steps


@without_collections()
def prepare(
    netlist: Netlist, engine: str, steps: int = 0, together: int = 1, seed: int = 0
) -> Engine:
    """For machines that each do so many runs together. With no `steps`, it is stepped by hand."""
    checks.choice("engine", engine, ("compiled", "python"))
    program = program_of(netlist)
    if steps:
        program.require_closed()
        program.require_steps(steps)
    if engine == "python" or not may_compile():
        return PythonEngine(program)
    wide = together >= FEWEST_RUNS and _suits_lanes(program)
    single = None
    if not wide or not all(call.kernel.code.reach.library for call in program.calls):
        single = CompiledEngine(program)
        warn(single.slow, SlowBlockWarning)
        # A callback may keep things in Python, and count on one run coming after another.
        wide = wide and not single.callbacks and _passes_audits(single, steps, seed)
    if wide and (lanes := _blocks_in_lanes(program)):
        return CompiledEngine(program_of(netlist, lanes))
    return single or CompiledEngine(program)


def _suits_lanes(program: Program) -> bool:
    implicit = (block for block in program.iterations.blocks.values() if isinstance(block, Radau))
    idle = sum(4 * block.size**2 for block in implicit)  # matrices that few runs touch
    reaches = {call.kernel.code.reach for call in program.calls}
    slots = (
        slot for own in program.layout.slots.values() for slot in own.values() if not slot.shared
    )
    return (
        program.layout.size - idle <= _MOST_WORDS
        and not any(len(slot.shape) > 1 and min(slot.shape[-2:]) > _WIDEST for slot in slots)
        and not any(reach.random or "print" in reach.globals for reach in reaches)
    )


def _passes_audits(single: CompiledEngine, steps: int, seed: int) -> bool:
    """Python cannot follow lanes, so it watches the start of a single run."""
    machine = Machine(single, seed, Tape(range(1), min(steps, _REHEARSAL), {}))
    with contextlib.suppress(SimulationError):  # the run itself will report it
        for _ in machine.run(range(1)):
            if all(audit.passed for audit in single.audits.values()):
                break
    return not any(audit.failed for audit in single.audits.values())


def _blocks_in_lanes(program: Program) -> set[str]:
    lanes = {
        path
        for path, node in program.netlist.nodes.items()
        if fact(node.block, "lanes") is not False
    }
    calls = [call for call in program.calls if call.path in lanes]
    keys = [(call.kernel.code, call.kernel.signature_in_lanes) for call in calls]
    found = compile_all(keys)
    lanes -= {
        c.path for c, key in zip(calls, keys, strict=True) if isinstance(found[key], Exception)
    }
    # Blocks in lanes read the time within a step where the integrator keeps it.
    return lanes if lanes.issuperset(program.iterations.islands) else set()
