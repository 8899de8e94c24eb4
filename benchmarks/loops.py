"""The plain and the coded feeder loop, against the same work done in other ways."""

import os
import shutil
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import harness  # isort: skip
import by_hand
import numpy as np
from peers import in_c

from gridloop.examples.coded_feeder import diagram
from gridloop.solver import simulate

EXPECTED_MSE = 0.051242088 / 4  # the steady filter's, from its Riccati equation
EBN0_DB = 10  # bit errors are then too rare to blur the comparison of errors
PLAIN = diagram.without(*list(diagram)[2:-2])
CODED = diagram.with_params({"channel.ebn0_db": EBN0_DB})
ROUNDS = 9
PEERS = {  # the package, and steps for a few tenths of a second
    "filterpy": ("filterpy", 5000),
    "python-control": ("control", 1000),
    "PathSim": ("pathsim", 4000),
    "bdsim": ("bdsim", 1500),
    "Jaxonomy": ("jaxonomy", 100_000),
}


class Contender(NamedTuple):
    run: Callable
    steps: int
    note: str = ""
    check: tuple = ()  # a longer (run, steps), where a round is too short to judge the MSE


def gridloop(d, steps):
    return tuple(simulate(d, steps, record=["plant.x", "filter.x"], workers=1).values())


def direct(loop, steps):
    return Contender(partial(loop, steps), steps)


def installed(name, package):
    if not (found := find_spec(package)):
        print(f"{name}: skipped, {package} is not installed")
    return bool(found)


def plain_contenders():
    yield "gridloop", direct(partial(gridloop, PLAIN), 1_000_000)
    if shutil.which("cc"):
        yield "C", Contender(in_c.build(1_000_000), 1_000_000, "updates P at every step")
        settling = in_c.build(1_000_000, may_settle=True)
        yield "C, settling", Contender(settling, 1_000_000, "stops once P settles, like gridloop")
    else:
        print("C: skipped, there is no compiler named cc")
    yield "NumPy", direct(by_hand.numpy_loop, 6000)
    yield "NumPy, settling", direct(by_hand.settling_loop, 20_000)
    for name, (package, steps) in PEERS.items():
        if installed(name, package):
            peer = import_module(f"peers.in_{package}")
            yield name, Contender(peer.build(steps), steps, peer.NOTE)


def coded_contenders():
    yield "gridloop", direct(partial(gridloop, CODED), 50_000)
    if installed("NumPy with komm", "komm"):
        loop = partial(by_hand.komm_loop, ebn0_db=EBN0_DB)
        yield "NumPy with komm", Contender(partial(loop, 100), 100, check=(partial(loop, 600), 600))


def checked_mse(name, run, steps):
    states, estimates = run()
    if not states.shape == estimates.shape == (steps, 4):
        raise SystemExit(f"{name} does other work: it records {states.shape} in {steps} steps")
    error = np.mean((states - estimates)[20:] ** 2)
    if not abs(error / EXPECTED_MSE - 1) <= 6 / np.sqrt(steps):  # about 4 standard errors
        raise SystemExit(f"{name} does other work: its MSE is {error:.4g}")
    return error


def race(title, contenders):
    """The cost of a step against gridloop's, for each contender, once its errors are right."""
    harness.heading(title)
    contenders = dict(contenders)
    errors = {
        name: checked_mse(name, *(c.check or (c.run, c.steps))) for name, c in contenders.items()
    }
    times = harness.best_times({name: c.run for name, c in contenders.items()}, ROUNDS)
    costs = {name: times[name] / c.steps for name, c in contenders.items()}
    ratios = {name: cost / costs["gridloop"] for name, cost in costs.items()}
    for name, c in contenders.items():
        figures = f"{costs[name] * 1e6:10.3f} µs a step{ratios[name]:10.2f}x"
        print(f"{name:16}{figures}   MSE {errors[name]:.4f}   {c.note}".rstrip())
    return ratios


def main():
    os.environ["MPLBACKEND"] = "Agg"  # several peers import pyplot
    print(harness.hardware())
    if not harness.pin_to_one_core():
        print("This system cannot pin a process, so JAX may use several cores.")
    ratios = race("Plain feeder loop", plain_contenders())
    harness.verdict("against NumPy", ratios["NumPy"], at_least=75)
    ratios = race("Coded feeder loop", coded_contenders())
    if "NumPy with komm" in ratios:
        harness.verdict("against NumPy with komm", ratios["NumPy with komm"], at_least=800)


if __name__ == "__main__":
    main()
