"""The unstable 4-bus feeder, estimated and controlled over a coded radio link.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, BitErrorRate, ControlCost, FrameErrorRate, sweep

model = models.four_bus_feeder()
diagram = Diagram(dt=model.dt, name="coded feeder")
diagram.add("plant", b.Plant(model, x0=np.ones(4)))
diagram.add("sensor", b.Sensor(model.C, R=0.05))
diagram.add("adc", b.Quantiser(bits=16, limit=32))
diagram.add("encoder", b.RSCEncoder(feedback=0o7, forward=0o5))
diagram.add("bpsk", b.BPSK())
diagram.add("channel", b.AWGN(ebn0_db=4))
diagram.add("demodulator", b.BPSKDemodulator())
diagram.add("decoder", b.LogMAPDecoder(feedback=0o7, forward=0o5))
diagram.add("slicer", b.HardDecision())
diagram.add("dac", b.Dequantiser(bits=16, limit=32))
diagram.add("filter", b.KalmanFilter(model, R=0.05))
diagram.add("controller", b.H2Controller(model, Q=np.diag([0.01, 0.01, 10, 0.001]), R=0.01))
diagram.chain(*diagram)
diagram.connect("controller.u", "plant.u", "filter.u")

steps, runs = 200, 400
record = ["plant.x", "filter.x"]
metrics = {
    "MSE": MSE("plant.x", "filter.x", skip=20),
    "bit error rate": BitErrorRate("adc.y", "slicer.y"),
    "frame error rate": FrameErrorRate("adc.y", "slicer.y"),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {"coded": d, "uncoded": d.without("encoder", "decoder")}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    levels = {"channel.ebn0_db": [0, 2, 4, 6, 8, 10]}
    yield "mse-against-ebn0", sweep(variants(d), levels, {"MSE": metrics["MSE"]}, steps, **options)

    # The commands may be lost too. The filter hears which of them arrived.
    lossy = d.insert("link", b.LossyLink(delivery=1), after="controller.u")
    lossy = lossy.insert("fill", b.ZeroFill(), after="link.y")

    def for_losses(**point: float) -> Diagram:
        return lossy.with_params({"controller.delivery": point["link.delivery"]})

    gains: dict[str, Any] = {"for an ideal link": lossy, "for losses": for_losses}
    links = {"link.delivery": [0.2, 0.5], "channel.ebn0_db": [4.0, 10.0]}
    cost = ControlCost("plant.x", "fill.y", d["controller"].Q, d["controller"].R, skip=steps // 2)
    yield "lost-commands", sweep(gains, links, {"cost a step": cost}, steps, **options)
