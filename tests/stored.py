"""The objects behind the files in format-1/. Those files are never written again."""

from gridloop import blocks as b
from gridloop.experiments import Custom, Mean, ablate, sweep
from gridloop.solver import Simulation, simulate
from support import chain

DIAGRAM = chain(0.5, data=b.Playback([1, 2, 3, 4]), gain=b.Gain(2), delay=b.Delay())
NOISY = chain(0.5, noise=b.GaussianNoise(1), delay=b.Delay())
METRICS = {
    "level": Mean("delay.y"),
    "curve": Mean("delay.y", per="step"),
    "ends": Custom(lambda y: y[[0, -1], 0], "delay.y"),
}


def objects():
    variants = {"twice": DIAGRAM, "once": DIAGRAM.without("gain")}
    sim = Simulation(NOISY, seed=5)
    sim.advance(3)
    return {
        "result": simulate(DIAGRAM, 4, seed=5),
        "report": ablate(variants, METRICS, 4, runs=3, seed=5),
        "sweep": sweep(variants, {"gain.K": [2, 4]}, METRICS, 4, runs=3, seed=5),
        "checkpoint": sim,
    }
