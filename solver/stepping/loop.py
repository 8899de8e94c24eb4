"""The stepping loop. Like any kernel it is written once, and both engines run it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridloop.blocks.linalg import FEW
from gridloop.checks import Array
from gridloop.solver.planning.layout import BITS, BITS_OR_NAN, NOT_INFINITE, NOT_NAN, UNCHECKED
from gridloop.solver.planning.program import COPY, EXPIRE
from gridloop.solver.stepping.streams import fill_normal, fill_uniform, start

# The cursor: where the loop stands, and how far it may go.
RUN, STEP, CALL, FIRST_RUN, END_RUN, STEPS, BUDGET, DIVERGED, PART_WAY = range(9)
# Time is charged to each noise, then to each operation, and to these: the loop's own work, a
# measurement of nothing, and the time outside the loop.
REST, EMPTY, IDLE = -3, -2, -1


class Loop:
    """The attributes that `advance` sees. All offsets count 8-byte words.

    A row of `operations` is (every, entry, table, 0, 0) or (every, COPY, to, from, size),
    or (every, EXPIRE, where, steps between new values, size).
    """

    cursor: Array
    words: Array  # the memory as integers
    values: Array  # the same memory as floats
    initial: Array  # the start of the memory, as each run finds it
    regions: Array
    dt: float
    clocks: Array  # (every, offset of the step count and the time)
    noises: Array  # (every, offset, size, is uniform)
    keys: Array
    streams: Array
    operations: Array
    first_update: int  # the row at which the update phase starts
    traces: Array  # (offset, size, position on `tape`), recorded at each step
    bit_traces: Array  # likewise, on `bit_tape`
    finals: Array  # likewise on `tape`, recorded at the end of each run
    noisy: Array  # the offsets of values that must end a run below their `ceilings`
    ceilings: Array
    swamped: Array  # 1 for each that did not
    tape: Array
    bit_tape: Array
    call: Callable[[Any, Any], None]

    def advance(self) -> None:
        """Take steps until the budget is spent, the runs are done or a signal diverges."""
        cursor = self.cursor
        run, k, steps = cursor[RUN], cursor[STEP], cursor[STEPS]
        self.charge(IDLE)
        for _ in range(cursor[BUDGET]):
            cursor[PART_WAY] = 1
            if k == 0:
                self.reset(run)
            self.tick(k)
            self.operate(0, self.first_update, k)
            if self.diverged():
                cursor[DIVERGED] = 1
                return
            self.charge(REST)
            self.operate(self.first_update, len(self.operations), k)
            row = (run - cursor[FIRST_RUN]) * steps + k
            _record(self.tape, self.words, self.traces, row)
            _record(self.bit_tape, self.words, self.bit_traces, row)
            k += 1
            if k == steps:
                _record(self.tape, self.words, self.finals, run - cursor[FIRST_RUN])
                for i in range(len(self.noisy)):
                    self.swamped[i] |= abs(self.values[self.noisy[i]]) > self.ceilings[i]
                run, k = run + 1, 0
            cursor[RUN], cursor[STEP], cursor[PART_WAY] = run, k, 0
            self.charge(REST)
            self.charge(EMPTY)
            if run == cursor[END_RUN]:
                return

    def reset(self, run: int) -> None:
        _move(self.words, 0, self.initial, 0, len(self.initial))
        for i in range(len(self.noises)):
            start(self.streams[i], self.keys[i], run)

    def tick(self, k: int) -> None:
        """Set the clocks and draw the noise of step k."""
        clocks, noises = self.clocks, self.noises
        for i in range(len(clocks)):
            every, offset = clocks[i, 0], np.uint64(clocks[i, 1])
            self.words[offset] = k if every == 1 else k // every
            self.values[offset + np.uint64(1)] = k * self.dt
        for i in range(len(noises)):
            if noises[i, 0] == 1 or k % noises[i, 0] == 0:
                if noises[i, 3]:
                    fill_uniform(self.values, noises[i, 1], noises[i, 2], self.streams[i])
                else:
                    fill_normal(self.values, noises[i, 1], noises[i, 2], self.streams[i])
                self.charge(i)

    def operate(self, first: int, end: int, k: int) -> None:
        table = self.operations
        for row in range(first, end):
            i = np.uint64(row)
            if table[i, 0] != 1 and k % table[i, 0] != 0:
                continue
            if table[i, 1] == COPY:
                _move(self.words, table[i, 2], self.words, table[i, 3], table[i, 4])
            elif table[i, 1] == EXPIRE:
                for j in range(table[i, 4] if k % table[i, 3] >= table[i, 0] else 0):
                    self.values[table[i, 2] + j] = np.nan
            else:
                self.cursor[CALL] = row
                self.call(table[i, 1], table[i, 2])
            self.charge(len(self.noises) + row)

    def charge(self, account: int) -> None:
        """A `TimedLoop` puts the time since its last call on an account."""

    def diverged(self) -> bool:
        values, regions = self.values, self.regions
        bad = False
        for i in range(regions[NOT_NAN]):
            bad |= not abs(values[i]) < np.inf
        for i in range(regions[NOT_NAN], regions[NOT_INFINITE]):
            bad |= np.isnan(values[np.uint64(i)])
        for i in range(regions[NOT_INFINITE], regions[BITS]):
            bad |= abs(values[np.uint64(i)]) == np.inf
        for i in range(regions[BITS], regions[BITS_OR_NAN]):
            bad |= self.words[np.uint64(i)] >> 1 != 0
        for i in range(regions[BITS_OR_NAN], regions[UNCHECKED]):
            bad |= abs(values[np.uint64(i)] * (values[np.uint64(i)] - 1)) > 0
        return bad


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


def _record(tape: Array, words: Array, traces: Array, row: int) -> None:
    for i in range(len(traces)):
        _move(tape, traces[i, 2] + row * traces[i, 1], words, traces[i, 0], traces[i, 1])


def _move(target: Array, to: int, source: Array, start: int, size: int) -> None:
    # An unsigned index spares the test for a negative one, which would prevent vector moves.
    if size <= FEW:
        for i in range(min(size, FEW)):
            target[np.uint64(to + i)] = source[np.uint64(start + i)]
    else:
        for i in range(size):
            target[np.uint64(to + i)] = source[np.uint64(start + i)]
