"""False data before the encoder and on the channel, against a code, a gate and a CRC.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as feeder
from gridloop.examples.coded_feeder import model
from gridloop.experiments import MSE, Mean, ablate, sweep

start = 100 * model.dt
diagram = Diagram(dt=model.dt, name="false data")
diagram.add("plant", feeder["plant"])
diagram.add("sensor", feeder["sensor"])
diagram.add("attack", b.BiasAttack(5, elements=[0], start=start))
diagram.add("adc", feeder["adc"])
diagram.add("crc", b.CRCEncoder())
diagram.add("encoder", feeder["encoder"])
diagram.add("bpsk", b.BPSK())
diagram.add("jammer", b.SymbolAttack(flips=0, start=start))
diagram.add("channel", b.AWGN(ebn0_db=12))
diagram.add("demodulator", b.BPSKDemodulator())
diagram.add("decoder", feeder["decoder"])
diagram.add("slicer", b.HardDecision())
diagram.add("check", b.CRCCheck())
diagram.add("dac", feeder["dac"])
diagram.add("filter", b.KalmanFilter(model, R=0.05, gate=0.999))
diagram.add("controller", feeder["controller"])
diagram.chain(*diagram)
diagram.connect("controller.u", "plant.u", "filter.u")

steps, runs = 400, 100
record = ["plant.x", "filter.x", "filter.alarm"]
at_first = {"MSE, first 50 steps of attack": MSE("plant.x", "filter.x", skip=100, until=150)}
metrics = at_first | {"MSE, steps 201 to 300 of attack": MSE("plant.x", "filter.x", skip=300)}
findings = """\
Data falsified before the encoder gets a valid codeword and a valid CRC: neither helps.
The gate buys time, but under a lasting attack the filter runs blind and does worse
than with no gate, so act on its alarm. Against flipped symbols all three help."""


def variants(d: Diagram) -> dict[str, Diagram]:
    ungated = d.with_params({"filter.gate": None})
    return {
        "uncoded": ungated.without("crc", "check", "encoder", "decoder"),
        "code": ungated.without("crc", "check"),
        "code + CRC": ungated,
        "gate": d.without("crc", "check", "encoder", "decoder"),
        "code + gate": d.without("crc", "check"),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    with_and_without = {name: variants(d)[name] for name in ("uncoded", "code", "gate")}
    over_time = {"MSE": MSE("plant.x", "filter.x", per="step")}
    yield "lasting-attack", ablate(with_and_without, over_time, steps, **options)
    yield "alarm", ablate(d, {"alarm": Mean("filter.alarm", per="step")}, steps, **options)
    on_the_channel = variants(d.without("attack"))
    yield (
        "channel-attack",
        sweep(on_the_channel, {"jammer.flips": [0, 2, 8]}, at_first, 150, **options),
    )
    yield "findings", findings
