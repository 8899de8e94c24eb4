"""Tracking the voltages of the IEEE 9-bus system over a coded radio link.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as feeder
from gridloop.experiments import MSE, sweep
from gridloop.solver import simulate

model = models.ieee9()
diagram = Diagram(dt=model.dt, name="IEEE 9-bus, coded")
diagram.add("plant", b.Plant(model, x0=model.equilibrium(1)))
diagram.add("sensor", b.Sensor(model.C, R=0.05))
for name in ("adc", "encoder", "bpsk", "channel", "demodulator", "decoder", "slicer", "dac"):
    diagram.add(name, feeder[name])
diagram.add("filter", b.KalmanFilter(model, R=0.05, P0=25))
diagram.chain(*diagram)
diagram.add("dispatch", b.Constant(1))
diagram.connect("dispatch.y", "plant.u", "filter.u")

steps, runs = 200, 100
record = ["plant.x", "filter.x"]
metrics = {"MSE": MSE("plant.x", "filter.x", skip=20)}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {
        "coded": d,
        "uncoded": d.without("encoder", "decoder"),
        "noiseless channel": d.without("encoder", "channel", "decoder"),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    result = simulate(d, steps, seed=options["seed"], record=record)
    yield "buses-2-and-9", result.plot(elements=[1, 8, 10, 17])
    levels = {"channel.ebn0_db": [2, 4, 6, 8, 10]}
    yield "mse-against-ebn0", sweep(variants(d), levels, metrics, steps, **options)
