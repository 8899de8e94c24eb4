"""The estimators for saturating sensors, against the published one written in NumPy."""

import harness  # isort: skip
import numpy as np
from scipy.linalg import block_diag

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.saturated_microgrid import (
    GRAPH,
    P0,
    diagram,
    model,
    sensors,
    u,
    variants,
    x0,
)
from gridloop.solver import simulate

STEPS = 200  # the bound is still finite, so every step is the full recursion
RUNS = {"NumPy": 5, "published": 100, "censored": 300}
OFFSETS = {"a": 0, "b": -2 * np.pi / 3, "c": 2 * np.pi / 3}


def numpy_estimator(readings, l1=0.5, l2=0.95, l3=0.2, l4=0.02):
    """Only the thin QR is added, without which it fails. All that is constant is hoisted."""
    table, ones = sensors(1), np.ones((4, 4))
    Qs, Us = [], []
    for phases, _, _ in table:
        rows = [[[np.cos(OFFSETS[p]), -np.sin(OFFSETS[p])] for p in read] for read in phases]
        Q, U = np.linalg.qr(block_diag(*rows))
        Qs, Us = [*Qs, Q], [*Us, U]
    Q, U = block_diag(*Qs), block_diag(*Us)
    UJ = U @ np.kron(np.eye(24), [[0, -1], [1, 0]])
    a, b = 1 + l1 + l2, 1 + 1 / l1 + l3
    c = sum(np.square(limit).sum() for _, _, limit in table) * (1 + 1 / l2 + 1 / l3)
    noise = np.diag(c + np.repeat([R for _, R, _ in table], 12))
    A, Bu, W = np.kron(np.eye(4), model.A), np.tile(model.B @ u, 4), np.kron(ones, model.Q)
    heard = [np.flatnonzero(np.repeat(row, 12)) for row in GRAPH]
    places = [(np.ix_(range(12 * i, 12 * i + 12), s), np.ix_(s, s)) for i, s in enumerate(heard)]
    x, M, identity = np.tile(x0, 4), np.kron(ones, P0 * np.eye(12)), np.eye(48)
    K, estimates, bounds = np.zeros((48, 48)), [], []
    for k, y in enumerate(readings):
        th = 2 * np.pi * 60 * k * model.dt
        C = np.cos(th) * U + np.sin(th) * UJ
        V = b * C @ ((1 + l4) * M + (1 + 1 / l4) * np.outer(x, x)) @ C.T + noise
        T = a * M @ C.T
        S = C @ T + V
        for gain, block in places:
            K[gain] = np.linalg.solve(S[block], T[gain].T).T
        x = x + K @ (y @ Q - C @ x)
        F = identity - K @ C
        M = a * F @ M @ F.T + K @ V @ K.T
        estimates.append(x)
        bounds.append(np.trace(M))
        x, M = A @ x + Bu, A @ M @ A.T + W
    return np.array(estimates), np.array(bounds)


def replaying(estimator, readings):
    d = Diagram(model.dt)
    d.add("estimator", estimator)
    d.connect(d.add("input", b.Constant(u)), "estimator.u")
    for i, y in enumerate(readings, 1):
        d.connect(d.add(f"readings {i}", b.Playback(y)), f"estimator.y{i}")
    return d


def main():
    print(harness.hardware())
    harness.heading("Saturated microgrid, case 1, four nodes")
    readings = list(simulate(diagram, STEPS, record=[f"noise {i}.y" for i in range(1, 5)]).values())
    joined = np.hstack(readings)
    estimators = {
        name: replaying(d["estimator"], readings) for name, d in variants(diagram).items()
    }
    result = simulate(estimators["published"], STEPS)
    estimates, bounds = numpy_estimator(joined)
    np.testing.assert_allclose(result["estimator.x"].reshape(STEPS, -1), estimates, atol=1e-8)
    np.testing.assert_allclose(result["estimator.bound"].ravel(), bounds, rtol=1e-8)

    def compiled(name):
        return lambda: simulate(
            estimators[name], STEPS, runs=RUNS[name], record="estimator.x", workers=1
        )

    works = {"NumPy": lambda: [numpy_estimator(joined) for _ in range(RUNS["NumPy"])]}
    works |= {name: compiled(name) for name in ("published", "censored")}
    costs = {name: time / RUNS[name] / STEPS for name, time in harness.best_times(works).items()}
    for name, cost in costs.items():
        print(f"{name:12}{cost * 1e6:10.2f} µs a step")
    harness.verdict("published against NumPy", costs["NumPy"] / costs["published"], at_least=4)
    harness.verdict("censored against NumPy", costs["NumPy"] / costs["censored"], at_least=20)


if __name__ == "__main__":
    main()
