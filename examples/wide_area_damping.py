"""A remote PMU damps the swing between Kundur's two areas, over a lossy and late link.

The PMU is at bus 9, at the far end of the tie from machine 1, whose voltage set point it moves.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import Custom, linearise, margins, plot_curves, power_system, sweep
from gridloop.solver import simulate

grid = models.load_grid("kundur")
fault = models.Fault(9, start=1, stop=1.1, impedance=0.2j)  # mild, so the swing is nearly linear
rest = grid.pmu_model([9]).C @ grid.x  # Re and Im of V9, I9-8, I9-8#2 and I9-10
voltage, currents = [0, 1, 0, 1], [2, 3, 4, 5]

# Re(V conj I) of both circuits, less its value at rest. The phasors' common drift cancels in it.
tie = Diagram(name="tie power")
tie.input("phasors", b.Real(8))
tie.add("V", b.Select(voltage))
tie.add("I", b.Select(currents))
tie.add("VI", b.Product())
tie.add("sum", b.Gain([[1, 1, 1, 1]]))
tie.add("change", b.Sum("+-"))
tie.add("rest", b.Constant(rest[voltage] @ rest[currents]))
tie.chain("phasors", "V", "VI", "sum", "change")
tie.chain("phasors", "I", "VI.u2")
tie.connect("rest", "change.u2")
tie.output("power", "change")

# From vref to that power, the mode's residue is 3.7 at 142°. With the link's lag of 23°, a lead of
# 61° turns it to 180°, so that the gain moves the mode straight to the left.
diagram = Diagram(dt=1 / 30, name="wide-area damping")
diagram.add("grid", power_system(grid, [fault], pmus=[9], inputs=["vref"]))
diagram.add("pmu", b.Sensor(np.eye(8), R=1e-6))
diagram.add("link", b.LossyLink(0.9, per="sensor"))
diagram.add("delay", b.DelayedLink(steps=3))
diagram.add("hold", b.HoldLast(rest))
diagram.add("tie", tie)
diagram.add("washout", b.ContinuousTransferFunction([5, 0], [5, 1]))
diagram.add("lead", b.ContinuousTransferFunction([0.25, 1, 1], [0.03, 0.35, 1]))
diagram.add("gain", b.Gain(0.03))
diagram.add("limit", b.Saturation(0.1))
diagram.add("machine1", b.Gain([[1], [0], [0], [0]]))
diagram.chain("grid.phasors", *list(diagram)[1:], "grid.vref")


def swing(speed: Any) -> Any:
    """The speed of area 1 less that of area 2."""
    return speed @ [0.5, 0.5, -0.5, -0.5]


def damping(speed: Any) -> float:
    """In per cent, of the damped sine that best fits the swing from 3 s on."""

    def sine(t: Any, rate: float, w: float, cos: float, sin: float, level: float) -> Any:
        return np.exp(rate * t) * (cos * np.cos(w * t) + sin * np.sin(w * t)) + level

    y = swing(speed)[round(3 / diagram.dt) :]
    t = np.arange(len(y)) * diagram.dt
    rate, w, *_ = curve_fit(sine, t, y / y.std(), [-0.2, 3.4, 1, 1, 0])[0]
    return float(-100 * rate / np.hypot(rate, w))


steps, runs = 360, 24
record = ["grid.speed", "tie.power", "limit.y"]
metrics = {"damping (%)": Custom(damping, "grid.speed")}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {"no control": d.with_params({"gain.K": 0}), "remote PMU": d}


def simulated_margin(d: Diagram, steps: int) -> float:
    """The extra delay at which the swing stops shrinking, between two whole numbers of frames."""
    d, before = d.with_params({"link.delivery": 1, "pmu.R": 0}), np.nan
    for extra in range(30):
        late = d.with_params({"delay.steps": d["delay"].steps + extra})
        now = damping(simulate(late, steps, record="grid.speed")["grid.speed"])
        if now < 0:
            return float((extra - now / (now - before)) * d.dt)
        before = now
    return np.inf


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    modes = pd.concat({name: linearise(form).modes() for name, form in variants(d).items()})
    swings = modes.query("hertz > 0.2 and damping < 0.3").reset_index(0, names="variant")
    yield "modes", swings.drop(columns="eigenvalue").sort_values(["variant", "hertz"])

    forms = variants(d) | {"0.6 s late": d.with_params({"delay.steps": 18})}
    results = {name: simulate(form, steps, seed=options["seed"]) for name, form in forms.items()}
    curves = {name: 1e3 * swing(result["grid.speed"]) for name, result in results.items()}
    labels: Any = {"xlabel": "time (s)", "ylabel": "speed difference (0.001 pu)"}
    yield "swing", plot_curves(np.arange(steps) * d.dt, curves, **labels)

    frames, deliveries = np.arange(0, 19, 3), [1, 0.5, 0.2, 0.1]
    links: Any = {"link.delivery": deliveries, "delay.steps": frames}
    swept = sweep({"remote PMU": d}, links, metrics, steps, **options)
    yield "links", swept
    means = swept.mean("remote PMU", "damping (%)")
    curves = {f"{1 - p:.0%} lost": mean for p, mean in zip(deliveries, means, strict=True)}
    labels = {"xlabel": "delay (s)", "ylabel": "damping of the swing (%)"}
    yield "loss-and-delay", plot_curves(frames * d.dt, curves, markers=True, **labels)

    found = margins(d, "gain.y")
    row = [found.gain, found.phase, found.delay, simulated_margin(d, steps)]
    columns = ["gain margin", "phase (°)", "delay (s)", "simulated delay (s)"]
    yield "margins", pd.DataFrame([row], columns=columns)
