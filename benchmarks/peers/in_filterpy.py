import numpy as np
from by_hand import A, B, C, F, Q, R, noise
from filterpy.kalman import KalmanFilter

NOTE = "no diagrams: its filter in a Python loop"


def build(steps):
    def run():
        kalman = KalmanFilter(4, 4, 4)
        kalman.x, kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R = np.zeros(4), A, B, C, Q, R
        n, w = noise(steps)
        states, estimates = np.empty((2, steps, 4))
        x = np.ones(4)
        for k in range(steps):
            kalman.update(C @ x + w[k])
            states[k], estimates[k] = x, kalman.x
            u = F @ kalman.x
            kalman.predict(u)
            x = A @ x + B @ u + n[k]
        return states, estimates

    return run
