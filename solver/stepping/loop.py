"""The stepping loop. Like any kernel it is written once, and both engines run it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.kernels.linalg import move
from gridloop.checks import Array
from gridloop.solver.iterating.iteration import AGAIN
from gridloop.solver.planning.layout import (
    BITS,
    BITS_OR_NAN,
    FINITE,
    NOT_INFINITE,
    NOT_NAN,
    UNCHECKED,
)
from gridloop.solver.planning.program import Program, table
from gridloop.solver.planning.sequence import COPY, MOVE, REPEAT, RESCALE, UNCOMPILED
from gridloop.solver.planning.streams import start
from gridloop.solver.stepping.tape import Tape

U = np.uint64  # an unsigned index spares the test for a negative one

# The cursor: where the loop stands, and how far it may go. RUN is the run in the first lane.
RUN, STEP, ROW, LANE, FIRST_RUN, END_RUN, STEPS, BUDGET, DIVERGED = range(9)
BETWEEN_STEPS = -1  # as a row
# Time is charged to each operation, and to these: the loop's own work, a measurement of nothing,
# and the time outside the loop.
REST, EMPTY, IDLE = -3, -2, -1


class Loop:
    """The attributes that `advance` sees. Offsets count 8-byte words, and a place is a `Slot`'s.

    A row of `operations` is one of:
        every, entry, table, the bytes to the next lane's table or else 0
        every, MOVE, size, the offset to, the offset from
        every, COPY, size, the place to, the place from
        every, EXPIRE, size, the place, the steps between new values
        every, RESCALE, 1, the place, a factor, a divisor
        1, REPEAT, the row to go back to, the place of the verdict
    """

    cursor: Array
    words: Array  # the memory as integers
    values: Array  # the same memory as floats
    initial: Array  # the start of the memory, as each run finds it
    # A lane with no run of its own repeats the run of its twin, so that it stays finite.
    twins: Array
    regions: Array
    diagonals: Array  # offsets of values in lanes, which stand for the region of covariances
    dt: float
    clocks: Array  # (every, offset of the step count and the time)
    streams: Array  # places
    keys: Array
    numbers: Array  # the run whose noise each lane draws, if that is not its own
    seeding: Array  # room for one stream
    operations: Array
    first_update: int  # the row at which the update phase starts
    traces: Array  # (size, place, position on `tape`), recorded at each step
    bit_traces: Array  # likewise, on `bit_tape`
    finals: Array  # likewise on `tape`, recorded at the end of each run
    noisy: Array  # the offsets of values that must end a run below their `ceilings`
    ceilings: Array
    swamped: Array  # 1 for each that did not
    tape: Array
    bit_tape: Array
    fault: Array  # the address of the message of a library kernel that has raised
    call: Callable[[Any, Any, Array], None]

    def advance(self) -> None:
        """Take steps until the budget is spent, the runs are done or a signal diverges."""
        cursor = self.cursor
        run, k, steps = cursor[RUN], cursor[STEP], cursor[STEPS]
        self.charge(IDLE)
        while cursor[BUDGET] > 0:
            first = cursor[ROW]
            if first == BETWEEN_STEPS:
                first = cursor[ROW] = 0
                if k == 0:
                    self.reset(run)
                self.tick(k)
            if not self.operate(first, k):
                cursor[DIVERGED] = 1
                return
            self.record(run - cursor[FIRST_RUN], k, steps)
            k, cursor[BUDGET] = k + 1, cursor[BUDGET] - 1
            if k == steps:
                for i in range(len(self.noisy)):
                    self.swamped[i] |= abs(self.values[self.noisy[i]]) > self.ceilings[i]
                run, k = min(run + len(self.twins), cursor[END_RUN]), 0
            cursor[RUN], cursor[STEP], cursor[ROW] = run, k, BETWEEN_STEPS
            self.charge(REST)
            self.charge(EMPTY)
            if run == cursor[END_RUN]:
                return

    def reset(self, run: int) -> None:
        for i in range(len(self.initial)):
            self.words[i] = self.initial[i]
        for lane in range(len(self.twins)):
            self.twins[lane] = lane if run + lane < self.cursor[END_RUN] else 0
            number = run + self.twins[lane]
            number = self.numbers[number] if len(self.numbers) else number
            for i in range(len(self.streams)):
                start(self.seeding.view(U), self.keys[i], number)
                offset = self.streams[i, 0] + lane * self.streams[i, 2]
                _move(self.words, offset, self.streams[i, 1], self.seeding, 0, 1, 4)

    def tick(self, k: int) -> None:
        clocks = self.clocks
        for i in range(len(clocks)):
            every, offset = clocks[i, 0], U(clocks[i, 1])
            self.words[offset] = k if every == 1 else k // every
            self.values[offset + U(1)] = k * self.dt

    def operate(self, first: int, k: int) -> bool:
        """Do the rest of the step, from this row and the cursor's lane. False if a run is lost."""
        cursor, table, following = self.cursor, self.operations, first
        while following <= len(table):
            row, following = following, following + 1
            cursor[ROW], i = row, U(row)
            if row == self.first_update:
                if self.diverged():
                    return False
                self.charge(REST)
            if row == len(table) or (table[i, 0] != 1 and not _is_due(k, table[i, 0])):
                continue
            if table[i, 1] >= 0 and not table[i, 3]:
                self.call(table[i, 1], table[i, 2], self.fault)
            elif table[i, 1] == MOVE:
                move(self.words, table[i, 3], table[i, 4], table[i, 2])
            elif table[i, 1] == REPEAT:
                verdict = self.verdict(table[i, 3], table[i, 5])
                if verdict > AGAIN:
                    return False
                following = table[i, 2] if verdict == AGAIN else following
            elif table[i, 1] == UNCOMPILED:
                return False
            elif table[i, 1] < 0:
                self.shift(table[i], k)
            else:
                for lane in range(cursor[LANE], len(self.twins)):
                    if self.twins[lane] == lane:
                        cursor[LANE] = lane
                        self.call(table[i, 1], table[i, 2] + lane * table[i, 3], self.fault)
                cursor[LANE] = 0
            self.charge(row)
        return True

    def verdict(self, offset: int, stride: int) -> float:
        """The worst of all runs."""
        worst = self.values[U(offset + self.twins[0] * stride)]
        for lane in range(1, len(self.twins)):
            worst = max(worst, self.values[U(offset + self.twins[lane] * stride)])
        return worst  # type: ignore[no-any-return]

    def shift(self, operation: Array, k: int) -> None:
        words, size, to, step = self.words, operation[2], operation[3], operation[4]
        origin, stride, apart, spacing = operation[6], operation[7], operation[5], operation[8]
        if operation[1] == COPY:
            for j in range(size):
                into, start = to + j * step, origin + j * stride
                for lane in range(len(self.twins)):
                    value = words[U(start + self.twins[lane] * spacing)]
                    words[U(into + lane * apart)] = value
            return
        for lane in range(len(self.twins)):
            into = to + lane * apart
            if operation[1] == RESCALE:
                self.values[into] = self.values[into] * operation[6] / operation[7]
            elif k % operation[6] >= operation[0]:
                for j in range(size):
                    self.values[into + j * step] = np.nan

    def record(self, run: int, k: int, steps: int) -> None:
        if len(self.traces) or len(self.bit_traces) or k == steps - 1:
            for lane in range(len(self.twins)):
                if self.twins[lane] == lane:
                    row = (run + lane) * steps + k
                    _record(self.tape, self.words, self.traces, lane, row)
                    _record(self.bit_tape, self.words, self.bit_traces, lane, row)
                    if k == steps - 1:
                        _record(self.tape, self.words, self.finals, lane, run + lane)

    def charge(self, account: int) -> None:
        """A `TimedLoop` puts the time since its last call on an account."""

    def diverged(self) -> bool:
        values, regions = self.values, self.regions
        bad = 0
        for offset in self.diagonals:
            for lane in range(len(self.twins)):
                bad += not abs(values[U(offset + lane)]) < np.inf
        for i in range(regions[FINITE], regions[NOT_NAN]):
            bad += not abs(values[U(i)]) < np.inf
        for i in range(regions[NOT_NAN], regions[NOT_INFINITE]):
            bad += np.isnan(values[U(i)])
        for i in range(regions[NOT_INFINITE], regions[BITS]):
            bad += abs(values[U(i)]) == np.inf
        for i in range(regions[BITS], regions[BITS_OR_NAN]):
            bad += self.words[U(i)] >> 1 != 0
        for i in range(regions[BITS_OR_NAN], regions[UNCHECKED]):
            bad += abs(values[U(i)] * (values[U(i)] - 1)) > 0
        return bad > 0


