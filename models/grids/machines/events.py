"""What may happen to a grid in `experiments.power_system`. Times are in seconds."""

import cmath
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gridloop import checks
from gridloop.models.grids.machines.units import as_id


def _check_place_and_time(event: Any) -> None:
    vars(event).update(
        bus=checks.integer("bus", event.bus), start=checks.number("start", event.start)
    )
    if event.start < 0:
        raise ValueError(f"start must not be negative, but is {event.start:g}")


@dataclass(frozen=True)
class Fault:
    """A balanced short circuit from a bus to ground, through an impedance in per unit.

    It acts from `start` on, and is gone at `stop`, which may be infinite.

    >>> models.Fault(8, start=1, stop=1.1)
    Fault(bus=8, start=1.0, stop=1.1, impedance=0.0001j)
    """

    bus: int
    _: KW_ONLY
    start: float
    stop: float
    impedance: complex = 1e-4j

    def __post_init__(self) -> None:
        _check_place_and_time(self)
        Z: Any = self.impedance
        if not isinstance(Z, numbers.Complex) or isinstance(Z, bool) or not cmath.isfinite(Z):
            raise ValueError(f"impedance must be a number such as 0.01j, not {Z!r}")
        vars(self).update(stop=checks.real("stop", self.stop), impedance=complex(Z))
        if abs(self.impedance) < 1e-12 or self.impedance.real < 0:
            raise ValueError(
                f"impedance must be at least 1e-12 in size, with no negative resistance, not {Z}. "
                "The default, 1e-4j, is close to a bolted fault."
            )
        if self.stop < self.start:
            raise ValueError(f"stop is a time, not a duration: {self.stop:g} is before start.")


@dataclass(frozen=True)
class Trip:
    """Opens the branch from `bus` to `to` at both ends, or with no `to` a machine's breaker.

    `id` picks one of several circuits or machines. By default it is the case's first in service.

    >>> models.Trip(7, 8, start=1.1)
    Trip(bus=7, to=8, start=1.1, id=None)
    """

    bus: int
    to: int | None = None
    _: KW_ONLY
    start: float
    id: str | int | None = None

    def __post_init__(self) -> None:
        _check_place_and_time(self)
        vars(self).update(
            to=None if self.to is None else checks.integer("to", self.to),
            id=None if self.id is None else as_id(self.id),
        )


@dataclass(frozen=True)
class LoadStep:
    """Adds this share of a bus's load in the power flow, as an admittance. -1 sheds it all.

    >>> models.LoadStep(7, 0.05, start=1)
    LoadStep(bus=7, share=0.05, start=1.0)
    """

    bus: int
    share: float
    _: KW_ONLY
    start: float

    def __post_init__(self) -> None:
        _check_place_and_time(self)
        vars(self)["share"] = checks.number("share", self.share)


Event = Fault | Trip | LoadStep
