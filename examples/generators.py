"""Five synchronous generators, estimated by nodes that add up their neighbours' readings.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import networkx as nx

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples._networks import compared, error_and_claim, error_over_time, observed
from gridloop.experiments import MSE, ablate, network

model = models.five_generators()
graph, noises = nx.path_graph(4), [0.003, 0.004, 0.005, 0.006]
nodes = [b.NeighbourSumFilter(model, R) for R in noises]
plant = b.Plant(model, x0=[1, 1, 1, 0, 0] * 5)
diagram = observed("five generators", plant, nodes, network(graph, nodes))

steps, runs = 400, 100
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=100)}


def variants(d: Diagram) -> dict[str, Diagram]:
    stacked = network(graph, [b.StackedFilter(model, R) for R in noises])
    return {"neighbourhood sum": d} | compared(d, nodes, {"stacked": stacked})


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    by_node = {"MSE by node": MSE("plant.x", "estimator.x", per="node", skip=steps // 4)}
    yield "nodes", ablate(variants(d), by_node, steps, **options)
    yield "error-over-time", error_over_time(variants(d), 60, **options)
    yield "error-and-claim", error_and_claim(d, 60, **options)
