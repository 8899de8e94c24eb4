"""PMUs on the IEEE 118-bus system: least squares against filters, with losses and a spoofed clock.

The loads wander, and the true voltages solve the AC power flow. Needs the extra `grid`.
"""

from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, plot_curves

grid = models.load_grid("case118")
pmus = [3, 5, 9, 12, 15, 17, 21, 25, 28, 34, 37, 40, 45, 49, 53, 56]  # the fewest that see all
pmus += [62, 64, 68, 70, 71, 76, 79, 85, 86, 89, 92, 96, 100, 105, 110, 114]
dt, R, gate, onset = 0.1, 0.003**2, 0.999, 15

diagram = Diagram(dt, "PMUs on 118 buses")
diagram.add("grid", b.GridPlant(grid, load_change=0.005))
diagram.add("pmus", b.PMUs(grid, pmus, R))
diagram.add("spoofing", b.PhaseAttack(degrees=2, buses=[49], start=onset * dt))
diagram.add("links", b.LossyLink(0.9, per="sensor"))
diagram.add("estimator", b.GridEstimator(grid, pmus, R))
diagram.chain(*diagram)

steps, runs = 30, 64
record = ["grid.x", "estimator.x"]
metrics = {
    "MSE before spoofing": MSE("grid.x", "estimator.x", skip=5, until=onset),
    "MSE while spoofed": MSE("grid.x", "estimator.x", skip=onset),
    "MSE": MSE("grid.x", "estimator.x", per="step"),
}
findings = """\
A gate on each PMU drops the spoofed one and keeps the rest, so the filter hardly suffers.
A gate on all readings together drops every PMU, and the filter runs blind. Least squares
finds the spoofed PMU too, but then no longer sees the buses that only that one saw.
The filters do far better because they know how the loads move the voltages."""


def variants(d: Diagram) -> dict[str, Diagram]:
    given: Any = d["estimator"]
    model = given.grid.pmu_model(given.pmus, load_change=d["grid"].load_change, dt=dt)
    kalman = d.replace("estimator", b.KalmanFilter(model, given.R, x0=given.grid.x, P0=model.Q))
    gated = kalman.with_params({"estimator.gate": gate})
    return {
        "least squares": d,
        "least squares + gate": d.with_params({"estimator.gate": gate}),
        "Kalman": kalman,
        "Kalman + gate on all": gated,
        "Kalman + gate on each PMU": gated.with_params({"estimator.gate_per": "sensor"}),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    static = {name: v for name, v in variants(d).items() if name.startswith("least squares")}
    by_state = {"MSE": MSE("grid.x", "estimator.x", skip=onset, per="state")}
    report = ablate(static, by_state, steps, **options)
    by_bus = {name: report.mean(name, "MSE").reshape(2, -1).mean(axis=0) for name in static}
    axes: dict[str, Any] = {"xlabel": "bus", "ylabel": "MSE while spoofed (pu²)", "log": True}
    yield "error-by-bus", plot_curves(d["grid"].grid.buses, by_bus, **axes)
    yield "findings", findings
