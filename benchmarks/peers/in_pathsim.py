"""The library's discrete blocks and Kalman filter delay their outputs, so these are custom.

They advance in `sample`, since each scheduled event would evaluate the whole diagram again.
"""

import numpy as np
from by_hand import A, B, C, F, noise, riccati
from pathsim import Connection, Simulation
from pathsim.blocks import Block, Scope

NOTE = "the filter predicts with A + BF: a wire for u would be an algebraic loop"
CLOSED = A + B @ F


class Plant(Block):
    def __len__(self):
        return 0  # no feedthrough

    def update(self, t):
        self.outputs.update_from_array(self.x)

    def sample(self, t, dt):
        self.x = A @ self.x + B @ self.inputs.to_array() + self.noise[int(t)]


class Sensor(Block):
    def update(self, t):
        self.outputs.update_from_array(C @ self.inputs.to_array() + self.noise[int(t)])


class Filter(Block):
    def update(self, t):
        self.x = self.prior + self.K @ (self.inputs.to_array() - C @ self.prior)
        self.outputs.update_from_array(self.x)

    def sample(self, t, dt):
        self.prior = CLOSED @ self.x
        self.K, self.P = riccati(self.P)


class Controller(Block):
    def update(self, t):
        self.outputs.update_from_array(F @ self.inputs.to_array())


def build(steps):
    plant, sensor, kalman, controller, scope = Plant(), Sensor(), Filter(), Controller(), Scope()
    wires = [
        Connection(plant[:4], sensor[:4], scope[:4]),
        Connection(sensor[:4], kalman[:4]),
        Connection(kalman[:4], controller[:4], scope[4:8]),
        Connection(controller[:4], plant[:4]),
    ]
    simulation = Simulation([plant, sensor, kalman, controller, scope], wires, dt=1.0, log=False)

    def run():
        plant.noise, sensor.noise = noise(steps)
        plant.x, kalman.prior = np.ones(4), np.zeros(4)
        kalman.K, kalman.P = riccati(np.eye(4))
        simulation.reset()
        for block in simulation.blocks:
            block.sample(0.0, 1.0)
        for _ in range(steps - 1):  # run() adds the cost of tracking progress to every step
            simulation.timestep()
        recorded = scope.read()[1]
        return recorded[:4].T, recorded[4:].T

    return run
