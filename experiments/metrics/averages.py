"""Metrics that average over the elements of a signal, over nodes and over steps."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from gridloop.blocks import Derived, Packet, Signal, State, where
from gridloop.blocks.declaring.parameters import Elements, chosen
from gridloop.checks import Array
from gridloop.checks.memory import require_room
from gridloop.experiments.metrics.metric import (
    HIGHEST,
    LOWEST,
    ROUNDING,
    Address,
    Axis,
    Metric,
    Range,
    never_lost,
    watching,
)

Per = Literal["run", "state", "node", "step"]


class _Average(Metric):
    """Input `z` is a vector, or a matrix with a row for each node."""

    if TYPE_CHECKING:

        @property
        def per(self) -> Per: ...

    z = watching(never_lost)
    n = Derived(lambda b: b.z.shape[-1])
    nodes = Derived(lambda b: b.z.size // b.n)
    columns = Derived(lambda b: chosen("elements", b.elements, b.n))
    strides = Derived(lambda b: np.array([b.per == per for per in ("node", "state", "step")], int))

    def observe(self) -> None:
        self.add_terms()

    def add_terms(self) -> None:
        by_state = self.strides[1]
        for node in range(self.nodes):
            total = 0.0
            for i in range(len(self.columns)):
                term = self.term(node * self.n + self.columns[i], self.columns[i])
                if by_state:
                    self.total[i] += term
                else:
                    total += term
            self.total[self.cell(node)] += total

    def cell(self, node: int) -> int:
        return int(node * self.strides[0] + (self.step - self.skip) * self.strides[2])

    def term(self, entry: int, column: int) -> float:
        raise NotImplementedError

    def _counts(self) -> dict[str, int]:
        return {"node": self.nodes, "state": len(self.columns), "step": self.end - self.skip}

    def _cells(self) -> int:
        return self._counts().get(self.per, 1)

    def _values(self, totals: Array) -> Array:
        means: Array = totals / (np.prod(list(self._counts().values())) / self._cells())
        return means[:, 0] if self.per == "run" else means

    def _labelled(self: Any, signal: Signal, power: str) -> Axis:
        names = getattr(signal, "names", ()) or [str(i) for i in range(self.n)]
        units = getattr(signal, "units", ()) or [""] * self.n
        unit, *others = {units[i] for i in self.columns}
        unit = unit and (unit if unit.isalpha() or not power else f"({unit})") + power
        unit = "mixed units" if others else unit
        nodes = [f"node {i + 1}" for i in range(self.nodes)]
        elements = {"state": [names[i] for i in self.columns], "node": nodes}
        if self.per == "step":
            remedy = "Keep fewer steps with skip= and until=, or leave out per='step'."
            require_room("A value for each step", 100 * (self.end - self.skip), remedy)
        t = np.arange(self.skip, self.end) * self.dt if self.per == "step" else None
        return Axis(self._range, unit, tuple(elements.get(self.per, ())), t)


def _like_truth(block: Any, given: Signal) -> None:
    never_lost(block, given)
    if given.shape[-1:] != block.x.shape:
        raise ValueError(f"The truth is {block.x}. Give a vector, or a matrix of rows, that long.")


class MSE(_Average):
    """The mean of (truth - estimate)^2 over the elements and the steps.

    An estimate may be a matrix with a row for each node. `per` keeps one value for each "state",
    "node" or "step" apart. `elements` picks some of the states. Where the truth is lost, as in a
    recording with gaps, nothing counts.
    """

    truth: Address
    estimate: Address
    _: KW_ONLY
    per: Per = "run"
    elements: Elements | None = None

    x = watching()
    z = watching(_like_truth)
    gaps = Derived(lambda b: type(b.x) is Packet)
    # With gaps, a second half counts them.
    total = State(0, lambda b: b._cells() * (1 + b.gaps))

    def observe(self) -> None:
        self.add_terms()
        for i in range(len(self.columns) * (self.step == self.skip or self.step == self.end - 1)):
            blur = (1e-13 * self.x.flat[self.columns[i]]) ** 2 / len(self.columns)
            self.signs[ROUNDING] += where(np.isnan(blur), 0.0, blur / 2)
        for i in range(len(self.columns) * self.gaps):
            lost, half = np.isnan(self.x.flat[self.columns[i]]), len(self.total) // 2
            for node in range(self.nodes):
                self.total[half + self.cell(node) + i * self.strides[1]] += lost

    def term(self, entry: int, column: int) -> float:
        truth = self.x.flat[column]
        error: float = where(self.gaps & np.isnan(truth), 0.0, truth - self.z.flat[entry])
        return error * error

    def _accumulates(self) -> bool:
        return self.per == "run" and not self.gaps

    def _values(self, totals: Array) -> Array:
        if not self.gaps:
            return super()._values(totals)
        sums, lost = map(super()._values, np.hsplit(totals, 2))
        return sums / np.where(lost < 1, 1 - lost, np.nan)

    def _addresses(self) -> dict[str, str]:
        return {"x": self.truth, "z": self.estimate}

    def _axis(self) -> Axis:
        return self._labelled(self.x, "\N{SUPERSCRIPT TWO}")


class Mean(_Average):
    """The mean of a port, such as how often a block clipped. `per`, `elements`: as for `MSE`."""

    port: Address
    _: KW_ONLY
    per: Per = "run"
    elements: Elements | None = None

    _range: ClassVar[Range] = "any"

    def term(self, entry: int, column: int) -> float:
        value, signs = float(self.z.flat[entry]), self.signs
        signs[LOWEST] = where(value < signs[LOWEST], value, signs[LOWEST])
        signs[HIGHEST] = where(value > signs[HIGHEST], value, signs[HIGHEST])
        return value

    def _addresses(self) -> dict[str, str]:
        return {"z": self.port}

    def _axis(self) -> Axis:
        return self._labelled(self.z, "")
