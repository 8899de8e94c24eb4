"""What all metrics share."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks import Block, Derived, Input, Packet, Signal, State, where
from gridloop.blocks.declaring.parameters import Count, Index
from gridloop.checks import Array
from gridloop.diagrams.ports import Port

# In `signs`, after the totals at the ends of the four quarters: the extreme terms, and a value so
# small that only rounding makes it.
LOWEST, HIGHEST, ROUNDING = 4, 5, 6

# Of a mean: "share" is from 0 to 1, and a "rate" is a share of events that may be rare.
Range: TypeAlias = Literal["any", "positive", "share", "rate"]


def address(name: str, value: Any) -> str:
    return str(value) if isinstance(value, Port) else checks.text(f"{name}, a port,", value)


Address: TypeAlias = Annotated[Any, address]


class Axis(NamedTuple):
    """How to read a metric's values: the names of its elements or the times of its steps."""

    range: Range = "any"
    unit: str = ""
    elements: tuple[str, ...] = ()
    t: Array | None = None


def watching(check: Callable[[Any, Any], None] | None = None, **options: Any) -> Input:
    """An input of any type and size that `check` lets through."""
    return Input(Signal, lambda b: None, feedthrough=False, check=check, **options)


def never_lost(_block: Any, given: Signal) -> None:
    if type(given) is Packet:
        raise ValueError("Its values may be lost. Measure after a HoldLast or a ZeroFill.")


class Metric(Block):
    """A block that watches ports from step `skip` to before step `until`, and keeps totals.

    An experiment adds it to the diagram, so it is compiled and reduces as the run goes.
    """

    _: KW_ONLY
    skip: Index = 0
    until: Count | None = None

    _range: ClassVar[Range] = "positive"
    steps = 0  # of the run, once `_lasting` has set it
    total = State(0, lambda b: b._cells())
    # What shows how far its mean can be trusted: see `doubts.py`.
    signs = State(lambda b: np.array([0, 0, 0, 0, np.inf, -np.inf, 0]))
    end = Derived(lambda b: min(b.until or b.steps, b.steps))
    quarter = Derived(lambda b: (b.end - b.skip) // 4 if b._accumulates() else 0)

    def update(self) -> None:
        if self.skip <= self.step < self.end:
            before = self.total[0]
            self.observe()
            if self.quarter:
                self.note(self.total[0] - before)

    def note(self, term: float) -> None:
        signs = self.signs
        signs[HIGHEST] = where(term > signs[HIGHEST], term, signs[HIGHEST])
        for i in range(4):
            if self.step + 1 - self.skip == (i + 1) * self.quarter:
                signs[i] = self.total[0]

    def observe(self) -> None:
        """Add this step to `total`."""

    def check(self) -> None:
        if self.until is not None and self.until <= self.skip:
            raise ValueError(f"until must be above skip={self.skip}, not {self.until}")

    def _addresses(self) -> dict[str, str]:
        """The port that each input reads."""
        raise NotImplementedError

    def _lasting(self, steps: int) -> "Metric":
        if self.skip >= steps or (self.until or 0) > steps:
            name = "skip" if self.skip >= steps else "until"
            raise ValueError(
                f"{name}={getattr(self, name)} does not fit in a run of {steps} steps. "
                f"Run more steps, or lower {name}."
            )
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), steps=steps)
        return copy

    # On the rest, as in any rule, each input stands for its type.

    def _accumulates(self) -> bool:
        """Whether `total` is one sum of squares, which an unstable loop would make grow faster."""
        return False

    def _cells(self) -> int:
        return 1

    def _values(self, totals: Array) -> Array:
        """One value for each run, from its row of totals."""
        mean: Array = totals[:, 0] / (self.end - self.skip)
        return mean

    def _axis(self) -> Axis:
        return Axis(self._range)


class Custom:
    """Your own metric: a function from one run's array for each port to a number or a vector.

    These ports are recorded, so unlike the built-in metrics its memory grows with the steps.

    >>> peak = Custom(lambda x: abs(x).max(), "plant.x")
    """

    def __init__(self, function: Callable[..., Any], *ports: Any) -> None:
        if not callable(function) or not ports:
            raise ValueError("Custom takes a function and the ports it reads: Custom(f, 'plant.x')")
        self.function = function
        self.ports = tuple(address("each argument after the function", port) for port in ports)

    def _value(self, *arrays: Array) -> Array:
        return checks.array("its result", self.function(*arrays), 1, nan=True, inf=True)
