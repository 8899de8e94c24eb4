"""Metrics of the response to a step or a disturbance."""

import functools
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks import Derived, Input, Real, State, where
from gridloop.blocks.declaring.parameters import Vector
from gridloop.blocks.kernels.lanes import larger, smaller
from gridloop.checks import Array
from gridloop.experiments.metrics.metric import (
    Address,
    Axis,
    Metric,
    Range,
    address,
    never_lost,
    watching,
)


def _ports(name: str, value: Any) -> tuple[str, ...]:
    if not value:
        raise ValueError("name at least one port, as in ErrorIntegral('area.frequency')")
    return tuple(address(f"each of {name}", port) for port in value)


def _taking_ports(cls: Any) -> Any:
    """Its first parameter is given as any number of arguments."""
    plain = cls.__init__

    @functools.wraps(plain, updated=())
    def initialise(self: Any, *ports: Any, **options: Any) -> None:
        plain(self, **{"ports": ports} | options)

    del initialise.__wrapped__
    cls.__init__ = initialise
    cls.__new__ = lambda owner, /, *ports, **options: Metric.__new__(owner, **options)
    return cls


@_taking_ports
class ErrorIntegral(Metric):
    """The integral of t |e| for "itae", |e| for "iae", e^2 for "ise" or t e^2 for "itse".

    e is the signal less `target`, and t counts from step `skip`. It is summed over the ports and
    their elements, and taken by the trapezoid rule over the steps.

    >>> ErrorIntegral("area1.frequency", "area2.frequency", kind="ise").ports
    ('area1.frequency', 'area2.frequency')
    """

    ports: Annotated[Any, _ports]
    _: KW_ONLY
    kind: Literal["itae", "iae", "ise", "itse"] = "itae"
    target: Vector = 0

    x = watching(never_lost, count=lambda b: len(b.ports))
    goal = Derived(lambda b: checks.vector("target", b.target, b.x.size))
    squared = Derived(lambda b: b.kind.endswith("se"))
    timed = Derived(lambda b: b.kind.startswith("it"))

    def observe(self) -> None:
        total = 0.0
        for i in range(len(self.goal)):
            error = self.x.flat[i] - self.goal[i]
            total += error * error if self.squared else abs(error)
        weight = self.dt * (int(self.step > self.skip) + int(self.step < self.end - 1)) / 2
        self.total[0] += weight * total * ((self.step - self.skip) * self.dt if self.timed else 1.0)

    def _addresses(self) -> dict[str, str]:
        return {f"x{i + 1}": port for i, port in enumerate(self.ports)}

    def _values(self, totals: Array) -> Array:
        return totals[:, 0]


class _OfOnePort(Metric):
    port: Address

    def _addresses(self) -> dict[str, str]:
        return {"x": self.port}


class _Extreme(_OfOnePort):
    _range: ClassVar[Range] = "any"
    x = watching()

    def _values(self, totals: Array) -> Array:
        return np.where(np.isinf(totals[:, 0]), np.nan, totals[:, 0])

    def _axis(self) -> Axis:
        unit, *others = set(getattr(self.x, "units", ()) or [""])
        return Axis(self._range, "mixed units" if others else unit)


class Highest(_Extreme):
    """The greatest value of any element at any step. Lost values are passed over."""

    total = State(-np.inf, 1)

    def observe(self) -> None:
        for i in range(self.x.size):
            self.total[0] = larger(self.total[0], self.x.flat[i])


class Lowest(_Extreme):
    """The least value of any element at any step. Lost values are passed over."""

    total = State(np.inf, 1)

    def observe(self) -> None:
        for i in range(self.x.size):
            self.total[0] = smaller(self.total[0], self.x.flat[i])


class _Approach(_OfOnePort):
    """Follows how far each element has come, as a share of the way from its start to `target`."""

    target: Vector

    x = Input(Real, lambda b: None, feedthrough=False)
    goal = Derived(lambda b: checks.vector("target", b.target, b.x.size))
    start = State(0, lambda b: b.x.size)

    def share(self, i: int) -> Any:
        """NaN for an element that starts at its target."""
        if self.step == self.skip:
            self.start[i] = self.x[i]
        way = self.goal[i] - self.start[i]
        return where(way != 0, (self.x[i] - self.start[i]) / way, np.nan)


class Overshoot(_Approach):
    """How far the signal goes beyond `target`, as a share of the way there from its start.

    The start is step `skip`. Of a vector, the worst element counts. One that starts at its target
    has no overshoot, and with no other the value is NaN.
    """

    total = State(-1, 1)

    def observe(self) -> None:
        for i in range(len(self.x)):
            self.total[0] = larger(self.total[0], self.share(i))

    def _values(self, totals: Array) -> Array:
        return np.where(totals[:, 0] < 0, np.nan, np.maximum(totals[:, 0] - 1, 0))


class RiseTime(_Approach):
    """The seconds from 10% to 90% of the way from the start to `target`, else infinity.

    Both times are interpolated between the steps. The start is step `skip`, and of a vector the
    slowest element counts. One that starts at its target is left out.
    """

    # For each element: the step at 10%, that at 90%, and its latest share.
    total = State(lambda b: np.tile([np.inf, np.inf, 0], b.x.size))

    def observe(self) -> None:
        total = self.total
        for i in range(len(self.x)):
            share, last = self.share(i), total[3 * i + 2]
            for j in range(2):
                level = 0.1 + 0.8 * j
                when = self.step - (share - level) / (share - last)
                first = (share >= level) & (total[3 * i + j] == np.inf)
                total[3 * i + j] = where(first, when, total[3 * i + j])
            total[3 * i + 2] = share

    def _values(self, totals: Array) -> Array:
        early, late, share = np.moveaxis(totals.reshape(len(totals), -1, 3), 2, 0)
        steps = np.where(np.isnan(share), np.nan, late - np.where(late < np.inf, early, 0))
        return np.asarray(np.fmax.reduce(steps, axis=1) * self.dt)

    def _axis(self) -> Axis:
        return Axis("positive", "s")
