"""Each station of the 4-bus feeder estimates with its neighbours' help, and drives its own input.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples.generators import error_and_claim
from gridloop.experiments import MSE, ablate, centralised, isolated, network, observed
from gridloop.solver import simulate

mask = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1], [0, 0, 0, 1]]  # row i: whom station i hears
delivery = 0.9


def closed_loop(dt: float, Q: float, noises: list[float]) -> Diagram:
    model = dataclasses.replace(models.four_bus_feeder(dt=dt), Q=Q)
    nodes = [b.StackedFilter(model, R) for R in noises]
    plant, estimator = b.Plant(model, x0=1), network(mask, nodes)
    d = observed(plant, nodes, estimator, u=None, delivery=delivery, name="neighbour-aided feeder")
    F = b.SparseController(model, Q=[0.01, 0.01, 10, 0.001], R=0.01, mask=mask).F
    d.add("inputs", b.Mux(4))
    for i, row in enumerate(F, 1):
        d.chain(f"estimator.x{i}", d.add(f"controller {i}", b.StateFeedback(row)), f"inputs.u{i}")
    d.connect("inputs.y", "plant.u", "estimator.u")
    return d


diagram = closed_loop(1e-4, Q=1e-7, noises=[1e-6, 2e-6, 3e-6, 4e-6])
steps, runs = 200, 500
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=100)}


def variants(d: Diagram) -> dict[str, Diagram]:
    nodes = [d[f"estimator/node {i}"] for i in range(1, 5)]
    published = [b.ArrivalRateFilter(node.model, node.R, delivery=delivery) for node in nodes]
    others = {"local and neighbour gains": network(mask, published)}
    estimators = others | {"isolated": isolated(nodes), "centralised": centralised(nodes)}
    return {"stacked": d} | {name: d.replace("estimator", e) for name, e in estimators.items()}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    by_node = {"MSE by node": MSE("plant.x", "estimator.x", per="node", skip=steps // 2)}
    yield "stations", ablate(variants(d), by_node, steps, **options)
    published = variants(d)["local and neighbour gains"]
    yield "error-and-claim", error_and_claim(published, steps, **options)
    noisy = closed_loop(1e-5, Q=0.5, noises=[0.6, 0.7, 0.8, 0.9])
    yield "large-noise", ablate(variants(noisy), by_node, steps, **options)
    yield "large-noise-run", simulate(noisy, steps, seed=options["seed"], record=record).plot()
