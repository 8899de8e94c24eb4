"""The arrays that a batch of runs is recorded into."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.checks.memory import require_room
from gridloop.solver.compiling.kernel import Slot
from gridloop.solver.planning.program import table

_REMEDY = (
    "Name fewer ports in record=[...], or use experiments.ablate, whose metrics keep one number "
    "a run."
)


class Tape:
    """Room for `traces` at every step and `finals` at the end, of each of the runs.

    `arrays` has each under its key, with shape (runs, steps, ...) or (runs, ...).
    """

    def __init__(
        self,
        runs: range,
        steps: int,
        traces: Mapping[Any, Slot],
        finals: Mapping[Any, Slot] | None = None,
    ) -> None:
        self.runs, self.steps = runs, steps
        self.offsets = {slot.offset for slots in (traces, finals or {}) for slot in slots.values()}
        rows: dict[str, list[tuple[int, ...]]] = {"traces": [], "bit_traces": [], "finals": []}
        used = {np.int64: 0, np.int8: 0}
        places = {}
        for lead, slots in (((len(runs), steps), traces), ((len(runs),), finals or {})):
            for key, slot in slots.items():
                bits = len(lead) == 2 and slot.dtype is np.int64
                cell = np.int8 if bits else np.int64
                name = "bit_traces" if bits else "traces" if len(lead) == 2 else "finals"
                rows[name].append((slot.size, *slot.place, used[cell]))
                places[key] = cell, used[cell], lead + slot.shape, np.int8 if bits else slot.dtype
                used[cell] += math.prod(lead) * slot.size
        require_room("The recording", 8 * used[np.int64] + used[np.int8], _REMEDY)
        cells: dict[Any, Array] = {cell: np.empty(size, cell) for cell, size in used.items()}
        self.fields = {name: table(listed, 5) for name, listed in rows.items()}
        self.fields.update(tape=cells[np.int64], bit_tape=cells[np.int8])
        self.arrays: dict[Hashable, Array] = {
            key: cells[cell][start : start + math.prod(shape)].view(dtype).reshape(shape)
            for key, (cell, start, shape, dtype) in places.items()
        }
