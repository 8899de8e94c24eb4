"""What to tell the user about a run that went wrong."""

import numpy as np

from gridloop.blocks.declaring.declarations import Path, Unknown
from gridloop.blocks.declaring.outline import fact
from gridloop.checks import Array
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.solver.errors import DivergenceError, SimulationError
from gridloop.solver.iterating.events import BUSY
from gridloop.solver.iterating.iteration import FAILED
from gridloop.solver.planning.iterations import loop_name
from gridloop.solver.planning.layout import (
    BITS,
    BITS_OR_NAN,
    COVARIANCES,
    FINITE,
    NOT_INFINITE,
    NOT_NAN,
    Layout,
    region_of,
)
from gridloop.solver.planning.program import Call, Program


def failure(
    program: Program, memory: Array, call: Call, error: Exception, lane: int, step: int, run: int
) -> SimulationError:
    # Signals are checked once a step, so a block may have choked on a NaN from upstream.
    upstream = program.order[: program.order.index(call.path)]
    found = bad_signal(program.layout, memory, upstream, lane, step, run) or SimulationError(
        f"Block {call.path!r} failed in {call.phase} at step {step} of run {run}: "
        f"{type(error).__name__}: {error}",
        call.path, step, run,
    )  # fmt: skip
    found.__cause__ = error
    return found


def unfinished(
    program: Program, memory: Array, helper: str, lane: int, step: int, run: int
) -> SimulationError | None:
    """Why the integrator, or the solver of a loop, gave up in this lane."""
    layout, iterations = program.layout, program.iterations
    if layout.slots[helper]["verdict"].view(memory, lane)[0] != FAILED:
        return None
    when = f"at step {step} of run {run}"
    if island := iterations.islands.get(helper):
        own = {name: slot.view(memory, lane) for name, slot in layout.slots[helper].items()}
        owners = iterations.owners(iterations.states(island.continuous))
        owners += iterations.owners(iterations.parts(island.continuous, Path), 5)
        path = (owners or island.continuous)[int(own["accuracy.culprit"][0])]
        cause = "It switches without end, or rings a million times as fast as dt."
        subject = f"Block {path!r} cannot be integrated accurately {when}."
        if own["events.cuts"][0] > BUSY:
            path = iterations.owners(iterations.crossings(island))[int(own["events.culprit"][0])]
            cause = f"Block {path!r} switches without end."
        return SimulationError(
            f"{subject} {cause} Give a switch a small linear zone or hysteresis, leave out the "
            "fastest resonance or delay, or use a smaller dt.",
            path, step, run,
        )  # fmt: skip
    loop = next(group for group in iterations.groups if loop_name(group) == helper)
    path = iterations.parts(loop, Unknown)[0].path
    found = bad_signal(
        layout, memory, iterations.order[: iterations.order.index(loop[0])], lane, step, run
    )
    return found or SimulationError(
        f"The loop {' -> '.join([*loop, loop[0]])} has no solution {when}, or none that could be "
        f"found. Check its signs and its jumps, or give {path!r} a better guess.",
        path, step, run,
    )  # fmt: skip


def suspicions(netlist: Netlist) -> list[str]:
    """What may be the reason for a divergence."""
    found = ((path, fact(binding.block, "suspicion")) for path, binding in netlist.bindings.items())
    return [f"Block {path!r} {suspicion}" for path, suspicion in found if suspicion][:1]


def bad_signal(
    layout: Layout, memory: Array, order: list[str], lane: int, step: int, run: int
) -> SimulationError | None:
    """The first output of these blocks that holds what it must not."""
    for path in order:
        binding = layout.netlist.bindings[path]
        for name, declared in binding.ports.outputs.items():
            port = Port(path, name)
            values, signal = layout.signals[port].view(memory, lane), layout.type_of(port)
            region = region_of(binding.block, signal, declared)
            if not (bad := values[forbidden(values, region)]).size:
                continue
            if region in (BITS, BITS_OR_NAN):
                return SimulationError(
                    f"{port} is {signal}, but held {bad[0]:g} at step {step} of run {run}. "
                    "Write only 0 and 1, or declare the port as Real.",
                    path, step, run,
                )  # fmt: skip
            return DivergenceError(
                f"{port} became {'NaN' if np.isnan(bad).any() else 'infinite'} at step {step} of "
                f"run {run}. Check block {path!r}, and whether its loop is stable."
                + "".join(f" {suspicion}" for suspicion in suspicions(layout.netlist)),
                path, step, run,
            )  # fmt: skip
    return None


def forbidden(values: Array, region: int) -> Array:
    if region in (BITS, BITS_OR_NAN):
        return np.asarray((values != 0) & (values != 1) & ~np.isnan(values))
    nan, inf = (region in (COVARIANCES, FINITE, other) for other in (NOT_NAN, NOT_INFINITE))
    return np.asarray((np.isnan(values) & nan) | (np.isinf(values) & inf))