class TimedLoop(Loop):
    timer: int  # the address of a clock
    now: Callable[[int], int]  # reads it, in nanoseconds
    spent: Array  # for each account, its time and its number of measurements
    last: Array  # the latest reading

    def charge(self, account: int) -> None:
        now = self.now(self.timer)
        self.spent[account, 0] += now - self.last[0]
        self.spent[account, 1] += 1
        self.last[0] = now


def _is_due(k: int, every: int) -> bool:
    return (k if k < every else k % every) == 0  # a division is slow


def _record(tape: Array, words: Array, traces: Array, lane: int, row: int) -> None:
    for i in range(len(traces)):
        size, start = traces[i, 0], traces[i, 1] + lane * traces[i, 3]
        _move(tape, traces[i, 4] + row * size, 1, words, start, traces[i, 2], size)


def _move(
    target: Array, to: int, step: int, source: Array, start: int, stride: int, size: int
) -> None:
    for i in range(size):
        target[U(to + i * step)] = source[U(start + i * stride)]


def fields_of(program: Program, tape: Tape, numbers: Sequence[int] = ()) -> dict[str, Array]:
    """The attributes of a new `Loop`, with its own memory. Its `keys` are still to be filled."""
    layout = program.layout
    memory, cursor = _apart(layout.size), _apart(9)
    cursor[FIRST_RUN], cursor[STEPS] = tape.runs.start, tape.steps
    for port, flag in layout.unread.items():
        memory[flag] = layout.signals[port].offset not in tape.offsets
    return {
        "cursor": cursor,
        "words": memory,
        "values": memory.view(np.float64),
        "initial": layout.initial,
        "twins": _apart(layout.width),
        "regions": np.array(layout.regions, np.int64),
        "diagonals": np.array(layout.diagonals(), np.int64),
        "dt": checks.frozen(program.netlist.dt),
        "clocks": table(list(layout.clocks.items()), 2),
        "streams": table([slot.place for slot in program.streams.values()], 3),
        "keys": np.zeros((len(program.streams), 3), np.uint64),
        "fault": _apart(1),
        "numbers": checks.frozen(numbers, np.int64),
        "seeding": _apart(4),
        "operations": program.operations.copy(),
        "first_update": checks.frozen(program.first_update, np.int64),
        "noisy": program.ceilings.offsets,
        "ceilings": program.ceilings.levels,
        "swamped": np.zeros(len(program.ceilings.ports), np.int64),
        **tape.fields,
    }


def _apart(words: int) -> Array:
    """Zeros from the start of a cache line, which share none with another thread's arrays."""
    room = np.zeros(words + 40, np.int64)
    first = 16 + -room.ctypes.data % 64 // 8
    return room[first : first + words]
