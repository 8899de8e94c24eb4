"""Five synchronous generators, estimated by nodes that add up their neighbours' readings.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, centralised, isolated, network, observed, plot_curves
from gridloop.solver import simulate

model = models.five_generators()
graph, noises = nx.path_graph(4), [0.003, 0.004, 0.005, 0.006]
nodes = [b.NeighbourSumFilter(model, R) for R in noises]
plant = b.Plant(model, x0=[1, 1, 1, 0, 0] * 5)
diagram = observed(plant, nodes, network(graph, nodes), name="five generators")

steps, runs = 400, 100
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=100)}
over_time = {"MSE": MSE("plant.x", "estimator.x", per="step")}


def variants(d: Diagram) -> dict[str, Diagram]:
    stacked = network(graph, [b.StackedFilter(model, R) for R in noises])
    estimators = {"stacked": stacked} | {
        "isolated": isolated(nodes),
        "centralised": centralised(nodes),
    }
    return {"neighbourhood sum": d} | {
        name: d.replace("estimator", e) for name, e in estimators.items()
    }


def error_and_claim(d: Diagram, steps: int, **options: Any) -> Any:
    """A figure of the measured MSE beside what the nodes' own covariances say that it is."""
    measured = ablate({"": d}, over_time, steps, **options).mean("", "MSE")
    ports = [f"estimator/{name}.P" for name in d["estimator"] if name.startswith("node")]
    claims = simulate(d, steps, record=ports)
    claimed = np.mean([P.diagonal(axis1=1, axis2=2) for P in claims.values()], axis=(0, 2))
    curves = {"measured": measured, "the nodes' own P": claimed}
    return plot_curves(claims.t * 1e3, curves, xlabel="time (ms)", ylabel="MSE", log=True)


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    by_node = {"MSE by node": MSE("plant.x", "estimator.x", per="node", skip=steps // 4)}
    yield "nodes", ablate(variants(d), by_node, steps, **options)
    yield "error-over-time", ablate(variants(d), over_time, 60, **options)
    yield "error-and-claim", error_and_claim(d, 60, **options)
