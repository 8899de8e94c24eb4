"""Load-frequency control of two areas with a tie line, whose control errors arrive late.

Powers and frequencies are deviations, per unit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import Custom, margins, plot_curves
from gridloop.solver import simulate


def generation(
    droop: float = 0.05,
    damping: float = 1,
    inertia: float = 10,
    governor: float = 0.1,
    turbine: float = 0.3,
) -> Diagram:
    """An area with primary control alone. Its set point, `valve.u1`, is still to be wired."""
    d = Diagram(name="area")
    d.add("valve", b.Sum("+-"))
    d.add("governor", b.ContinuousTransferFunction([1], [governor, 1]))
    d.add("turbine", b.ContinuousTransferFunction([1], [turbine, 1]))
    d.add("balance", b.Sum("+--"))
    d.add("rotor", b.ContinuousTransferFunction([1], [inertia, damping]))
    d.add("droop", b.Gain(1 / droop))
    d.chain("valve", "governor", "turbine", "balance", "rotor", "droop")
    d.connect("droop", "valve.u2")
    d.connect(d.input("load", b.Real(1)), "balance.u2")
    d.connect(d.input("tie", b.Real(1)), "balance.u3")
    d.label("rotor", "Δf", "pu")
    d.output("frequency", "rotor")
    return d


def area(kp: float, ki: float, delay: float, **machines: float) -> Diagram:
    """With PI control of the area control error, which is bias * frequency + tie flow."""
    d = generation(**machines)
    d.add("bias", b.Gain(d["droop"].K + d["rotor"].denominator[-1]))
    d.add("error", b.Sum("--"))
    d.add("delay", b.TransportDelay(delay))
    d.add("pi", b.ContinuousPID(kp, ki))
    d.chain("rotor", "bias", "error", "delay", "pi", "valve")
    d.connect("tie", "error.u2")
    return d


first = {"droop": 0.05, "damping": 0.6, "inertia": 10, "governor": 0.2, "turbine": 0.5}
second = {"droop": 0.0625, "damping": 0.9, "inertia": 8, "governor": 0.3, "turbine": 0.6}


def tied(area1: Diagram, area2: Diagram) -> Diagram:
    """Two areas and their tie line. After one second, the load of the first steps up."""
    d = Diagram(dt=0.1, name="two areas")
    d.add("load1", b.Step(start=1, value=0.1875))
    d.add("load2", b.Constant(0))
    d.add("area1", area1)
    d.add("area2", area2)
    d.add("slip", b.Sum("+-"))
    d.add("tie", b.ContinuousTransferFunction([2], [1, 0]))
    d.add("reverse", b.Gain(-1))
    d.chain("load1", "area1", "slip", "tie", "reverse")
    d.chain("load2", "area2")
    d.connect("area2.frequency", "slip.u2")
    d.label("tie", "ΔP_tie", "pu", subscripts=True)
    d.connect("tie", "area1.tie")
    d.connect("reverse", "area2.tie")
    return d


diagram = tied(area(0.1, 0.2, delay=2, **first), area(0.1, 0.2, delay=2, **second))

steps, runs = 600, 2  # nothing is random
record = ["area1.frequency", "area2.frequency", "tie.y"]
metrics = {
    "lowest frequency": Custom(np.min, "area1.frequency"),
    "last frequency": Custom(lambda f: f[-1, 0], "area1.frequency"),
    "last tie flow": Custom(lambda flow: flow[-1, 0], "tie.y"),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {
        "PI, late": d,
        "PI, at once": d.without("area1/delay", "area2/delay"),
        "primary control alone": d.with_params({"*/pi.kp": 0, "*/pi.ki": 0}),
    }


def alone(kp: float, ki: float, delay: float, dt: float = 0.1) -> Diagram:
    d = Diagram(dt, name="one area")
    d.add("load", b.Constant(0.1))
    d.add("tie", b.Constant(0))
    d.add("area", area(kp, ki, delay))
    d.connect("load", "area.load")
    d.connect("tie", "area.tie")
    return d


def simulated_margin(kp: float, ki: float) -> float:
    """The least delay at which the swings after a load step do not shrink."""

    def growth(delay: float) -> float:
        d = alone(kp, ki, delay, dt=max(delay, 1) / 10)
        f = simulate(d, 1200, record="area.frequency")["area.frequency"].ravel()
        _, earlier, later = np.ptp(np.diff(f, prepend=0).reshape(3, -1), axis=1)
        return float(later / (earlier + 1e-6 * abs(f).max())) - 1

    delay = 0.25
    while growth(1.5 * delay) < 0:
        delay *= 1.5
    return float(brentq(growth, delay, 1.5 * delay, rtol=1e-3))


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    results = {name: simulate(form, steps) for name, form in variants(d).items()}
    curves = {name: result["area1.frequency"] for name, result in results.items()}
    labels: Any = {"xlabel": "time (s)", "ylabel": "frequency of area 1 (pu)"}
    yield "load-step", plot_curves(np.arange(steps) * d.dt, curves, **labels)

    gains = [(0, 0.05), (0, 0.4), (0.1, 0.1), (0.2, 0.2), (0.4, 0.4), (0.6, 0.6), (1, 0.05)]
    exact = [margins(alone(*pair, delay=0), "area/delay.y").delay for pair in gains]
    rows = [(*pair, simulated_margin(*pair), e) for pair, e in zip(gains, exact, strict=True)]
    yield "delay-margins", pd.DataFrame(rows, columns=["kp", "ki", "simulated (s)", "exact (s)"])
