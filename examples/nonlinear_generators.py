"""Five generators after a large disturbance, tracked from their rotor angles by Kalman filters.

The plant is not linearised, and starts with machine 2 one radian ahead. The linear filter uses
`five_generators()`, once with the true Q and once with more, to cover what that model leaves out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, plot_curves
from gridloop.solver import simulate

# For each machine: angle, speed, voltage, and two exciter states that are known exactly.
Q, P0 = [1e-8, 1e-5, 1e-7, 0, 0] * 5, [1, 1, 0.01, 0, 0] * 5
angles, speeds, voltages = (range(first, 25, 5) for first in range(3))
ahead = np.eye(25)[angles[1]]

model = replace(models.nonlinear_generators(), Q=Q, C=np.eye(25)[angles])
diagram = Diagram(dt=model.dt, name="nonlinear generators")
diagram.add("plant", b.NonlinearPlant(model, x0=ahead))
diagram.add("sensor", b.Sensor(model.C, R=0.003))
diagram.add("filter", b.ExtendedKalmanFilter(model, R=0.003, P0=P0))
diagram.chain(*diagram)
diagram.connect(diagram.add("exciters", b.Constant([0] * 5)), "plant.u", "filter.u")

steps, runs = 1500, 20
record = ["plant.x", "filter.x"]
metrics = {
    "angle MSE": MSE("plant.x", "filter.x", elements=angles, skip=300),
    "speed MSE": MSE("plant.x", "filter.x", elements=speeds, skip=300),
    "voltage MSE": MSE("plant.x", "filter.x", elements=voltages, skip=300),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    own: Any = d["filter"]
    linear = replace(models.five_generators(), Q=own.model.Q, C=own.model.C)
    filters = {
        "linear": b.KalmanFilter(linear, own.R, own.x0, own.P0),
        "linear, 100 Q": b.KalmanFilter(replace(linear, Q=100 * linear.Q), own.R, own.x0, own.P0),
        "extended": own,
        "unscented": b.UnscentedKalmanFilter(own.model, own.R, own.x0, own.P0),
    }
    return {name: d.replace("filter", block) for name, block in filters.items()}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    compared, seed = variants(d), options["seed"]
    results = {name: simulate(v, steps, seed=seed, record=record) for name, v in compared.items()}
    speed = {name: result["filter.x"][:, speeds[1]] for name, result in results.items()}
    speed["true"] = results["linear"]["plant.x"][:, speeds[1]]
    t = results["linear"].t
    yield "speed", plot_curves(t, speed, xlabel="time (s)", ylabel="speed of machine 2 (rad/s)")

    sizes, metric = [0.03, 0.3, 1, 2], {"MSE": metrics["speed MSE"]}
    reports = []
    for size in sizes:
        started = {name: v.with_params({"plant.x0": size * ahead}) for name, v in compared.items()}
        reports.append(ablate(started, metric, steps, **options))
    errors = {name: [report.mean(name, "MSE") for report in reports] for name in compared}
    labels: Any = {"xlabel": "disturbance of machine 2 (rad)", "ylabel": "speed MSE ((rad/s)²)"}
    yield "error-against-disturbance", plot_curves(sizes, errors, log=True, markers=True, **labels)
