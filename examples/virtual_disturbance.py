"""Three buses that each learn their line current from their own voltage, with no communication.

From J. Liu, A. Benigni, D. Obradovic and A. Monti, "State Estimation and Branch Current Learning
Using Independent Local Kalman Filter With Virtual Disturbance Model".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, plot_curves
from gridloop.solver import simulate

model = models.lcl_network()
buses, R, volts = (1, 2, 3), 0.3, np.array([402, 403, 398])
# The total current into each bus, from the last three states: I1-2, I2-3 and I3-1
inflow = np.hstack([np.zeros((3, 9)), [[-1, 0, 1], [1, -1, 0], [0, 1, -1]]])
levels = [1] * 5 + [1.10, 0.90, 1.20, 1.05, 0.85, 1.00, 1.15, 0.80, 0.95, 1.10]  # of u1, 0.1 s each
steps, runs = 150_000, 8
t = np.arange(steps) * model.dt


def grid(frequency: float) -> Diagram:
    """The network and its filters, all starting in the steady state."""
    u = np.outer(np.cos(2 * np.pi * frequency * t), volts)
    u[:, 0] *= np.repeat(levels, steps // len(levels))
    turn = np.exp(2j * np.pi * frequency * model.dt)
    phasors = np.linalg.solve(turn * np.eye(12) - model.A, model.B @ volts)

    d = Diagram(dt=model.dt, name="virtual disturbance")
    d.add("converters", b.Playback(u))
    d.add("plant", b.Plant(model, x0=phasors.real))
    d.add("meters", b.Sensor(model.C, R))
    d.add("true", b.Gain(inflow))
    d.chain("converters", "plant", "meters")
    d.connect("plant.x", "true.u")
    for name, source in (("readings", "meters.y"), ("inputs", "converters.y")):
        d.add(name, b.Demux([1, 1, 1]))
        d.connect(source, f"{name}.u")
    d.add("estimated", b.Mux(3))
    for i, x, J in zip(buses, phasors[:9].reshape(3, 3), inflow @ phasors, strict=True):
        x0 = [*x.real, J.real, -J.imag] if frequency else [*x.real, J.real]
        unit, a = models.lcl_unit(i), 0 if frequency else 10
        bus = d.add(f"bus{i}", b.VirtualDisturbanceFilter(unit, R, x0, frequency=frequency, a=a))
        d.connect(f"readings.y{i}", bus.y)
        d.connect(f"inputs.y{i}", bus.u)
        d.connect(bus.J, f"estimated.u{i}")
    return d


def centralised(d: Diagram) -> Diagram:
    """One filter that knows the whole network, every input and every reading."""
    d = d.without("estimated", *(f"bus{i}" for i in buses), "readings", "inputs")
    d.add("filter", b.KalmanFilter(model, R, x0=d["plant"].x0, P0=0))
    d.add("estimated", b.Gain(inflow))
    d.chain("meters", "filter", "estimated")
    d.connect("converters.y", "filter.u")
    return d.with_params({"filter.model.Q": 1e-3})  # with the plant's 0 it would ignore the meters


diagram = grid(frequency=0)
record = ["bus1.x"]
metrics = {
    f"MSE of J{i} (A²)": MSE("true.y", "estimated.y", elements=[i - 1], skip=50_000) for i in buses
}


def variants(d: Diagram) -> dict[str, Diagram]:
    """The source's designed a and b against the old ones, in each form."""

    def retuned(**params: Any) -> Diagram:
        return d.with_params({f"bus{i}.{name}": params[name] for i in buses for name in params})

    return {
        "sampled, designed": d,
        "sampled, old": retuned(a=0, b=1),
        "continuous, designed": retuned(form="continuous"),
        "continuous, old": retuned(form="continuous", a=0, b=1),
        "centralised": centralised(d),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    ac = grid(frequency=50)
    yield "ablation-ac", ablate(variants(ac), metrics, steps, **options)
    for kind, network, shown in (("dc", d, np.s_[40_000::20]), ("ac", ac, np.s_[78_000:86_000])):
        currents, errors = {}, {}
        for name, variant in variants(network).items():
            result = simulate(
                variant, len(t), seed=options.get("seed", 0), record=["true.y", "estimated.y"]
            )
            J, estimate = result["true.y"], result["estimated.y"]
            currents[name] = estimate[shown, 0]
            errors[name] = np.sqrt(((J - estimate) ** 2).reshape(-1, 1000, 3).mean(axis=(1, 2)))
        del currents["centralised"]  # it would only hide the truth
        currents["true"], label = J[shown, 0], "line current into bus 1 (A)"
        yield f"current-{kind}", plot_curves(t[shown], currents, xlabel="time (s)", ylabel=label)
        label = "RMS error of J over 10 ms (A)"
        figure = plot_curves(t[500::1000], errors, xlabel="time (s)", ylabel=label, log=True)
        yield f"error-{kind}", figure
