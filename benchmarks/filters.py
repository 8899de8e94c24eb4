"""Large Kalman filters, against NumPy on BLAS."""

from functools import partial

import harness  # isort: skip
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import simulate


def by_numpy(model, R, readings):
    A, C, Q = model.A, model.C, model.Q
    x, P, identity, estimates = np.zeros(len(A)), np.eye(len(A)), np.eye(len(A)), []
    for y in readings:
        seen = ~np.isnan(y)
        H, V = C[seen], R[np.ix_(seen, seen)]
        HP = H @ P
        K = cho_solve(cho_factor(HP @ H.T + V, check_finite=False), HP, check_finite=False).T
        x = x + K @ (y[seen] - H @ x)
        M = identity - K @ H
        P = M @ P @ M.T + K @ V @ K.T
        estimates.append(x)
        x, P = A @ x, A @ P @ A.T + Q
    return np.array(estimates)


def by_gridloop(model, R, readings):
    d = Diagram()
    d.chain(d.add("log", b.Playback(readings)), d.add("filter", b.KalmanFilter(model, R)))
    return simulate(d, len(readings), record="filter.x")["filter.x"]


def main():
    harness.heading("Dense Kalman filters, with one reading lost at each step so that none repeats")
    rng = np.random.default_rng(0)
    for n, steps in (50, 1000), (236, 50):
        A, C, L = rng.normal(size=(3, n, n)) / n**0.5
        model, R = models.LinearModel(0.9 * A, C=C, Q=0.1), L @ L.T + np.eye(n)
        readings = rng.normal(size=(steps, n))
        readings[range(steps), rng.integers(n, size=steps)] = np.nan
        works = {f: partial(f, model, R, readings) for f in (by_gridloop, by_numpy)}
        np.testing.assert_allclose(works[by_gridloop](), works[by_numpy](), atol=1e-9)
        times = harness.best_times(works, 15)
        print(f"{n} states: {times[by_gridloop] / steps * 1e6:.0f} µs a step")
        harness.verdict("against NumPy", times[by_numpy] / times[by_gridloop], at_least=1)


if __name__ == "__main__":
    main()
