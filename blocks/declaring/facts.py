"""What a block may state about itself, beyond what its declarations show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

ROLES = "source", "plant", "code", "link", "estimator", "controller", "attack"


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Stated in a block's class body, under any name. Subclasses inherit each fact.

    A fact is a value, or a function of the block as for a size. The first five restate the
    equations, so they lapse in a subclass that changes a kernel or a declaration.

    docs/writing-blocks.md says what each one means.

    >>> class Cable(b.Block):
    ...     u = b.Input(b.Real, feedthrough=False)
    ...     y = b.Output(b.Real)
    ...     last = b.State()
    ...     facts = b.Facts(delay=lambda block: block.dt, role="link")
    ...
    ...     def output(self):
    ...         self.y[:] = self.last
    ...
    ...     def update(self):
    ...         self.last[:] = self.u
    """

    routes: Any = None
    constant: Any = None
    adds: Any = None
    certain: Any = None
    spreads: Any = None
    transparent: Any = None
    repeats: Any = None
    delay: Any = None
    delivery: Any = None
    deviation: Any = None
    corners: Any = None
    longest_step: Any = None
    counterpart: Any = None
    length: Any = None
    misfit: Any = None
    suspicion: Any = None
    lanes: Any = None
    role: Any = None
    caption: Any = None
    data: Any = None
    newer: Any = None
    upgrade: Any = None


OF_THE_EQUATIONS = "routes", "constant", "adds", "certain", "spreads"


def _within(low: float, high: float = np.inf, most: float = np.inf) -> Callable[[Any], Any]:
    def fits(value: Any) -> Any:
        v = np.asarray(value)
        return v.dtype.kind in "iuf" and v.size <= most and np.all((low <= v) & (v <= high))

    return fits


_FLAG = "True or False", lambda v: isinstance(v, bool | np.bool_)
_TEXT = "text", lambda v: isinstance(v, str)
_SECONDS = "a positive number of seconds", _within(5e-324, most=1)
_VALID: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "routes": ("a slice, or indices", lambda v: isinstance(v, slice) or _within(-np.inf)(v)),
    "delay": ("seconds, or the least and the most", _within(0, most=2)),
    "delivery": ("a share from 0 to 1", _within(0, 1)),
    "deviation": ("numbers that are not negative", _within(0)),
    "corners": ("a list of times", _within(-np.inf)),
    "length": ("a number of steps", _within(0, most=1)),
    "role": (f"one of {', '.join(ROLES)}", lambda v: isinstance(v, str) and v in ROLES),
    "data": ("a dict by names", lambda v: isinstance(v, dict) and all(map(_TEXT[1], v))),
    "newer": ("a list of names", lambda v: isinstance(v, list | tuple)),
    "upgrade": ("a function", callable),
    **dict.fromkeys(("adds", "certain", "spreads", "transparent", "lanes"), _FLAG),
    **dict.fromkeys(("misfit", "suspicion", "counterpart"), _TEXT),
    **dict.fromkeys(("repeats", "longest_step"), _SECONDS),
}


def checked(owner: type, name: str, value: Any) -> Any:
    wanted, fits = _VALID.get(name, ("", None))
    if value is not None and fits and not fits(value):
        raise ValueError(f"The fact {name} of {owner.__name__} must be {wanted}, not {value!r}.")
    return value
