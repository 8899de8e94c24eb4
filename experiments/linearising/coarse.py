"""The delay margin of a continuous plant that is sampled only a few times in a swing.

Part of a step's delay then changes the loop's gain as well as its phase, so each delay is tried.
"""

import math
from collections.abc import Mapping

import numpy as np

from gridloop.diagrams.netlist import Netlist
from gridloop.experiments.linearising.assembly import Local, Wire, assemble, pace

_TRIES = 200  # of delays, at least 8 in a step and 20 in a swing
_PADE = 8  # for other delays, beyond those that have a state for each step


def fastest_swing(netlist: Netlist, blocks: Mapping[str, Local | float], wire: Wire) -> float:
    """Of the continuous blocks, in rad/s. NaN if the wire joins discrete blocks."""
    inside = pace(netlist, blocks)[0]
    readers = (path for path in inside if wire.port in netlist.nodes[path].sources.values())
    if wire.source.block not in inside and not any(readers):
        return math.nan
    poles = assemble(netlist, {path: blocks[path] for path in inside}, [], []).poles
    return float(poles.imag[poles.imag > abs(poles.real)].max(initial=0))


def least_unstable_delay(
    netlist: Netlist, blocks: Mapping[str, Local | float], wire: Wire, dt: float, swing: float
) -> tuple[float, float]:
    """Infinite if none was found, and the longest that was tried."""

    def grows(seconds: float) -> bool:
        loop = assemble(netlist, blocks, [], [], late=wire._replace(seconds=seconds))
        return bool(abs(np.linalg.eigvals(loop.closed(_PADE).A)).max(initial=0) > 1 + 1e-9)

    stride = min(dt / 8, 0.3 / swing)
    high = next((k * stride for k in range(1, _TRIES + 1) if grows(k * stride)), math.inf)
    if math.isfinite(high):
        low = high - stride
        for _ in range(22):
            middle = (low + high) / 2
            low, high = (low, middle) if grows(middle) else (middle, high)
    return high, _TRIES * stride
