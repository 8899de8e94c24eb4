"""Four Kalman consensus filters in a row watch a two-unit microgrid.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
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

model = models.dq_microgrid("consensus")
graph, noises = nx.path_graph(4), [0.01, 0.02, 0.03, 0.04]
nodes = [b.ConsensusFilter(model, R) for R in noises]
diagram = observed(b.Plant(model, x0=1), nodes, network(graph, nodes), name="consensus microgrid")

steps, runs = 300, 200
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=100)}
over_time = {"MSE": MSE("plant.x", "estimator.x", per="step")}
findings = """\
The published gain, the largest that its LMI allows, is on the edge of instability:
the network then does far worse than isolated nodes, and its error goes on growing
for thousands of steps. The gain with the least MSE is a fifth better than isolation."""


def variants(d: Diagram) -> dict[str, Diagram]:
    model = d["plant"].model
    published = [b.ConsensusFilter(model, R, mu="largest-feasible") for R in noises]
    others = {"largest feasible": network(graph, published)}
    estimators = others | {"isolated": isolated(published), "centralised": centralised(published)}
    return {"least MSE": d} | {name: d.replace("estimator", e) for name, e in estimators.items()}


def predicted(d: Diagram, mus: Any) -> pd.DataFrame:
    gains = [design.consensus_gain(d["plant"].model, noises, graph, mu=mu) for mu in mus]
    rows = [[gain.mu, gain.radius, gain.mse] for gain in gains]
    return pd.DataFrame(rows, columns=["mu", "radius", "predicted MSE"])


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    yield "error-against-time", ablate(variants(d), over_time, steps, **options)

    best, edge = predicted(d, ["least-mse", "largest-feasible"])["mu"]
    named = {"isolated": 0, "least MSE": best, "90% of largest": 0.9 * edge}
    named |= {"98% of largest": 0.98 * edge, "largest feasible": edge}
    tuned = {
        name: d.with_params({f"estimator/node {i}.mu": mu for i in (1, 2, 3, 4)})
        for name, mu in named.items()
    }
    # Near the edge the error takes thousands of steps to build up, so these runs are long and few.
    settled = {"MSE": MSE("plant.x", "estimator.x", skip=10 * steps)}
    report = ablate(tuned, settled, 20 * steps, **options | {"runs": 2 + options["runs"] // 10})
    table = predicted(d, named.values())
    table.insert(0, "gain", list(named))
    table["simulated MSE"] = simulated = [report.mean(name, "MSE") for name in named]
    yield "gains", table

    curve = predicted(d, edge * np.append(1 - np.linspace(1, 0, 60) ** 2, 1.05))
    mus, label = curve["mu"], "consensus gain mu"
    errors = {"predicted (dots: simulated)": curve["predicted MSE"]}
    figure = plot_curves(mus, errors, xlabel=label, ylabel="steady MSE", log=True)
    figure.axes[0].plot(table["mu"], simulated, "ko")
    figure.axes[0].set_ylim(min(simulated) / 1.5, 2 * max(simulated))
    yield "mse-against-gain", figure

    figure = plot_curves(mus, {"predicted": curve["radius"]}, xlabel=label, ylabel="radius")
    (panel,) = figure.axes
    panel.axhline(1, color="black", linewidth=0.8)
    for name, mu, radius, *_ in table.iloc[[1, -1]].to_numpy():
        panel.plot(mu, radius, "ko")
        panel.text(mu - 0.005, radius + 0.02, f"{name}: {radius:.4f}", ha="right", size=8)
    yield "radius-against-gain", figure
    yield "findings", findings
