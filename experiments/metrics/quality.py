"""Metrics of how well a loop controls, and of how well its filters agree with the facts."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks import Derived, Input, Matrix, Real, Signal
from gridloop.blocks.declaring import Facts, Scratch
from gridloop.blocks.declaring.parameters import Covariance, Elements, Positive, Vector, chosen
from gridloop.blocks.estimators.factors import factor, whiten
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array
from gridloop.experiments.metrics.metric import Address, Axis, Metric, address, never_lost, watching


class ControlCost(Metric):
    """The mean over the steps of x'Qx + u'Ru."""

    state: Address
    control: Address
    Q: Covariance
    R: Covariance

    x = Input(Real, lambda b: None, feedthrough=False)
    u = Input(Real, lambda b: None, feedthrough=False)
    Qx = Derived(lambda b: checks.square("Q", b.Q, b.x.size))
    Ru = Derived(lambda b: checks.square("R", b.R, b.u.size))

    def observe(self) -> None:
        self.total[0] += _quadratic(self.Qx, self.x) + _quadratic(self.Ru, self.u)

    def _accumulates(self) -> bool:
        return True

    def _addresses(self) -> dict[str, str]:
        return {"x": self.state, "u": self.control}


def _quadratic(M: Array, x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total += x[i] * M[i, j] * x[j]
    return total


class SettlingTime(Metric):
    """Seconds until the largest |x - target| stays within `band` times its value at the start.

    The start is step `skip`. The band is that share of the peak instead if the start lies within
    it, as before a disturbance. `within` gives the band in the signal's own unit instead. A run
    that is outside the band at its end gives infinity.
    """

    port: Address
    _: KW_ONLY
    band: Positive = 0.02
    target: Vector = 0
    elements: Elements | None = None
    within: Positive | None = None

    x = Input(Real, lambda b: None, feedthrough=False)
    fixed = Derived(lambda b: b.within or 0.0)
    columns = Derived(lambda b: chosen("elements", b.elements, b.x.size))
    goal = Derived(lambda b: checks.vector("target", b.target, b.x.size))
    facts = Facts(newer=["within"])

    def observe(self) -> None:
        distance = 0.0
        for i in self.columns:
            distance = max(distance, abs(self.x[i] - self.goal[i]))
        total, taken = self.total, self.step + 1 - self.skip
        if self.step == self.skip:
            total[0] = distance
        total[1] = max(total[1], distance)
        for i in range(2):
            edge = where(self.fixed > 0, self.fixed, self.band * total[i])
            total[2 + i] = where(distance > edge, taken, total[2 + i])

    def _addresses(self) -> dict[str, str]:
        return {"x": self.port}

    def _cells(self) -> int:
        return 4  # the distance at the start and at the peak, and the steps to settle from each

    def _values(self, totals: Array) -> Array:
        start, peak, from_start, from_peak = totals.T
        taken = np.where(start <= min(self.band, 0.5) * peak, from_peak, from_start)
        return np.where(taken == self.end - self.skip, np.inf, taken * self.dt)

    def _axis(self) -> Axis:
        return Axis("positive", "s")


class NEES(Metric):
    """The mean of e' P^-1 e, with e = truth - estimate.

    It is the number of states for a consistent filter, and more for an overconfident one.
    """

    truth: Address
    estimate: Address
    covariance: Address

    x = Input(Real, lambda b: None, feedthrough=False)
    z = Input(Real, lambda b: b.x.size, feedthrough=False)
    P = Input(Matrix, lambda b: b.x.size, feedthrough=False)
    e = Scratch(lambda b: b.x.size)
    L = Scratch(lambda b: b.P.shape)

    def observe(self) -> None:
        e, L = self.e, self.L
        copy(L, self.P)
        factor(L, self.x)
        size = 0.0
        for i in range(len(e)):
            e[i] = self.x[i] - self.z[i]
            size = max(size, abs(self.x[i]), abs(self.z[i]))
        self.total[0] += whiten(L, e)
        for i in range(len(e)):
            certain = (L[i, i] == 0) & (self.P[i, i] < np.inf)
            self.total[0] = where(certain & (abs(e[i]) > 1e-6 * size), np.inf, self.total[0])

    def _accumulates(self) -> bool:
        return True

    def _addresses(self) -> dict[str, str]:
        return {"x": self.truth, "z": self.estimate, "P": self.covariance}


def _addresses(name: str, value: Any) -> tuple[str, ...]:
    several = isinstance(value, list) or type(value) is tuple
    if several and len(value) < 2:
        raise ValueError(f"{name} must be a Matrix port, or a list of at least two ports")
    return tuple(address(name, port) for port in (value if several else [value]))


def _one_row_a_node(block: Any, given: Signal) -> None:
    never_lost(block, given)
    if isinstance(given, Matrix) != (len(block.estimates) == 1):
        raise ValueError("Give one Matrix port with a row for each node, or a list of vectors.")
    if given.size * len(block.estimates) != block.z.size:
        raise ValueError("All the estimates must have the same size.")


class Disagreement(Metric):
    """The mean squared distance of the nodes' estimates from their average, for each element.

    `estimates` is a list of ports, or one `Matrix` port with a row for each node.
    """

    estimates: Annotated[Any, _addresses]

    z = watching(_one_row_a_node, count=lambda b: len(b.estimates))
    n = Derived(lambda b: b.z.shape[-1] // len(b.estimates))

    def observe(self) -> None:
        z, nodes = self.z, len(self.z) // self.n
        for i in range(self.n):
            average = 0.0
            for node in range(nodes):
                average += z[node * self.n + i] / nodes
            for node in range(nodes):
                self.total[0] += (z[node * self.n + i] - average) ** 2 / len(z)

    def _accumulates(self) -> bool:
        return True

    def _addresses(self) -> dict[str, str]:
        return {f"z{i + 1}": port for i, port in enumerate(self.estimates)}
