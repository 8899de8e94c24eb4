"""Four consensus observers watch the IEEE 14-bus system, over lossy links and under false data.

From M. M. Rana and A. Shahirinia, "Distributed Dynamic State Estimation Considering Packet Losses
in Interconnected Smart Grid Subsystems: Linear Matrix Inequality Approach".
"""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gridloop import blocks as b
from gridloop import design, models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, centralised, isolated, network, observed, plot_curves

model = models.ieee14()
graph, noises = nx.path_graph(4), [2e-7, 3e-7, 4e-7, 5e-7]
delivery = {(0, 1): 0.05, (1, 2): 0.4, (2, 3): 0.9}
methods: list[Any] = ["slack-h2", "mean-square", "fixed-graph"]


def observers(method: Any = "slack-h2") -> Diagram:
    links = {edge: b.LossyLink(p) for edge, p in delivery.items()}
    nodes = [b.ConsensusObserver(model, R, x0=1, method=method) for R in noises]
    return network(graph, nodes, link=links, duplex=True)


nodes = [b.ConsensusObserver(model, R, x0=1) for R in noises]
plant = b.Plant(model, x0=model.equilibrium(1))
diagram = observed(plant, nodes, observers(), u=1, name="IEEE 14-bus, lossy links")

steps, runs = 100, 200
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=50)}
over_time = {"MSE": MSE("plant.x", "estimator.x", per="step")}
findings = """\
The published LMIs ask only for stability, and return K = A and L = 0: each node copies
its reading and ignores its neighbours. The slack H2 design halves that MSE, though only
3.5% is owed to the links. Nothing rejects false data unless the nodes have a gate."""


def variants(d: Diagram) -> dict[str, Diagram]:
    published = {method: observers(method) for method in methods[1:]}
    estimators = published | {"isolated": isolated(nodes), "centralised": centralised(nodes)}
    return {"slack-h2": d} | {name: d.replace("estimator", e) for name, e in estimators.items()}


def attacked(d: Diagram, attack: b.Block, gate: bool) -> Diagram:
    """With `attack` on node 1's readings. A gate of 4 deviations is armed after the start-up."""
    sensor = Diagram(name="attacked sensor")
    sensor.chain(sensor.input("x", b.Real), sensor.add("sensor", d["sensor 1"]))
    sensor.chain("sensor", sensor.add("attack", attack))
    sensor.output("y", "attack")
    gates = {}
    for i, R in enumerate(noises if gate else [], 1):
        gates[f"estimator/node {i}.threshold"] = 4 * np.sqrt(R + 2e-7)
        gates[f"estimator/node {i}.armed"] = 28 * model.dt
    return d.replace("sensor 1", sensor).with_params(gates)


def attacks(d: Diagram) -> dict[str, Diagram]:
    start, stop = 30 * model.dt, 50 * model.dt
    bias = b.BiasAttack(0.1, start=start, stop=stop)
    noise = b.RandomAttack(0.1, start=start, stop=stop)
    return {
        "no attack": d,
        "bias": attacked(d, bias, gate=False),
        "noise": attacked(d, noise, gate=False),
        "bias, gate": attacked(d, bias, gate=True),
        "noise, gate": attacked(d, noise, gate=True),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    yield "error-against-time", ablate(variants(d), over_time, 40, **options)

    by_node = {"MSE": MSE("plant.x", "estimator.x", per="node", skip=50)}
    report = ablate({method: variants(d)[method] for method in methods}, by_node, steps, **options)
    gains = {
        method: design.observer_gains(model, noises, graph, delivery, duplex=True, method=method)
        for method in methods
    }
    columns = ["design", "K", "L", "radius", "bound", "predicted MSE", "simulated MSE"]
    rows = []
    for method, g in gains.items():
        rounded = np.round([g.K[0, 0], g.L[0, 0], g.radius], 6) + 0
        rows.append([method, *rounded, g.bound or np.inf, g.mse, report.mean(method, "MSE").mean()])
    yield "gains", pd.DataFrame(rows, columns=columns)

    curves = {f"{method}, predicted": g.node_mse for method, g in gains.items()}
    figure = plot_curves([1, 2, 3, 4], curves, xlabel="node", ylabel="steady MSE (dots: simulated)")
    for method in methods:
        figure.axes[0].plot([1, 2, 3, 4], report.mean(method, "MSE"), "ko")
    figure.axes[0].set_xticks([1, 2, 3, 4])
    yield "mse-against-prediction", figure

    at_nodes = {
        f"MSE at node {i}": MSE("plant.x", f"estimator.x{i}", per="step", skip=25) for i in (1, 2)
    }
    yield "false-data", ablate(attacks(d), at_nodes, 75, **options)
    yield "findings", findings
