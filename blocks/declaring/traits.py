"""What follows from a block's declarations, where it states nothing else."""

import dataclasses
import functools
from typing import Any

import numpy as np

from gridloop.blocks.declaring.declarations import (
    Current,
    Derivative,
    History,
    Input,
    Noise,
    Output,
    Path,
    Scratch,
    State,
)
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.blocks.declaring.signals import Frame, Packet, Signal


def is_continuous(block: Any) -> bool:
    return bool(declared(block, Derivative) or declared(block, Path))


def follows(block: Any) -> bool:
    """Whether it has a memory that it can keep up between the steps."""
    return bool(declared(block, History))


def reads_time(block: Any) -> bool:
    """In `output` or `derivative`, or in any method or function of its module that they name."""
    owner: Any = type(block)
    return _reads_time(owner)


@functools.lru_cache(512)
def _reads_time(owner: type) -> bool:
    seen = {"output", "derivative"}
    pending = [vars(base).get(name) for base in owner.__mro__ for name in seen]
    while pending:
        member = pending.pop()
        function = getattr(member, "fget", getattr(member, "py_func", member))
        names = set(getattr(getattr(function, "__code__", None), "co_names", ())) - seen
        seen |= names
        pending += [vars(base).get(name) for base in owner.__mro__ for name in names]
        pending += [_neighbour(function, name) for name in names]
    return "t" in seen


def _neighbour(function: Any, name: str) -> Any:
    found = function.__globals__.get(name)
    return found if getattr(found, "__module__", None) == function.__module__ else None


def lasting(block: Any) -> list[State]:
    """The states that are no scratch."""
    return [state for state in declared(block, State) if not isinstance(state, Scratch)]


def remembers(block: Any) -> bool:
    return bool(lasting(block))


def is_transparent(block: Any) -> bool:
    """Whether it shows each new input at once, and has no news in between."""
    if (stated := fact(block, "transparent")) is not None:
        return bool(stated)
    return not remembers(block) and not declared(block, Noise)


def delay_of(block: Any) -> tuple[float, float]:
    """The least and the most seconds."""
    delay = fact(block, "delay")
    return (0.0, 0.0) if delay is None else (float(np.min(delay)), float(np.max(delay)))


def interval_of(block: Any) -> float:
    """The seconds between the packets of a sender that goes by the clock alone. Else 0."""
    return 0.0 if remembers(block) else fact(block, "repeats") or 0.0


def delivery_of(block: Any) -> float | None:
    """The share of packets that it passes on. A controller's `delivery` is only what it expects."""
    passes = "delivery" in outline(block).parameters and fact(block, "role") != "controller"
    own = block.delivery if passes else None
    share = own if (stated := fact(block, "delivery")) is None else stated
    return None if share is None else float(np.mean(share))


def role_of(block: Any) -> str:
    inputs, outputs = ([port.kind for port in declared(block, side)] for side in (Input, Output))
    signs = {
        "source": not inputs,
        "estimator": declared(block, Current),
        "code": any(issubclass(kind, Frame) for kind in inputs + outputs),
        "link": inputs[:1] == [Packet] and Signal not in outputs,
    }
    return fact(block, "role") or next((role for role, sign in signs.items() if sign), "")


def caption_of(block: Any) -> list[str]:
    stated = fact(block, "caption")
    return key_parameters(block) if stated is None else [*map(str, np.atleast_1d(stated))]


def key_parameters(block: Any) -> list[str]:
    """Those that are required or changed, and then the plain ones that it takes by position."""
    fields = dataclasses.fields(block)
    required = [f for f in fields if f.default is dataclasses.MISSING]
    changed = [f for f in fields if not is_default(block, f)]
    plain = [f for f in fields if f.type in _PLAIN and not f.kw_only]
    shown = {f.name: _brief(getattr(block, f.name)) for f in (*required, *changed, *plain)}
    return [f"{name} = {value}" for name, value in shown.items() if value][:3]


_PLAIN = float, int, str, bool, "float", "int", "str", "bool"


def is_default(block: Any, field: dataclasses.Field[Any]) -> bool:
    value = getattr(block, field.name)
    plain = isinstance(value, str | int | float | None) or getattr(value, "shape", None) == ()
    return plain and bool(value == field.default)


def _brief(value: Any) -> str:
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        if value.ndim == 1 and value.size > 4:
            return f"{value[0]:.4g} each" if (value == value[0]).all() else f"{value.size} values"
        if value.ndim > 1:
            return "[" + "\N{MULTIPLICATION SIGN}".join(map(str, value.shape)) + "]"
        listed = " ".join(f"{entry:.4g}" for entry in value.flat)
        return f"[{listed}]" if value.ndim else listed
    return getattr(value, "__name__", "")
