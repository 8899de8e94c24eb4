"""What a block must tell about itself to be a node of a network."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block
from gridloop.blocks.estimators.single.kalman import KalmanFilter
from gridloop.checks import Array
from gridloop.design.estimation.graphs import Graph


class Topology(NamedTuple):
    graph: Graph
    duplex: bool
    delivery: dict[tuple[Any, Any], float]  # by the labels of each link's sender and receiver


class Node(Block):
    """Its inputs are `y`, its own readings, and `heard1`, `heard2`, ... from its neighbours.

    The parameter `neighbours` describes them. A network builder fills it in.
    """

    _shares: ClassVar[str] = "x"  # the port whose signal the neighbours receive

    @classmethod
    def _join(cls, nodes: Sequence[Any], topology: Topology) -> list[Block]:
        """The nodes, told about their neighbours and with any gains designed."""
        pairs = zip(nodes, topology.graph.heard(), strict=True)
        return [dataclasses.replace(node, neighbours=len(heard)) for node, heard in pairs]

    @classmethod
    def _centralise(cls, nodes: Sequence[Any]) -> Block:
        """The best estimator of the same kind that sees all readings, end to end, as `y`."""
        return KalmanFilter(**pooled(nodes))


class Listener(Node):
    """A node that hears its neighbours' readings, and knows their sensors."""

    _shares: ClassVar[str] = "y"

    def _sensor(self: Any) -> Any:
        """What a neighbour must know to use this node's readings."""
        return self.model.C, self.R

    @classmethod
    def _join(cls, nodes: Sequence[Any], topology: Topology) -> list[Block]:
        return [
            dataclasses.replace(node, neighbours=[nodes[j]._sensor() for j in heard])
            for node, heard in zip(nodes, topology.graph.heard(), strict=True)
        ]


def pooled(nodes: Sequence[Any]) -> dict[str, Any]:
    """The parameters of one filter on all the nodes' sensors."""
    C, R = stacked([(node.model.C, node.R) for node in nodes])
    first = nodes[0]
    model = dataclasses.replace(first.model, C=C)
    return {"model": model, "R": R, "x0": first.x0, "P0": getattr(first, "P0", 1)}


def stacked(sensors: Sequence[tuple[Array, Any]]) -> tuple[Array, Array]:
    """The C and R of independent sensors taken as one."""
    C = np.vstack([C for C, _ in sensors])
    R, at = np.zeros((len(C), len(C))), 0
    for rows, noise in sensors:
        R[at : at + len(rows), at : at + len(rows)] = checks.square("R", noise, len(rows))
        at += len(rows)
    return checks.frozen(C), checks.frozen(R)


def _sensors(name: str, value: Any) -> tuple[tuple[Array, Array], ...]:
    listed = isinstance(value, list | tuple)
    if not listed or not all(isinstance(s, list | tuple) and len(s) == 2 for s in value):
        raise ValueError(f"{name} must list a pair (C, R) for each neighbour's sensor")
    rows = [np.atleast_2d(checks.array(f"C in {name}", C)) for C, _ in value]
    pairs = zip(rows, value, strict=True)
    return tuple((C, checks.square(f"R in {name}", R, len(C))) for C, (_, R) in pairs)


Sensors: TypeAlias = Annotated[Any, _sensors]
