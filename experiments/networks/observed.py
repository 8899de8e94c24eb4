"""A plant under a network of estimators."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import checks
from gridloop.diagrams import Diagram


def observed(
    plant: b.Plant,
    nodes: Sequence[Any],
    estimator: Diagram,
    *,
    u: Any = 0,
    delivery: Any = None,
    name: str = "diagram",
) -> Diagram:
    """The blocks "plant" and "estimator", with "sensor 1", ... for each node's own C and R.

    Args:
        estimator: A subsystem of those nodes, such as `network` gives.
        u: The plant's constant input, or None to leave it unwired.
        delivery: Of the links "radio 1", ... from the sensors to the nodes. By default none.
    """
    if not isinstance(plant, b.Plant) or not all(hasattr(node, "R") for node in nodes):
        raise ValueError("observed takes a Plant, and nodes that each have a model and an R.")
    rates: Any = (
        [] if delivery is None else checks.vector("delivery", np.asarray(delivery), len(nodes))
    )
    d = Diagram(plant.model.dt, name)
    d.add("plant", plant)
    d.add("estimator", estimator)
    for i, node in enumerate(nodes, 1):
        route = [d.add(f"sensor {i}", b.Sensor(node.model.C, node.R))]
        route += [d.add(f"radio {i}", b.LossyLink(rate)) for rate in rates[i - 1 : i]]
        d.chain("plant", *route, f"estimator.y{i}")
    if u is not None and (inputs := plant.model.B.shape[1]):
        constant = b.Constant(checks.vector("u", np.asarray(u), inputs))
        d.connect(d.add("input", constant), "plant.u", "estimator.u")
    return d
