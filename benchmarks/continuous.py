"""One area of load-frequency control with a delay, against PathSim at the same accuracy."""

import itertools
from functools import partial

import harness  # isort: skip
import numpy as np
import pathsim
from pathsim import blocks, solvers
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop.examples.frequency_control import alone
from gridloop.solver import simulate

KP, KI, DELAY, DT, STEPS = 0.2, 0.2, 2.03, 0.1, 1000
ACCURACY = 1e-4  # of the peak
T = np.arange(STEPS) * DT


def exact():
    """By the method of steps."""
    pieces = [lambda t: np.zeros(4)]
    for start in np.arange(0, T[-1], DELAY):

        def rate(t, x, past=pieces[-1]):
            valve, power, f, integral = x
            error = -21 * past(t - DELAY)[2]
            command = KP * error + integral - 20 * f
            return (
                (command - valve) / 0.1,
                (valve - power) / 0.3,
                (power - 0.1 - f) / 10,
                KI * error,
            )

        span, x = (start, start + DELAY), pieces[-1](start)
        pieces.append(solve_ivp(rate, span, x, rtol=1e-11, atol=1e-14, dense_output=True).sol)
    return np.array([pieces[1 + int(t / DELAY)](t)[2] for t in T])


def by_gridloop():
    d = alone(KP, KI, DELAY, DT)
    return T, simulate(d, STEPS, record="area.frequency")["area.frequency"].ravel()


def by_pathsim(solver, parts):
    """With so many fixed steps in each of DT. The three lags and the droop are one block."""
    A = [[-10, 0, -200], [1 / 0.3, -1 / 0.3, 0], [0, 0.1, -0.1]]
    plant = blocks.StateSpace(
        np.array(A), np.array([[10, 0], [0, 0], [0, -0.1]]), np.array([[0, 0, 1]]), np.zeros((1, 2))
    )
    pi = blocks.TransferFunctionNumDen([-21 * KP, -21 * KI], [1, 0])
    load, delay, scope = blocks.Constant(0.1), blocks.Delay(DELAY), blocks.Scope()
    ends = (load, plant[1]), (plant, delay, scope), (delay, pi), (pi, plant[0])
    wires = list(itertools.starmap(pathsim.Connection, ends))
    simulation = pathsim.Simulation(
        [load, plant, delay, pi, scope], wires, dt=DT / parts, Solver=solver, log=False
    )
    simulation.run(T[-1], adaptive=False)
    t, (f,) = scope.read()
    return t[::parts][:STEPS], f[::parts][:STEPS]


def main():
    expected = exact()

    def error(work):
        return abs(work()[1] - expected).max() / abs(expected).max()

    works = {"gridloop": by_gridloop}
    for solver in solvers.SSPRK22, solvers.SSPRK33, solvers.RK4:  # each at its longest step
        tried = (partial(by_pathsim, solver, parts) for parts in (1, 2, 3, 4, 6, 8, 12, 16))
        if found := next((work for work in tried if error(work) < ACCURACY), None):
            works[f"PathSim, {solver.__name__} at {DT / found.args[1]:.3g} s"] = found
    harness.heading(f"One area with a delay, {STEPS * DT:g} s, built and run")
    times = harness.best_times(works, 3)
    for name, work in works.items():
        print(f"{name}: {times[name] * 1e3:.1f} ms, error {error(work):.1e} of the peak")
    ours = times.pop("gridloop")
    harness.verdict("against PathSim", min(times.values()) / ours, at_least=30)

    for delay in 0, DELAY:
        d = alone(KP, KI, delay, DT).replace("load", b.GaussianNoise(0.01))
        d = d if delay else d.without("area/delay")
        runs = {n: partial(simulate, d, STEPS, runs=n, workers=1, record=[]) for n in (3, 48)}
        times = harness.best_times(runs, 3)
        print(f"Delay {delay:g} s, a random load: lanes gain {16 * times[3] / times[48]:.1f}x")


if __name__ == "__main__":
    main()
