"""The unstable 4-bus feeder, where each generator hears only some buses and packets may be lost.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridloop import blocks as b
from gridloop import design, models
from gridloop.diagrams import Diagram
from gridloop.experiments import ControlCost, plot_curves, sweep

model = models.four_bus_feeder()
Q, R = [0.01, 0.01, 10, 0.001], 0.01
mask = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1], [0, 0, 0, 1]])

diagram = Diagram(dt=model.dt, name="sparse feeder")
diagram.add("plant", b.Plant(model, x0=np.ones(4)))
diagram.add("controller", b.SparseController(model, Q, R, mask))
diagram.add("link", b.LossyLink(delivery=1))
diagram.add("fill", b.ZeroFill())
diagram.chain(*diagram)
diagram.connect("fill.y", "plant.u")

steps, runs = 1000, 200
record = ["plant.x", "fill.y"]
metrics = {"cost a step": ControlCost("plant.x", "fill.y", Q, R, skip=300)}


def variants(d: Diagram) -> dict[str, Diagram]:
    sparse = d["controller"]
    dense = b.H2Controller(model, sparse.Q, sparse.R)
    return {
        "dense": d.replace("controller", dense),
        "truncated": d.replace("controller", b.StateFeedback(dense.F * sparse.mask)),
        "two-step": d.with_params({"controller.method": "two-step"}),
        "descent": d.with_params({"controller.method": "descent"}),
    }


def cost(allowed: Any, method: Any = "descent") -> float:
    try:
        return design.sparse_gain(model, Q, R, allowed, method=method).cost
    except design.MaskError:
        return np.inf


def cost_against_links() -> pd.DataFrame:
    """Each generator starts with its own bus alone. Then the link that helps most is added."""
    masks, dense = [np.eye(4)], design.h2_gain(model, Q, R)
    while not masks[-1].all():
        links = np.eye(16)[masks[-1].ravel() == 0].reshape(-1, 4, 4)
        masks.append(min(masks[-1] + links, key=cost))
    costs = {
        "dense": dense.cost,
        "truncated": [design.evaluate_gain(model, Q, R, dense.F * m).cost for m in masks],
        "two-step": [cost(m, "two-step") for m in masks],
        "descent": [cost(m) for m in masks],
    }
    return pd.DataFrame(costs)


def expected_costs(d: Diagram, levels: list[float]) -> pd.DataFrame:
    """The exact H2 cost of each variant, and of the gains designed for each level of delivery."""
    rows, weights = [], (d["controller"].Q, d["controller"].R)
    fixed = {name: variant["controller"].F for name, variant in variants(d).items()}
    for p in levels:
        gains = fixed | {
            "H2 for losses": design.h2_gain(model, *weights, delivery=p).F,
            "H-infinity for losses": design.hinf_gain(model, *weights, delivery=p).F,
        }
        rows.append(
            [design.evaluate_gain(model, *weights, F, delivery=p).cost for F in gains.values()]
        )
    return pd.DataFrame(rows, pd.Index(levels, name="delivery"), list(gains))


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    delivery, radii, rows = np.linspace(0, 1, 1001), {}, []
    for name, variant in variants(d).items():
        F = variant["controller"].F
        radii[name] = np.array([design.mean_square_radius(model, F, p) for p in delivery])
        least = delivery[radii[name] < 1].min(initial=np.inf)
        gain = design.evaluate_gain(model, d["controller"].Q, d["controller"].R, F)
        rows.append([name, gain.radius, gain.cost, least])
    yield "gains", pd.DataFrame(rows, columns=["gain", "radius", "H2 cost", "least delivery"])

    costs = cost_against_links()
    links = range(len(costs))
    label = "links between buses (no marker: unstable)"
    figure = plot_curves(links, dict(costs), xlabel=label, ylabel="H2 cost", log=True, markers=True)
    figure.axes[0].set_yticks(ticks := [10, 15, 20, 30, 40, 60, 80], map(str, ticks))
    yield "cost-against-links", costs.reset_index(names="links")
    yield "cost-against-links", figure

    figure = plot_curves(delivery, radii, xlabel="link.delivery", ylabel="mean-square radius")
    figure.axes[0].axhline(1, color="black", linewidth=0.8)
    yield "radius-against-delivery", figure

    costs = expected_costs(d, [0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 0.9, 1])
    label = f"link.delivery (critical: {design.critical_delivery(model):.4f}; no marker: unstable)"
    figure = plot_curves(
        costs.index, dict(costs), xlabel=label, ylabel="H2 cost", log=True, markers=True
    )
    figure.axes[0].set_xscale("log")
    figure.axes[0].set_xticks(shares := [0.02, 0.05, 0.1, 0.2, 0.5, 1], map(str, shares))
    yield "expected-cost", costs.reset_index()
    yield "expected-cost", figure

    def for_losses(**point: float) -> Diagram:
        return variants(d)["dense"].with_params({"controller.delivery": point["link.delivery"]})

    levels = {"link.delivery": [0.05, 0.1, 0.15, 0.3, 0.5, 0.7, 1]}
    compared: dict[str, Any] = {**variants(d), "H2 for losses": for_losses}
    yield "cost-against-delivery", sweep(compared, levels, metrics, steps, **options)
