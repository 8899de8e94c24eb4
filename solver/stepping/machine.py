"""The changing part of a simulation: memory, random streams and the place reached."""

import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridloop import checks
from gridloop.solver.errors import DivergenceError, SimulationError
from gridloop.solver.planning.layout import BITS
from gridloop.solver.planning.sequence import MOVE
from gridloop.solver.planning.streams import stream_key
from gridloop.solver.stepping import faults
from gridloop.solver.stepping.engines import Engine
from gridloop.solver.stepping.loop import (
    BETWEEN_STEPS,
    BUDGET,
    DIVERGED,
    END_RUN,
    LANE,
    ROW,
    RUN,
    STEP,
    fields_of,
)
from gridloop.solver.stepping.tape import Tape
from gridloop.solver.stepping.threads import one_blas_thread

_SLICE = 0.05  # seconds in the loop between chances to notice Ctrl-C


class Lost(NamedTuple):
    """A run that has stopped early. `row` is its place among the machine's runs."""

    row: int
    error: SimulationError
    given_up: bool = False


class Machine:
    """Steps a program, a run in each lane, and records onto a tape. Each thread needs its own."""

    def __init__(
        self, engine: Engine, seed: int, tape: Tape, timer: int = 0, numbers: Sequence[int] = ()
    ) -> None:
        """With `numbers`, the runs from 0 on are those runs: in their noise, and in errors."""
        self.program, self.tape, self._numbers = engine.program, tape, numbers
        fields = fields_of(self.program, tape, numbers)
        self.memory, self.cursor, self.twins = fields["words"], fields["cursor"], fields["twins"]
        self._keys, self._operations = fields["keys"], fields["operations"]
        self.place = self.cursor.data  # the same, and quicker for Python to read
        self.swamped = fields["swamped"]
        self.spent = np.zeros((len(self._operations) + 3, 2), np.int64)
        self._budget, self._diverged = 16, False
        self.reseed(seed)
        if timer:
            clock = {"timer": checks.frozen(timer, np.int64), "last": np.zeros(1, np.int64)}
            fields.update(clock, spent=self.spent)
        self._advance = engine.link(self.memory, fields)
        # Limiting BLAS costs as much as a small step, and asking whether to do so costs more.
        if tape.runs or engine.may_call_blas:
            self._advance = one_blas_thread(self._advance)

    def reseed(self, seed: int) -> None:
        """Take another seed, from the next run that begins."""
        for key, (path, index) in zip(self._keys, self.program.streams, strict=True):
            key[:] = stream_key(seed, path, index)

    def follow(self, other: "Machine") -> None:
        """Come to the point that another machine of the same program has reached."""
        self.memory[:], self.cursor[:], self.twins[:] = other.memory, other.cursor, other.twins
        self._keys[:] = other._keys

    def skip(self, rows: list[int]) -> None:
        """Make these operations do nothing."""
        self._operations[rows, :3] = 1, MOVE, 0

    def begin(self, runs: range) -> None:
        self.cursor[[RUN, STEP, ROW, LANE, END_RUN]] = runs.start, 0, BETWEEN_STEPS, 0, runs.stop

    def run(self, runs: range, patient: bool = False) -> Iterator[int | Lost]:
        """Do these runs, yielding the steps done in each short slice, and each divergence.

        If it is `patient`, a run that the solver gives up counts as one too.

        Errors come in the order of their runs, as if one run were done after another.
        """
        cursor, waiting = self.cursor, list[Lost]()
        self.begin(runs)
        while cursor[RUN] < runs.stop:
            before = self._reached()
            if errors := self.advance_briefly(self.tape.steps * len(runs)):
                self._go_on_without([lost.row - cursor[RUN] for lost in errors])
            waiting = sorted(waiting + errors, key=lambda lost: lost.row)
            while waiting and waiting[0].row < cursor[RUN] + min(self._alive(), default=0):
                lost = waiting.pop(0)
                if not isinstance(lost.error, DivergenceError) and not (patient and lost.given_up):
                    raise lost.error
                self._diverged = True
                yield lost
            yield self._reached() - before

    def advance_briefly(self, most: int) -> list[Lost]:
        """Take at most so many steps, and no more than fit in a short time. Stops at an error."""
        cursor, started = self.place, time.perf_counter()
        cursor[BUDGET] = budget = min(self._budget, most)
        cursor[DIVERGED] = 0
        try:
            self._advance()
        except Exception as error:
            return self._failures(error)
        if cursor[DIVERGED]:
            return self._divergences()
        if budget == self._budget:
            pace = budget / max(time.perf_counter() - started, 1e-9)
            self._budget = max(1, min(int(pace * _SLICE), 8 * budget, 1 << 24))
        return []

    def cautions(self) -> list[str]:
        """What makes the results of the finished runs doubtful."""
        found = self.program.cautions + self.program.misfits(self.tape.steps)
        found += self.program.ceilings.cautions(self.swamped)
        return found + (faults.suspicions(self.program.netlist) if self._diverged else [])

    def _reached(self) -> int:
        run, step, end = (int(self.cursor[name]) for name in (RUN, STEP, END_RUN))
        return run * self.tape.steps + step * min(len(self.twins), end - run)

    def _alive(self) -> list[int]:
        if self.cursor[STEP] == 0 and self.cursor[ROW] == BETWEEN_STEPS:
            return []
        return [lane for lane, twin in enumerate(self.twins.tolist()) if lane == twin]

    def _failures(self, error: Exception) -> list[Lost]:
        """A kernel in lanes takes one path for all its runs, so it fails for all, unless the
        error names its `lane`. The other runs then take the step again.
        """
        run, step, row, lane = (int(self.cursor[name]) for name in (RUN, STEP, ROW, LANE))
        call = next((call for call in self.program.calls if call.row == row), None)
        if call is None:
            raise error
        if call.path not in self.program.layout.lanes:
            lanes, self.cursor[LANE] = [lane], lane + 1
        elif "lane" in vars(error):
            lanes = [int(self.twins[vars(error)["lane"]])]
        else:
            lanes = self._alive()
        given = self.program, self.memory, call, error
        return [
            Lost(run + i, faults.failure(*given, i, step, self._number(run + i))) for i in lanes
        ]

    def _divergences(self) -> list[Lost]:
        layout, run, step = self.program.layout, int(self.cursor[RUN]), int(self.cursor[STEP])
        if (row := self.cursor[ROW]) != self.program.first_update:
            helper = self.program.owners[row]
            lost = {
                run + i: faults.unfinished(
                    self.program, self.memory, helper, i, step, self._number(run + i)
                )
                for i in self._alive()
            }
            return [Lost(row, error, True) for row, error in lost.items() if error]
        bad = set()
        for region, (start, end) in enumerate(itertools.pairwise(layout.regions)):
            values = self.memory[start:end].view(np.int64 if region == BITS else np.float64)
            bad.update(self._owners[start:end][faults.forbidden(values, region)].tolist())
        found = {
            run + i: faults.bad_signal(
                layout, self.memory, self.program.order, i, step, self._number(run + i)
            )
            for i in bad.intersection(self._alive())
        }
        errors = [Lost(row, error) for row, error in found.items() if error]
        assert errors, "a lane with no run of its own differs from its twin"
        return errors

    def _go_on_without(self, lanes: list[int]) -> None:
        layout, cursor = self.program.layout, self.cursor
        alive = [lane for lane in self._alive() if lane not in lanes]
        if not alive:
            self.begin(range(min(cursor[RUN] + layout.width, cursor[END_RUN]), cursor[END_RUN]))
            return
        dead = [lane for lane in range(layout.width) if lane not in alive]
        self.twins[dead] = alive[0]
        self.memory[: len(self._owners)][np.isin(self._owners, dead)] = 0
        rows = self.memory.reshape(-1, layout.width)
        rows[self._in_lanes[:, None], dead] = rows[self._in_lanes, alive[0], None]
        for parameter in self.program.per_lane:
            parameter.rows[dead] = parameter.rows[alive[0]]

    def _number(self, row: int) -> int:
        return self._numbers[row] if self._numbers else row

    @functools.cached_property
    def _owners(self) -> checks.Array:
        """The lane of each word of the outputs."""
        layout = self.program.layout
        owners = np.zeros(layout.size, np.int64)
        for slot, lane in itertools.product(layout.signals.values(), range(1, layout.width)):
            slot._replace(dtype=np.int64, writable=True).view(owners, lane)[...] = lane
        return owners[: layout.regions[-1]]

    @functools.cached_property
    def _in_lanes(self) -> checks.Array:
        layout = self.program.layout
        return (
            np.concatenate([np.arange(*ends, layout.width) for ends in layout.in_lanes])
            // layout.width
        )
