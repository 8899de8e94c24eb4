"""What a block may state about itself, beyond what its declarations show."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Stated in a block's class body, under any name. Subclasses inherit each fact.

    A fact is a value, or a function of the block as for a size. The first four restate the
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
    transparent: Any = None
    repeats: Any = None
    delay: Any = None
    delivery: Any = None
    deviation: Any = None
    corners: Any = None
    longest_step: Any = None
    length: Any = None
    misfit: Any = None
    suspicion: Any = None
    lanes: Any = None
    role: Any = None
    caption: Any = None
    data: Any = None
    newer: Any = None
    upgrade: Any = None


OF_THE_EQUATIONS = "routes", "constant", "adds", "certain"
