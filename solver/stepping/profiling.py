"""Time per block."""

import ctypes
import sys
from typing import Any

import numpy as np

from gridloop.solver.stepping.loop import EMPTY
from gridloop.solver.stepping.machine import Machine


def timer() -> int:
    """The address of C's `timespec_get`, which compiled code can call on any platform."""
    windows = sys.platform == "win32"
    function = (
        ctypes.CDLL("ucrtbase")._timespec64_get if windows else ctypes.CDLL(None).timespec_get
    )
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


def table(machines: list[Machine], steps: int) -> Any:
    """Each block's time, with its noise's, and less the cost of measuring. The slowest is first."""
    import pandas as pd

    program = machines[0].program
    nanoseconds, counts = np.sum([machine.spent for machine in machines], axis=0).T
    net = np.maximum(nanoseconds - counts * (nanoseconds[EMPTY] / counts[EMPTY]), 0)[:EMPTY]
    owners = [*program.owners, "(checks and recording)"]
    seconds = pd.Series(net / 1e9, pd.Index(owners, name="block")).groupby("block").sum()
    seconds = seconds.sort_values(ascending=False)
    types = {path: type(node.block).__name__ for path, node in program.netlist.nodes.items()}
    columns = {
        "type": [types.get(path, "") for path in seconds.index],
        "seconds": seconds,
        "microseconds a step": seconds * 1e6 / steps,
        "share": seconds / (seconds.sum() or 1),
        "lanes": [path in program.layout.lanes for path in seconds.index],
    }
    return pd.DataFrame(columns)
