"""The consensus observer, whose two gains are constant and common to all nodes."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Input, Output, Readings, Scratch, State
from gridloop.blocks.declaring.parameters import (
    Covariance,
    Index,
    Numbers,
    Positive,
    Unbounded,
    Vector,
    first_step,
)
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.estimators.networked.consensus import (
    ConsensusFilter,
    disagreement,
    heard_estimates,
)
from gridloop.blocks.estimators.networked.node import Node, Topology, pooled
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import add_applied, apply, compact, copy
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.design.estimation.observer import as_gain, observer_gains
from gridloop.models import LinearModel


class ConsensusObserver(Node):
    """x(k+1) = A x + B u + K (y - C x) + L sum_j (x_j - x), over the values that arrived.

    Unless K and L are given, a network designs them for its links' `delivery`, by the `method` and
    `decay` of `design.observer_gains`. From time `armed` on, an element of y - C x beyond
    `threshold` is ignored. From M. M. Rana and A. Shahirinia, "Distributed Dynamic State Estimation
    Considering Packet Losses in Interconnected Smart Grid Subsystems: Linear Matrix Inequality
    Approach".

    >>> node = b.ConsensusObserver(models.LinearModel(A=1), R=1, K=0.5, L=0.25, neighbours=1)
    >>> respond(node, y=[2, 0], heard1=[4, 0])["x"].ravel()
    array([0., 2.])
    """

    model: LinearModel
    R: Covariance
    x0: Vector = 0
    _: KW_ONLY
    K: Numbers | None = None
    L: Numbers | None = None
    method: Literal["slack-h2", "mean-square", "fixed-graph"] = "slack-h2"
    decay: Positive = 1.0
    threshold: Unbounded = math.inf
    armed: Unbounded = 0.0
    neighbours: Index = 0

    y = Readings(Packet, lambda b: len(b.model.C), feedthrough=False)
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    heard = heard_estimates()
    x = Output(Real, state_type)
    next_x = State(lambda b: checks.vector("x0", b.x0, len(b.model.A)))
    A = Derived(lambda b: compact(b.model.A))
    B = Derived(lambda b: compact(b.model.B))
    C = Derived(lambda b: compact(b.model.C))
    own_gain = Derived(lambda b: _gain("K", b.K, b.model.C.T.shape))
    neighbour_gain = Derived(lambda b: _gain("L", b.L, b.model.A.shape))
    first = Derived(lambda b: first_step(b.armed, b.dt))
    d = Scratch(lambda b: len(b.model.C))
    pull = Scratch(lambda b: len(b.model.A))

    def output(self) -> None:
        copy(self.x, self.next_x)

    def update(self) -> None:
        d, limit = self.d, self.threshold if self.step >= self.first else np.inf
        apply(d, self.C, self.x)
        for j in range(len(d)):
            d[j] = where(abs(self.y[j] - d[j]) <= limit, self.y[j] - d[j], 0.0)
        disagreement(self.pull, self.heard, self.x)
        apply(self.next_x, self.A, self.x)
        add_applied(self.next_x, self.B, self.u)
        add_applied(self.next_x, self.own_gain, d)
        add_applied(self.next_x, self.neighbour_gain, self.pull)

    def check(self) -> None:
        checks.square("R", self.R, len(self.model.C))
        checks.vector("x0", self.x0, len(self.model.A))
        if not self.threshold > 0:
            raise ValueError(f"threshold must be above 0, not {self.threshold:g}")
        if self.decay > 1:
            raise ValueError(f"decay must be above 0 and at most 1, not {self.decay:g}")
        if (self.K is None) != (self.L is None):
            raise ValueError("give both K and L, or neither to have a network design them")
        if self.K is not None:
            _ = self.own_gain, self.neighbour_gain

    @classmethod
    def _join(cls, nodes: Sequence[Any], topology: Topology) -> list[Block]:
        first, (graph, duplex, delivery) = nodes[0], topology
        if any(node.K is None for node in nodes):
            for node in nodes:
                same = np.array_equal(node.model.C, first.model.C) and node.K is None
                if not same or (node.method, node.decay) != (first.method, first.decay):
                    raise ValueError(
                        "Common gains are designed for nodes that differ only in R and x0. "
                        "Give every node its K and L, or use ConsensusFilter."
                    )
            options = {"duplex": duplex, "method": first.method, "decay": first.decay}
            gains = observer_gains(first.model, [n.R for n in nodes], graph, delivery, **options)
            nodes = [dataclasses.replace(node, K=gains.K, L=gains.L) for node in nodes]
        return super()._join(nodes, topology)

    @classmethod
    def _centralise(cls, nodes: Sequence[Any]) -> Block:
        return ConsensusFilter(**pooled(nodes), mu=0)


def _gain(name: str, gain: Array | None, shape: tuple[int, ...]) -> Array:
    if gain is None:
        raise ValueError("it has no gains. Give it K and L, or build it into a network.")
    return compact(as_gain(name, gain, shape))
