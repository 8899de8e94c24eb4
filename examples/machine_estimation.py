"""Each machine of Kundur's two areas, tracked through a fault from the PMU at its own terminals.

A frame holds the voltage, the current, the field voltage and the shaft power, on the machine's
base. A tenth of the frames are lost, and one from machine 1 has a false current.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, Custom, plot_curves, power_system, sweep
from gridloop.solver import simulate

grid = models.load_grid("kundur")
events = [models.Fault(8, start=1.005, stop=1.105), models.Trip(7, 8, start=1.105)]
buses, dt, noise, onset, false_step = (1, 2, 3, 4), 1 / 60, 0.002, 60, 240


def sensitivity(function: Any, model: Any) -> Any:
    """The Jacobian of f or h with respect to the inputs, at rest."""
    x, u, p = model.x0, model.u0, model.p
    changes = [np.subtract(function(x, u + du, p), function(x, u, p)) for du in 1e-6 * np.eye(4)]
    return np.transpose(changes) / 1e-6


def process_noise(model: Any, drift: float) -> Any:
    """What one step gets wrong if the true voltage is about `drift` from the one that is held."""
    B = dt * sensitivity(model.f, model)
    return B @ np.diag([drift, drift, noise, noise]) ** 2 @ B.T


def station(bus: int) -> Diagram:
    """One machine's PMU, link and filter. If a frame is lost, it predicts with the last inputs."""
    model = grid.machine_model(bus, dt=dt)
    model = replace(model, Q=process_noise(model, drift=0.1))  # the fault moves V by up to 0.2 pu
    D = sensitivity(model.h, model)
    R = noise**2 * (np.eye(2) + D @ D.T)  # the voltage's noise also enters the expected current

    d = Diagram(dt, "station")
    d.input("terminals", b.Real(6))
    d.add("pmu", b.Sensor(1, R=noise**2))
    d.add("link", b.LossyLink(0.9))
    d.add("frame", b.Demux([4, 2]))
    d.add("hold", b.HoldLast(model.u0))
    d.add("filter", b.ExtendedKalmanFilter(model, R, model.x0, P0=1e-6, gate=0.999))
    d.chain("terminals", "pmu", "link", "frame")
    d.chain("frame.y1", "hold", "filter.u")
    d.connect("frame.y2", "filter.y")
    d.output("x", "filter.x")
    return d


diagram = Diagram(dt, "machine estimation")
diagram.add("grid", power_system(grid, events))
diagram.add("machines", b.Demux([6] * 4))
diagram.add("estimates", b.Mux(4))
diagram.connect("grid.terminals", "machines")
for bus in buses:
    diagram.add(f"G{bus}", station(bus))
    diagram.chain(f"machines.y{bus}", f"G{bus}", f"estimates.u{bus}")
for place, (state, unit) in enumerate([("angle", "rad"), ("speed", "pu")]):
    diagram.connect("estimates", diagram.add(state, b.Select(range(place, 24, 6))))
    diagram.label(state, f"estimated {state}", unit)
false = b.BiasAttack(1, start=(false_step - 0.5) * dt, stop=(false_step + 0.5) * dt, elements=[4])
diagram = diagram.insert("false", false, after="G1/pmu.y")


def honest_rejections(first: Any, *others: Any) -> Any:
    return first.sum() - first[false_step : false_step + 1].sum() + np.sum(others)


steps, runs = 360, 20
record = ["grid.speed", "G1/filter.x", "G1/filter.rejected"]
angle = "grid.angle", "angle.y"
metrics = {
    "angle MSE, fault": MSE(*angle, skip=onset, until=false_step),
    "speed MSE, fault": MSE("grid.speed", "speed.y", skip=onset, until=false_step),
    "angle MSE, false reading": MSE(*angle, skip=false_step, until=false_step + 30, elements=[0]),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    unscented = d
    for name in (f"G{bus}/filter" for bus in buses):
        own: Any = d[name]
        twin = b.UnscentedKalmanFilter(own.model, own.R, own.x0, own.P0, gate=own.gate)
        unscented = unscented.replace(name, twin)
    return {
        "extended": d,
        "unscented": unscented,
        "extended, no gate": d.with_params({"G*/filter.gate": None}),
        "model alone": d.with_params({"G*/filter.R": 1e12}),  # which ignores the currents
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    yield "station", d["G1"]

    run = simulate(d, steps, seed=options["seed"], record=["grid.speed", "speed.y"])
    ports = {"estimated": "speed.y", "true": "grid.speed"}
    speeds = {f"G{k + 1}, {name}": run[ports[name]][:, k] for k in (0, 2) for name in ports}
    yield "speed", plot_curves(run.t, speeds, xlabel="time (s)", ylabel="speed deviation (pu)")

    errors = {}
    for name, variant in variants(d).items():
        run = simulate(variant, steps, seed=options["seed"], record=angle)
        errors[name] = np.degrees(run["angle.y"] - run["grid.angle"])[:, 0]
    label = "error in the angle of machine 1 (degrees)"
    yield "angle-error", plot_curves(run.t, errors, xlabel="time (s)", ylabel=label)

    def assuming(drift: float) -> Diagram:
        filters: dict[str, Any] = {f"G{bus}/filter": d[f"G{bus}/filter"] for bus in buses}
        Q = {f"{name}.model.Q": process_noise(own.model, drift) for name, own in filters.items()}
        return d.with_params(Q)

    rejected = Custom(honest_rejections, *(f"G{bus}/filter.rejected" for bus in buses))
    costs: Any = {"honest frames rejected": rejected, "angle MSE": metrics["angle MSE, fault"]}
    drifts = {"drift": [0.002, 0.01, 0.03, 0.1, 0.3]}
    yield "choice-of-q", str(sweep({"extended": assuming}, drifts, costs, steps, **options))
