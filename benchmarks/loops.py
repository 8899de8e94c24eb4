"""The plain and the coded feeder loop, against the same work done in other ways."""

from functools import partial

import harness  # isort: skip
import by_hand
import numpy as np

from gridloop.examples.coded_feeder import diagram
from gridloop.solver import simulate

EXPECTED_MSE = 0.051242088 / 4  # the steady filter's, from its Riccati equation
EBN0_DB = 10  # bit errors are then too rare to blur the comparison of errors
PLAIN = diagram.without(*list(diagram)[2:-2])
CODED = diagram.with_params({"channel.ebn0_db": EBN0_DB})


def gridloop(d, steps):
    return tuple(simulate(d, steps, record=["plant.x", "filter.x"], workers=1).values())


def race(title, contenders):
    """Seconds a step, for each (function, steps), once its errors are shown to be right."""
    harness.heading(title)
    errors = {}
    for name, (loop, steps) in contenders.items():
        states, estimates = loop(steps)
        errors[name] = np.mean((states - estimates)[20:] ** 2)
        if abs(errors[name] / EXPECTED_MSE - 1) > 6 / np.sqrt(steps):  # about 4 standard errors
            raise SystemExit(f"{name} does other work: its MSE is {errors[name]:.4g}")
    times = harness.best_times({name: partial(*work) for name, work in contenders.items()}, 3)
    costs = {name: times[name] / steps for name, (_, steps) in contenders.items()}
    for name, cost in costs.items():
        ratio = cost / costs["gridloop"]
        print(f"{name:16}{cost * 1e6:10.3f} µs a step{ratio:10.2f}x   MSE {errors[name]:.4f}")
    return {name: cost / costs["gridloop"] for name, cost in costs.items()}


def main():
    print(harness.hardware())
    plain = {
        "gridloop": (partial(gridloop, PLAIN), 1_000_000),
        "NumPy": (by_hand.numpy_loop, 20_000),
    }
    ratios = race("Plain feeder loop", plain)
    harness.verdict("against NumPy", ratios["NumPy"], at_least=75)
    coded = {
        "gridloop": (partial(gridloop, CODED), 200_000),
        "NumPy with komm": (partial(by_hand.komm_loop, ebn0_db=EBN0_DB), 600),
    }
    ratios = race("Coded feeder loop", coded)
    harness.verdict("against NumPy with komm", ratios["NumPy with komm"], at_least=800)


if __name__ == "__main__":
    main()
