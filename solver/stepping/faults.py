"""What to tell the user about a run that went wrong."""

import numpy as np

from gridloop.checks import Array
from gridloop.diagrams.ports import Port
from gridloop.solver.errors import DivergenceError, SimulationError
from gridloop.solver.planning.layout import (
    BITS,
    BITS_OR_NAN,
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
                f"run {run}. Check block {path!r}, and whether its loop is stable.",
                path, step, run,
            )  # fmt: skip
    return None


def forbidden(values: Array, region: int) -> Array:
    if region in (BITS, BITS_OR_NAN):
        return np.asarray((values != 0) & (values != 1) & ~np.isnan(values))
    nan, inf = region in (FINITE, NOT_NAN), region in (FINITE, NOT_INFINITE)
    return np.asarray((np.isnan(values) & nan) | (np.isinf(values) & inf))
