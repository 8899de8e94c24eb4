"""Blocks that sample and hold their input, where the diagram suggests that they follow it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block
from gridloop.blocks.declaring.outline import fact, outline
from gridloop.blocks.declaring.parameters import first_step
from gridloop.blocks.declaring.traits import delay_of, is_continuous, role_of
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.timing import acts_continuously
from gridloop.models import NonlinearModel
from gridloop.solver.planning.layout import preparing

_MOST_DELAYS = 8  # followed from one block, since a loop with a delay has ways without end


def unintended_holds(netlist: Netlist) -> list[str]:
    """Warnings."""
    return [*_between_continuous(netlist), *_late_corners(netlist)]


def _between_continuous(netlist: Netlist) -> Iterator[str]:
    """Blocks that have a continuous counterpart, and no period to show that the hold is meant."""
    holders = {
        path: counterpart
        for path, node in netlist.nodes.items()
        if not node.sampled and (counterpart := fact(netlist.bindings[path].block, "counterpart"))
    }
    if not holders:
        return
    sources, readers = defaultdict(list), defaultdict(list)
    for path, node in netlist.nodes.items():
        for source in (source.block for source in node.sources.values() if source.block):
            sources[path].append(source)
            readers[source].append(path)
    before, after = (_nearest_continuous(netlist, way, holders) for way in (readers, sources))
    for path, counterpart in holders.items():
        if path in before and path in after and not acts_continuously(netlist, path):
            yield (
                f"Block {path!r} stands between the continuous blocks {before[path]!r} and "
                f"{after[path]!r}, but samples every {netlist.dt:g} s and holds. That adds a lag, "
                f"which can make a loop unstable. Use {counterpart}, or add {path!r} with "
                f"period={netlist.dt:g} if it is meant to sample."
            )


def _nearest_continuous(
    netlist: Netlist, onward: Mapping[str, list[str]], holders: Mapping[str, str]
) -> dict[str, str]:
    """For each block, a continuous one that reaches it with no other hold on the way."""
    found = {p: p for p, n in netlist.nodes.items() if is_continuous(n.block) and not n.sampled}
    queue = list(found)
    for path in queue:
        for other in onward[path]:
            if other not in found and (other in holders or acts_continuously(netlist, other)):
                found[other] = found[path]
                queue.append(other)
    return found


def _late_corners(netlist: Netlist) -> Iterator[str]:
    """For each plant that integrates by itself, the first corner that falls between its steps."""
    for plant, node in netlist.nodes.items():
        if not _integrates_alone(netlist.bindings[plant].block):
            continue
        period = node.every * netlist.dt
        for time, path in sorted(_corners_at(netlist, plant)):
            if 0 < time < np.inf and not checks.is_multiple(time, period):
                acts = first_step(np.array([time]), period)[0] * period
                yield (
                    f"A jump or bend of {path!r} reaches {plant!r} at {time:.12g} s, but acts only "
                    f"at {acts:.12g} s, because {plant!r} holds its input over each step. Move it "
                    f"to a multiple of {period:g} s, choose a dt that divides {time:.12g} s, or "
                    "write the plant as a block with a Derivative."
                )
                break


def _integrates_alone(block: Block) -> bool:
    values = (getattr(block, name) for name in outline(block).parameters)
    continuous = any(isinstance(value, NonlinearModel) and value.continuous for value in values)
    return continuous and role_of(block) == "plant" and not is_continuous(block)


def _corners_at(netlist: Netlist, reader: str) -> Iterator[tuple[float, str]]:
    """When each corner reaches a block's inputs with no hold on the way, and whose it is."""
    delays: dict[str, set[float]] = defaultdict(set)
    queue = [(source.block, 0.0) for source in netlist.nodes[reader].sources.values()]
    for path, delay in queue:
        if not path or delay in delays[path] or len(delays[path]) == _MOST_DELAYS:
            continue
        delays[path].add(delay)
        with preparing(path):
            if not acts_continuously(netlist, path):
                continue
            block = netlist.bindings[path].block
            corners, earlier = fact(block, "corners"), delay + delay_of(block)[0]
        if corners is not None:
            yield from ((time + delay, path) for time in np.ravel(corners).tolist())
        queue += [(source.block, earlier) for source in netlist.nodes[path].sources.values()]
