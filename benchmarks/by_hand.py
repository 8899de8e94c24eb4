"""The feeder loops as one would write them without gridloop. A loop returns (x, estimate)."""

import numpy as np

from gridloop.examples.coded_feeder import diagram, model

A, B, C, Q = model.A, model.B, model.C, model.Q
R = 0.05 * np.eye(4)
F = diagram["controller"].F


def noise(steps):
    """The plant's and the sensor's. Drawing it all at once is the cheapest way in Python."""
    rng = np.random.default_rng(0)
    return rng.normal(0, Q[0, 0] ** 0.5, (steps, 4)), rng.normal(0, R[0, 0] ** 0.5, (steps, 4))


def riccati(P):
    """The Kalman gain for the prior covariance P, and the next prior covariance."""
    CP = C @ P
    K = np.linalg.solve(CP @ C.T + R, CP).T
    P = A @ (P - K @ CP) @ A.T + Q
    return K, (P + P.T) / 2  # the unstable plant would amplify any asymmetry


def numpy_loop(steps, link=lambda y: y):
    n, w = noise(steps)
    states, estimates = np.empty((2, steps, 4))
    x, estimate, P, identity = np.ones(4), np.zeros(4), np.eye(4), np.eye(4)
    for k in range(steps):
        y = link(C @ x + w[k])
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        estimate = estimate + K @ (y - C @ estimate)
        M = identity - K @ C
        P = M @ P @ M.T + K @ R @ K.T
        states[k], estimates[k] = x, estimate
        push = B @ (F @ estimate)
        x, estimate, P = A @ x + push + n[k], A @ estimate + push, A @ P @ A.T + Q
    return states, estimates


def settling_loop(steps):
    """It stops the recursion once P has settled, as gridloop does."""
    n, w = noise(steps)
    states, estimates = np.empty((2, steps, 4))
    x, estimate, P, settled = np.ones(4), np.zeros(4), np.eye(4), False
    for k in range(steps):
        if not settled:
            before, (K, P) = P, riccati(P)
            settled = np.allclose(P, before, rtol=1e-14, atol=0)
        estimate = estimate + K @ (C @ (x - estimate) + w[k])
        states[k], estimates[k] = x, estimate
        push = B @ (F @ estimate)
        x, estimate = A @ x + push + n[k], A @ estimate + push
    return states, estimates


def komm_loop(steps, ebn0_db):
    import komm

    rng = np.random.default_rng(1)
    code = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([[0o7, 0o5]], [0o7]), num_blocks=64, mode="zero-termination"
    )
    decoder = komm.BCJRDecoder(code)
    variance = 132 / 64 / 2 / 10 ** (ebn0_db / 10)
    shifts = np.arange(15, -1, -1)

    def link(y):
        levels = np.clip(np.floor((y + 32) * 1024), 0, 65535).astype(int)
        sent = 1 - 2 * code.encode((levels[:, None] >> shifts & 1).ravel())
        bits = decoder.decode(2 * (sent + rng.normal(0, variance**0.5, 132)) / variance) < 0
        return (bits.reshape(4, 16) @ (1 << shifts) + 0.5) / 1024 - 32

    return numpy_loop(steps, link)
