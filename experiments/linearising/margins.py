"""How much more gain, lag or delay a wire can take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.blocks import Delay, DelayedLink
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import Address
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.experiments.linearising import assembly, coarse
from gridloop.experiments.linearising.blocks import Slopes
from gridloop.experiments.linearising.forms import rule_for
from gridloop.experiments.linearising.nyquist import Nyquist
from gridloop.experiments.linearising.point import ideal
from gridloop.solver import Simulation
from gridloop.solver.errors import warn

_FAR = 2  # a gain margin beyond which the shape of a step's delay is unlikely to matter


@dataclass(frozen=True)
class Margins:
    """A factor, a lag in degrees and a delay in seconds. Each may be infinite."""

    gain: float
    phase: float
    delay: float

    def __repr__(self) -> str:
        return (
            f"Margins(gain={self.gain:.5g}, phase={self.phase:.5g} deg, delay={self.delay:.5g} s)"
        )


def margins(d: Diagram, cut: Address, *, at: float | Simulation | None = None) -> Margins:
    """The least gain above 1, lag and extra delay on a wire that bring its loop to the edge.

    `cut` is a block's input, or an output with all the wires from it. On a vector, all elements
    get the same. The loop is that of `linearise` at `at`, with exact delays. One that is already
    unstable is refused.

    >>> d = Diagram(0.1)
    >>> _ = d.add("gain", b.Gain(-2)), d.add("plant", b.ContinuousTransferFunction([1], [1, 0]))
    >>> d.chain("gain", "plant", "gain")
    >>> margins(d, "gain.y")
    Margins(gain=inf, phase=90 deg, delay=0.7854 s)
    """
    netlist = ideal(d, [cut])
    source = netlist.find(cut)
    port = assembly.cut(netlist, cut)
    paths = _behind(netlist, port, assembly.upstream(netlist, [source]))
    if source.block not in paths:
        raise ValueError(f"{cut} lies in no loop, so it has no margins. Name a wire of a loop.")
    slopes = Slopes(d, netlist, paths, at)
    blocks = {path: _as_lag(netlist, path) or local for path, local in slopes.blocks.items()}
    wire = assembly.Wire(port, source, 0.0)
    loop = assembly.assemble(netlist, blocks, [], [], wire).joined()
    warn(slopes.cautions + (slopes.unrest() if slopes.depend_on_point else []))
    curve, flat = Nyquist(loop), ", ".join(map(repr, slopes.flat))
    if not curve.is_stable():
        raise ValueError(
            f"The loop through {cut} is already unstable, or on the edge, so it has no margins. "
            + f"The slope of {flat} is 0 at this point. " * bool(flat)
            + "linearise(...).modes() shows which mode does not decay."
        )
    if (part := loop.connected()).B.shape != loop.B.shape:
        curve = Nyquist(part)  # in the whole, the rest would add its rounding
    gain, crossings = curve.crossings()
    phase = min((lag for _, lag in crossings), default=math.inf)
    delay, frequency = min(((lag / w, w) for w, lag in crossings), default=(math.inf, 0))

    cautions = []
    if flat and curve.is_open:
        cautions.append(
            f"The loop through {cut} is open at {slopes.point.t:g} s, where the slope of {flat} is "
            "0, so its margins are infinite. Give `at` a time at which the signal passes, or use "
            f"d.without({flat}) for swings that are much larger than a dead band."
        )
    if curve.assured < gain / 1.01:
        cautions.append(
            f"The delays turn too often to follow them all, so the gain margin of {cut} may be "
            f"as low as {curve.assured:.4g}."
        )
    own = coarse.fastest_swing(netlist, blocks, wire) if loop.dt else math.nan
    if not math.isnan(own) and (swing := max(own, frequency)) * loop.dt > 1:
        found, tried = coarse.least_unstable_delay(netlist, blocks, wire, loop.dt, swing)
        if math.isfinite(found):
            delay = found
        elif delay < tried or (own * loop.dt > 1 and gain < _FAR):
            cautions.append(
                f"The loop through {cut} swings in only {2 * np.pi / swing / loop.dt:.2g} steps, "
                f"so its delay margin is rough. It is stable up to {tried:.3g} s. Check longer "
                "delays by inserting a TransportDelay."
            )
            delay = max(delay, tried)
    warn(cautions)
    return Margins(float(gain), float(np.degrees(phase)), 0.0 if curve.is_brittle else float(delay))


def _as_lag(netlist: Netlist, path: str) -> float:
    """The seconds of a delay by whole steps, which is quicker to search than its many states."""
    block: Any = netlist.bindings[path].block
    return block.steps * block.dt if rule_for(block, {Delay: True, DelayedLink: True}) else 0.0


def _behind(netlist: Netlist, port: Port, paths: list[str]) -> list[str]:
    """Those of these blocks that the port acts on."""
    found: set[str] = set()
    while fresh := {
        path
        for path in set(paths) - found
        if any(feed == port or feed.block in found for feed in netlist.nodes[path].sources.values())
    }:
        found |= fresh
    return [path for path in paths if path in found]
