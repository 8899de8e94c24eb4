"""What the studies of distributed estimators share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, Report, ablate, centralised, isolated, plot_curves
from gridloop.solver import simulate


def observed(
    name: str,
    plant: b.Plant,
    nodes: Sequence[Any],
    estimator: Diagram,
    u: float | None = 0,
    delivery: Sequence[float] = (),
) -> Diagram:
    """A plant with a constant input u, a sensor for each node, and the subsystem "estimator".

    With `delivery`, each sensor reaches its node over a lossy link.
    """
    d = Diagram(plant.model.dt, name)
    d.add("plant", plant)
    d.add("estimator", estimator)
    for i, node in enumerate(nodes, 1):
        route = [d.add(f"sensor {i}", b.Sensor(node.model.C, node.R))]
        if delivery:
            route.append(d.add(f"radio {i}", b.LossyLink(delivery[i - 1])))
        d.chain("plant", *route, f"estimator.y{i}")
    if u is not None and (inputs := plant.model.B.shape[1]):
        d.connect(d.add("input", b.Constant([u] * inputs)), "plant.u", "estimator.u")
    return d


def compared(d: Diagram, nodes: Sequence[Any], others: dict[str, Diagram]) -> dict[str, Diagram]:
    """The diagram with each of these estimators, with isolated nodes and with a central filter."""
    estimators = others | {"isolated": isolated(nodes), "centralised": centralised(nodes)}
    return {name: d.replace("estimator", estimator) for name, estimator in estimators.items()}


def error_over_time(variants: dict[str, Diagram], steps: int, **options: Any) -> Report:
    return ablate(variants, {"MSE": MSE("plant.x", "estimator.x", per="step")}, steps, **options)


def error_and_claim(d: Diagram, steps: int, **options: Any) -> Any:
    """A figure of the measured MSE beside what the nodes' own covariances say that it is."""
    measured = error_over_time({"": d}, steps, **options).mean("", "MSE")
    ports = [f"estimator/{name}.P" for name in d["estimator"] if name.startswith("node")]
    claims = simulate(d, steps, record=ports)
    claimed = np.mean([P.diagonal(axis1=1, axis2=2) for P in claims.values()], axis=(0, 2))
    curves = {"measured": measured, "the nodes' own P": claimed}
    return plot_curves(claims.t * 1e3, curves, xlabel="time (ms)", ylabel="MSE", log=True)
