"""Stiff systems against SciPy's implicit methods at the same accuracy, and how costs grow."""

from functools import partial

import harness  # isort: skip
import numpy as np
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import simulate

ACCURACY = 1e-6  # of each state's peak


def chain(dt, *blocks):
    d = Diagram(dt)
    d.chain(*(d.add(f"b{i}", block) for i, block in enumerate(blocks)))
    return d


def lag(seconds):
    return b.ContinuousTransferFunction([1], [seconds, 1])


def loop(seconds, source):
    d = chain(0.1, source, b.Sum("+-"), lag(seconds), b.ContinuousIntegrator())
    d.connect("b3", "b1.u2")
    return partial(simulate, d, 1000, record=[])


def robertson(x):
    first, third = -0.04 * x[0] + 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([first, -first - third, third])


def van_der_pol(x):
    return np.array([x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]])


def nonlinear(rates, x0, dt):
    d = chain(dt, b.ContinuousIntegrator(x0), b.Function(rates))
    d.connect("b1", "b0")
    return d, "b0.y", lambda _, x: rates(x), x0, None


def linear(A):
    B = np.ones(len(A))
    d = chain(0.1, b.Sine(0.2), b.ContinuousStateSpace(A, B))
    return d, "b1.y", lambda t, x: A @ x + B * np.sin(0.4 * np.pi * t), 0 * B, lambda *_: A


def dense(n):
    V = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    return linear(-V * np.logspace(-1, 6, n) @ V.T)


def against_scipy(name, d, port, rates, x0, jacobian):
    t = np.arange(101) * d.dt

    def scipy(method, rtol):
        options = {"rtol": rtol, "atol": 1e-12 * rtol / ACCURACY, "jac": jacobian}
        return solve_ivp(rates, (0, t[-1]), x0, method, t, **options).y.T

    def error(work):
        if (found := work()).shape != expected.shape:  # SciPy gave up
            return np.inf
        return (abs(found - expected).max(axis=0) / abs(expected).max(axis=0)).max()

    expected = scipy("LSODA", 1e-12)
    works = {"gridloop": lambda: simulate(d, len(t), record=port)[port]}
    for method in "LSODA", "BDF", "Radau":  # each at its loosest tolerance
        tried = (partial(scipy, method, 10.0**-k) for k in range(4, 11))
        if found := next((work for work in tried if error(work) < ACCURACY), None):
            works[method] = found
    times = harness.best_times(works, 3)
    ours = times.pop("gridloop")
    print(f"{name}: {ours * 1e3:.1f} ms, error {error(works['gridloop']):.0e}")
    harness.verdict(f"against {min(times, key=times.get)}", min(times.values()) / ours, at_least=1)


def delays(n):
    d = chain(0.1, b.Sine(0.3))
    for i in range(n):
        d.chain("b0", d.add(f"d{i}", b.TransportDelay(0.5 + i / n)), d.add(f"x{i}", lag(1)))
    return d


def steps_in_time(n):
    return chain(0.1, b.Step(np.linspace(0, 19, n)), b.Gain(np.ones((1, n))), lag(1))


def steps_of_one_signal(n):
    times = np.linspace(0, 19, n)[:, None] + [0, 1e-9]
    stairs = b.Lookup(times.ravel(), (np.arange(n)[:, None] + [0, 1]).ravel())
    return chain(0.1, b.Clock(), stairs, lag(1))


def lags(n):
    return chain(0.1, b.Step(), *[lag(0.5)] * n)


def main():
    harness.heading("A loop with a lag of 1e-8 s, in times the cost with 1e-3 s")
    for source in b.Step(), b.Sine(0.3), b.GaussianNoise(1):
        times = harness.best_times({s: loop(s, source) for s in (1e-3, 1e-8)}, 3)
        print(f"{type(source).__name__}: {times[1e-8] / times[1e-3]:.1f}")
    harness.heading("Stiff systems, 100 steps")
    against_scipy("Van der Pol", *nonlinear(van_der_pol, [2.0, 0], 20))
    against_scipy("Robertson", *nonlinear(robertson, [1.0, 0, 0], 100))
    for n in 10, 30, 100:
        against_scipy(f"Dense, {n} states", *dense(n))
    heat = 1e4 * (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100))
    against_scipy("Diffusion, 100 states", *linear(heat))
    harness.heading("Ten times the size, in times the cost")
    for make, n in (delays, 30), (steps_in_time, 1000), (steps_of_one_signal, 1000), (lags, 30):
        runs = {k: partial(simulate, make(k), 200, record=[]) for k in (n, 10 * n)}
        times = harness.best_times(runs, 2)
        print(f"{n} {make.__name__.replace('_', ' ')}: {times[10 * n] / times[n]:.0f}")


if __name__ == "__main__":
    main()
