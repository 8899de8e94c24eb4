"""The Kalman consensus filter."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Input, Readings, Scratch
from gridloop.blocks.declaring.parameters import Index
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.estimators.networked.node import Node, Topology, pooled
from gridloop.blocks.estimators.single.kalman import KalmanFilter
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import add_applied, copy, fill
from gridloop.checks import Array
from gridloop.design import DesignError
from gridloop.design.estimation.consensus import consensus_gain, rule_or_number


def heard_estimates() -> Input:
    return Readings(
        Packet, lambda b: len(b.model.A), count=lambda b: b.neighbours, feedthrough=False
    )


def disagreement(pull: Array, heard: Array, x: Array) -> None:
    """pull = sum_j (x_j - x), over the values that arrived."""
    fill(pull, 0.0)
    for start in range(0, len(heard), len(x)):
        for i in range(len(x)):
            gap = heard[start + i] - x[i]
            pull[i] += where(np.isnan(gap), 0.0, gap)


class ConsensusFilter(KalmanFilter, Node):
    """A Kalman predictor that is also drawn towards its neighbours' predictions:

        x(k+1) = A x + B u + A K (y - C x) + mu sum_j (x_j - x)

    Its outputs are priors, and P is the error's covariance only for mu = 0. `mu` is a number, or
    the rule by which a network designs it for links that lose nothing: "least-mse", or the
    published "largest-feasible", which is on the edge of instability. From M. M. Rana, "Smart Grid
    State Estimation and Its Applications to Grid Stabilization".

    >>> node = b.ConsensusFilter(models.LinearModel(A=1), R=1, mu=0.25, neighbours=1)
    >>> respond(node, y=[2, 0], heard1=[4, 0])["x"].ravel()
    array([0., 2.])
    """

    _: KW_ONLY
    mu: Annotated[Any, rule_or_number] = "least-mse"
    neighbours: Index = 0

    heard = heard_estimates()
    weight = Derived(lambda b: np.full((1, len(b.model.A)), b.mu if b.neighbours else 0.0))
    posterior_x = Scratch(lambda b: len(b.model.A))
    posterior_P = Scratch(lambda b: b.model.A.shape)
    pull = Scratch(lambda b: len(b.model.A))
    _rests = True

    def output(self) -> None:
        copy(self.x, self.prior_x)
        if self.step == 0 or not self.shortcuts.rests():
            copy(self.P, self.prior_P)
        KalmanFilter.output(self)

    def update(self) -> None:
        KalmanFilter.update(self)
        disagreement(self.pull, self.heard, self.x)
        add_applied(self.prior_x, self.weight, self.pull)

    def posterior(self) -> tuple[Array, Array]:
        return self.posterior_x, self.posterior_P

    def check(self) -> None:
        super().check()
        if self.neighbours and isinstance(self.mu, str):
            raise ValueError(
                f"mu={self.mu!r} needs the whole graph. Give a number, or build the network anew."
            )

    @classmethod
    def _join(cls, nodes: Sequence[Any], topology: Topology) -> list[Block]:
        sensors = [node.model for node in nodes], [node.R for node in nodes]
        rules = {node.mu for node in nodes if isinstance(node.mu, str)}
        linked = bool(topology.graph.edges)
        mu = {r: consensus_gain(*sensors, topology.graph, mu=r).mu if linked else 0 for r in rules}
        if linked and not rules:
            _warn_if_unstable(nodes, topology)
        return [
            dataclasses.replace(node, mu=mu.get(node.mu, node.mu), neighbours=len(heard))
            for node, heard in zip(nodes, topology.graph.heard(), strict=True)
        ]

    def _reads_prior(self) -> bool:
        return True

    @classmethod
    def _centralise(cls, nodes: Sequence[Any]) -> Block:
        return ConsensusFilter(**pooled(nodes), mu=0)


def _warn_if_unstable(nodes: Sequence[Any], topology: Topology) -> None:
    """Judge a given mu where the design can: if it is common to all, and no link loses packets."""
    mu = nodes[0].mu
    if any(node.mu != mu for node in nodes) or min(topology.delivery.values()) < 1:
        return
    with contextlib.suppress(DesignError, ValueError):  # nodes for which there is no design
        found = consensus_gain(
            [n.model for n in nodes], [n.R for n in nodes], topology.graph, mu=mu
        )
        if math.isinf(found.mse):
            warnings.warn(
                f"With mu={mu:g} the error of this network does not settle: its spectral radius "
                f"is {found.radius:.4g}. Use mu='least-mse'.",
                stacklevel=4,
            )
