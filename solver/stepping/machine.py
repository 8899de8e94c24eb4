"""The changing part of a simulation: memory, random streams and the place reached."""

import time
from collections.abc import Iterator

import numpy as np

from gridloop import checks
from gridloop.diagrams.ports import Port
from gridloop.solver.errors import DivergenceError, SimulationError
from gridloop.solver.planning.layout import (
    BITS,
    BITS_OR_NAN,
    FINITE,
    NOT_INFINITE,
    NOT_NAN,
    region_of,
)
from gridloop.solver.planning.program import table
from gridloop.solver.stepping import loop
from gridloop.solver.stepping.engines import Engine
from gridloop.solver.stepping.streams import stream_key
from gridloop.solver.stepping.tape import Tape
from gridloop.solver.stepping.threads import one_blas_thread

_SLICE = 0.05  # seconds in the loop between chances to notice Ctrl-C


class Machine:
    """Steps a program and records onto a tape. Each thread needs its own."""

    def __init__(self, engine: Engine, seed: int, tape: Tape, timer: int = 0) -> None:
        program, layout = engine.program, engine.program.layout
        self.program, self.tape = program, tape
        self.memory = _apart(layout.size)
        self.streams = _apart(4 * len(program.streams)).view(np.uint64).reshape(-1, 4)
        self.cursor = _apart(9)
        self.swamped = np.zeros(len(program.ceilings.ports), np.int64)
        self.cursor[[loop.FIRST_RUN, loop.STEPS]] = tape.runs.start, tape.steps
        self.spent = np.zeros((len(program.noises) + len(program.operations) + 3, 2), np.int64)
        self._budget = 16
        keys = [stream_key(seed, path, index) for path, index in program.streams]
        fields = {
            "cursor": self.cursor,
            "words": self.memory,
            "values": self.memory.view(np.float64),
            "initial": layout.initial,
            "regions": np.array(layout.regions, np.int64),
            "dt": checks.frozen(program.netlist.dt),
            "clocks": table(list(layout.clocks.items()), 2),
            "noises": program.noises,
            "keys": np.array(keys, np.uint64).reshape(-1, 3),
            "streams": self.streams,
            "operations": program.operations.copy(),
            "first_update": checks.frozen(program.first_update, np.int64),
            "noisy": program.ceilings.offsets,
            "ceilings": program.ceilings.levels,
            "swamped": self.swamped,
            **tape.fields,
        }
        if timer:
            clock = {"timer": checks.frozen(timer, np.int64), "last": np.zeros(1, np.int64)}
            fields.update(clock, spent=self.spent)
        self._advance = engine.link(self.memory, fields, [c.row for c in program.calls])

    def run(self, runs: range) -> Iterator[int | DivergenceError]:
        """Do these runs, yielding the steps done in each short slice, and each divergence."""
        cursor, steps = self.cursor, self.tape.steps
        cursor[[loop.RUN, loop.STEP, loop.END_RUN]] = runs.start, 0, runs.stop
        while cursor[loop.RUN] < runs.stop:
            before = self._reached()
            try:
                self.advance_briefly(steps * len(runs))
            except DivergenceError as error:
                yield error
                cursor[[loop.RUN, loop.STEP]] = error.run + 1, 0
            yield self._reached() - before

    def advance_briefly(self, most: int) -> None:
        """Take at most so many steps, and no more than fit in a short time."""
        before, started = self._reached(), time.perf_counter()
        self._step(min(self._budget, most))
        pace = (self._reached() - before) / max(time.perf_counter() - started, 1e-9)
        self._budget = max(1, min(int(pace * _SLICE), 8 * self._budget, 1 << 24))

    def cautions(self) -> list[str]:
        """What makes the results of the finished runs doubtful."""
        return self.program.cautions + self.program.ceilings.cautions(self.swamped)

    def _reached(self) -> int:
        return int(self.cursor[loop.RUN]) * self.tape.steps + int(self.cursor[loop.STEP])

    def _step(self, steps: int) -> None:
        self.cursor[loop.BUDGET], self.cursor[loop.DIVERGED] = steps, 0
        try:
            with one_blas_thread:
                self._advance()
        except Exception as error:
            raise self._failure(error) from error
        if self.cursor[loop.DIVERGED]:
            divergence = self._divergence(self.program.order)
            assert divergence is not None
            raise divergence

    def _failure(self, error: Exception) -> SimulationError:
        program = self.program
        call = next(call for call in program.calls if call.row == self.cursor[loop.CALL])
        # Signals are checked once a step, so a block may have choked on a NaN from upstream.
        if divergence := self._divergence(program.order[: program.order.index(call.path)]):
            return divergence
        step, run = int(self.cursor[loop.STEP]), int(self.cursor[loop.RUN])
        return SimulationError(
            f"Block {call.path!r} failed in {call.phase} at step {step} of run {run}: "
            f"{type(error).__name__}: {error}",
            call.path, step, run,
        )  # fmt: skip

    def _divergence(self, order: list[str]) -> SimulationError | None:
        """The first output, in the order computed, that holds what it must not."""
        layout = self.program.layout
        step, run = int(self.cursor[loop.STEP]), int(self.cursor[loop.RUN])
        for path in order:
            for name, declared in layout.netlist.bindings[path].ports.outputs.items():
                port = Port(path, name)
                values = layout.signals[port].view(self.memory)
                region = region_of(
                    layout.netlist.bindings[path].block, layout.type_of(port), declared
                )
                if (
                    region in (BITS, BITS_OR_NAN)
                    and (odd := values[abs(values * (values - 1.0)) > 0]).size
                ):
                    return SimulationError(
                        f"{port} is {layout.type_of(port)}, but held {odd[0]:g} at step {step} of "
                        f"run {run}. Write only 0 and 1, or declare the port as Real.",
                        path, step, run,
                    )  # fmt: skip
                nan = region in (FINITE, NOT_NAN) and np.isnan(values).any()
                if nan or (region in (FINITE, NOT_INFINITE) and np.isinf(values).any()):
                    return DivergenceError(
                        f"{port} became {'NaN' if nan else 'infinite'} at step {step} of run "
                        f"{run}. Check block {path!r}, and whether its loop is stable.",
                        path, step, run,
                    )  # fmt: skip
        return None


def _apart(words: int) -> checks.Array:
    """Zeros that share no cache line with another thread's arrays, which would slow both."""
    return np.zeros(words + 32, np.int64)[16 : 16 + words]
