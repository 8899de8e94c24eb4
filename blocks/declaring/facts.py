"""What a block may state about itself, beyond what its declarations show."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Stated in a block's class body, under any name. Subclasses inherit each fact.

    A fact is a value, or a function of the block as for a size. The first four restate the
    equations, so they lapse in a subclass that changes a kernel or a declaration.

    Args:
        routes: If it only moves values, the index of each output element among the inputs'.
        constant: Its output, if that never changes.
        adds: Whether its output is the sum of its inputs, but for signs.
        certain: Whether its parameters leave its `Noise` no effect.
        transparent: Whether, for all its memory or noise, a held input gives it nothing new to
            pass on. A filter behind it then takes a held reading once.
        repeats: For a sender, the seconds after which it sends an unchanged input again.
        delay: The seconds by which it holds its input back, or the least and the most.
        delivery: The share of packets that it passes on. By default its parameter of that name.
        deviation: Of the noise that it adds to each element of its first output.
        corners: The times at which its output jumps or bends, where a substep must end.
        longest_step: In seconds, so that no feature of its output falls within a substep.
        length: For how many of its own steps it has data.
        misfit: A function of the block and a run's steps that says what is wrong with such a run.
            Beyond `length` that is an error, and else a warning.
        suspicion: What about it may be a mistake, to be said if a run diverges.
        lanes: False spares the attempt to compile it for vector lanes.
        role: Its colour in a drawing: "source", "plant", "code", "link", "estimator",
            "controller" or "attack".
        caption: The lines of text that a drawing shows on it.
        data: A dict that identifies any data that its parameters only point to.
        newer: The parameters that it has gained, which older files lack.
        upgrade: A function of the block, a dict of its arrays from a checkpoint, and the time.
            It changes an older version's dict in place into the present one's.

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
