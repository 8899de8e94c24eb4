"""The coded feeder with no code, RSC and LDPC, over Gaussian noise and Rayleigh fading.

M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization", names LDPC
codes and QPSK as the next step for its link.
"""

from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as feeder
from gridloop.experiments import MSE, FrameErrorRate, ablate, sweep

diagram = Diagram(dt=feeder.dt, name="fading link")
diagram.add("plant", feeder["plant"])
diagram.add("sensor", feeder["sensor"])
diagram.add("adc", feeder["adc"])
diagram.add("encoder", b.LDPCEncoder(rate=0.5))
diagram.add("modulator", b.BPSK())
diagram.add("channel", b.RayleighChannel(ebn0_db=6))
diagram.add("demodulator", b.BPSKDemodulator())
diagram.add("decoder", b.LDPCDecoder(iterations=50))
diagram.add("slicer", b.HardDecision())
diagram.add("dac", feeder["dac"])
diagram.add("filter", feeder["filter"])
diagram.add("controller", feeder["controller"])
diagram.chain(*diagram)
diagram.connect("controller.u", "plant.u", "filter.u")

steps, runs = 200, 100
record = ["plant.x", "filter.x"]
metrics = {
    "MSE": MSE("plant.x", "filter.x", skip=20),
    "frame error rate": FrameErrorRate("adc.y", "slicer.y"),
}
findings = """\
With 64 bits a frame, LDPC beats the thesis's 4-state RSC code once few frames fail.
On a poorer channel it does worse. At 6 dB an RSC code of 64 states beats both."""


def with_rsc(d: Diagram, feedback: int, forward: int) -> Diagram:
    d = d.replace("encoder", b.RSCEncoder(feedback, forward))
    return d.replace("decoder", b.LogMAPDecoder(feedback, forward))


def with_qam(d: Diagram, order: int) -> Diagram:
    return d.replace("modulator", b.QAM(order)).replace("demodulator", b.QAMDemodulator(order))


def variants(d: Diagram) -> dict[str, Diagram]:
    return {"RSC": with_rsc(d, 0o7, 0o5), "LDPC": d, "uncoded": d.without("encoder", "decoder")}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    gaussian = variants(d.replace("channel", b.AWGN(ebn0_db=4)))
    levels = {"channel.ebn0_db": [1, 2, 3, 4, 5, 6]}
    yield "gaussian", sweep(gaussian, levels, metrics, steps, **options)
    levels = {"channel.ebn0_db": [3, 4, 5, 6, 8, 10]}
    yield "fading", sweep(variants(d), levels, metrics, steps, **options)
    alternatives = {
        "LDPC, BPSK": d,
        "LDPC, QPSK": with_qam(d, 4),
        "LDPC, 16-QAM": with_qam(d, 16),
        "RSC of 64 states, BPSK": with_rsc(d, 0o133, 0o171),
    }
    yield "alternatives", ablate(alternatives, metrics, steps, **options)
    yield "findings", findings
