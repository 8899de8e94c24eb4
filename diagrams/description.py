"""A diagram as plain data, to store with results and to compare with another."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from gridloop.blocks.declaring import Block
from gridloop.blocks.declaring.outline import fact, outline
from gridloop.blocks.declaring.signals import Signal
from gridloop.blocks.declaring.traits import follows, is_continuous, is_default
from gridloop.diagrams.netlist import Netlist
from gridloop.models import Grid

Description: TypeAlias = dict[str, dict[str, Any]]


def describe(netlist: Netlist) -> Description:
    """Each block's type, period, parameters and sources, by its path."""
    # A period of one step makes a difference only beside continuous blocks.
    continuous = any(is_continuous(n.block) or follows(n.block) for n in netlist.nodes.values())
    return {
        path: {
            "type": type(node.block).__name__,
            "period": node.every * netlist.dt,
            "parameters": parameters(node.block, fact(node.block, "data"))
            | ({"sampling": True} if continuous and node.sampled else {}),
            "sources": {name: str(source) for name, source in node.sources.items()},
        }
        for path, node in netlist.nodes.items()
    }


def parameters(block: Block, data: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A newer parameter at its default is left out, so that what a release stored still fits."""
    fields, newer = block.__dataclass_fields__, fact(block, "newer") or ()
    shown = [
        n for n in outline(block).parameters if n not in newer or not is_default(block, fields[n])
    ]
    stated = dict(data or {})
    return {name: name in stated or plain(getattr(block, name)) for name in shown} | stated


def plain(value: Any) -> Any:
    """A value as numbers, text, arrays, lists and dicts. What has no such form leaves its name."""
    if isinstance(value, (np.ndarray, np.generic)):
        if value.ndim and value.dtype.kind in "biufc":
            return value
        return plain(value.tolist()) if value.dtype.kind != "f" else float(value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, os.PathLike | Signal | complex):
        return str(value)
    if isinstance(value, Grid):
        return plain(value._contents)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def same(old: Any, new: Any) -> bool:
    """Whether plain values agree. `new` may have more keys: later versions add parameters."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and same(item, new[key]) for key, item in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    if isinstance(old, np.ndarray | float) and isinstance(new, np.ndarray | float):
        return old is new or np.array_equal(old, new, equal_nan=True)
    return not isinstance(old, np.ndarray) and not isinstance(new, np.ndarray) and old == new


def changes(old: Description, new: Description) -> dict[str, str]:
    """What became of each block that was added, removed, swapped or retuned."""
    found = {path: "removed" for path in old if path not in new}
    for path, block in new.items():
        before = old.get(path)
        if before is None:
            found[path] = "added"
        elif before["type"] != block["type"]:
            found[path] = f"{block['type']} in place of {before['type']}"
        else:
            was, now = ({"period": b["period"], **b["parameters"]} for b in (before, block))
            both = was.keys() & now.keys()
            if names := [n for n in was | now if n not in both or not same(was[n], now[n])]:
                found[path] = f"other {', '.join(names)}"
    return found
