"""The library has no Kalman filter, and its noise block seeds a new generator at every tick."""

import bdsim
import numpy as np
from bdsim.block import SampledBlock
from by_hand import A, B, C, F, noise, riccati

NOTE = "the filter predicts with A + BF: a wire for u would be an algebraic loop"
CLOSED = A + B @ F


def pack(prior, P):
    K, P = riccati(P)
    return np.concatenate([prior, K.ravel(), P.ravel()])


class Plant(SampledBlock):
    nin = nout = 1

    def output(self, t, inputs, x):
        return [x]

    def next(self, t, inputs, x):
        return A @ x + B @ inputs[0] + self.noise[int(t) - 1]


class Filter(SampledBlock):
    nin = nout = 1

    def output(self, t, inputs, state):
        prior = state[:4]
        self.estimate = prior + state[4:20].reshape(4, 4) @ (inputs[0] - C @ prior)
        return [self.estimate]

    def next(self, t, inputs, state):
        return pack(CLOSED @ self.estimate, state[20:].reshape(4, 4))


def build(steps):
    sim = bdsim.BDSim(
        banner=False, toolboxes=False, sysargs=False, graphics=False, progress=False, quiet=True
    )
    d = sim.blockdiagram()
    clock = d.clock(1.0)
    w = np.zeros((steps, 4))
    plant = Plant(clock, x0=np.ones(4), bd=d)
    sensor = d.FUNCTION(lambda x, t: C @ x + w[int(t) - 1], nin=2)
    kalman = Filter(clock, x0=pack(np.zeros(4), np.eye(4)), feedthrough=True, bd=d)
    controller = d.GAIN(F, premul=True)
    d.connect(plant, sensor[0])
    d.connect(d.TIME(), sensor[1])
    d.connect(sensor, kalman)
    d.connect(kalman, controller)
    d.connect(controller, plant)
    d.compile()

    def run():
        plant.noise, w[:] = noise(steps)
        out = sim.run(d, T=steps, watch=[plant, kalman], check=False)
        return out.y[1:, :4], out.y[1:, 4:]  # time 0 is recorded before the first tick

    return run
