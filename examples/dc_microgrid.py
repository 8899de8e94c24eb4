"""A DC microgrid over an uncoded link: the least-squares start, and H2 control.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, SettlingTime, ablate, plot_curves
from gridloop.solver import simulate

model = models.dc_microgrid()
voltages = [3, 7, 10]
diagram = Diagram(dt=model.dt, name="DC microgrid")
diagram.add("plant", b.Plant(model, P0=25))
diagram.add("sensor", b.Sensor(model.C, R=0.05))
diagram.add("adc", b.Quantiser(bits=16, limit=32))
diagram.add("bpsk", b.BPSK())
diagram.add("channel", b.AWGN(ebn0_db=20))
diagram.add("demodulator", b.BPSKDemodulator())
diagram.add("slicer", b.HardDecision())
diagram.add("dac", b.Dequantiser(bits=16, limit=32))
diagram.add("filter", b.KalmanFilter(model, R=0.05, P0=25, start="least-squares"))
diagram.add("controller", b.H2Controller(model, Q=1, R=0.01))
diagram.chain(*diagram)
diagram.connect("controller.u", "plant.u", "filter.u")

steps, runs = 200, 200
record = ["plant.x", "filter.x"]
metrics = {
    "MSE, first 10 steps": MSE("plant.x", "filter.x", until=10),
    "MSE, from step 100": MSE("plant.x", "filter.x", skip=100),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    zero = d.with_params({"filter.start": "prior"})
    return {
        "least squares": d,
        "zero, honest P0": zero,
        "zero, P0 = Q": zero.with_params({"filter.P0": model.Q}),
    }


def noiseless(loads: Any, closed: bool) -> Diagram:
    """The grid from a 1 V deviation at each bus, under feedback of its true state, or open."""
    grid = models.dc_microgrid(loads=loads)
    d = Diagram(dt=grid.dt)
    d.add("plant", b.Plant(grid, x0=np.isin(range(11), voltages)))
    gain = b.H2Controller(grid, Q=1, R=0.01) if closed else b.StateFeedback(np.zeros((3, 11)))
    d.add("controller", gain)
    d.add("voltages", b.Select(voltages))
    d.chain("plant", "controller", "plant")
    d.connect("plant.x", "voltages.u")
    return d.with_params({"plant.model.Q": 0})


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    over_time = {"MSE": MSE("plant.x", "filter.x", per="step")}
    yield "start", ablate(variants(d), over_time, 80, **options)
    grids = {
        f"{loads}, {'H2 control' if closed else 'open loop'}": noiseless(loads, closed)
        for loads in ("balanced", "unbalanced")
        for closed in (True, False)
    }
    yield "settling", ablate(grids, {"settling time": SettlingTime("voltages.y")}, 500_000, runs=2)
    curves = {
        name: np.abs(simulate(grid, 20_000, record="voltages.y")["voltages.y"]).max(axis=1)
        for name, grid in grids.items()
    }
    t = np.arange(20_000) * model.dt
    yield "voltages", plot_curves(t, curves, xlabel="time (s)", ylabel="largest deviation (V)")
