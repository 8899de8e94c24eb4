"""`area_network` beside `GridEstimator`: the cost of a round, and the rounds that it needs.

With the argument `rounds`, it only counts those, for which the machine need not be quiet.
"""

import sys
from functools import partial

import harness  # isort: skip
import numpy as np
from pandapower import networks

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, area_network
from gridloop.solver import Simulation, simulate

R, DELIVERY, STEPS, MOST_ROUNDS = 0.003**2, 0.8, 50, 150


def diagram(grid, x, pmus, estimator, period):
    d = Diagram(1)
    d.add("grid", b.Constant(x))
    d.add("pmus", b.PMUs(grid, pmus, R), period=period)
    d.add("estimator", estimator)
    d.chain("grid", "pmus", "estimator")
    return d


def drifted(grid):
    """Away from the power flow, from which the areas start."""
    d = Diagram(1)
    d.add("grid", b.GridPlant(grid))
    return simulate(d, 30)["grid.x"][-1]


def rounds(grid, x, pmus, count):
    """From which on the MSE of 40 runs stays within 5% of the central one."""
    estimators = {
        "central": b.GridEstimator(grid, pmus, R),
        "areas": area_network(grid, pmus, R, count, link=b.LossyLink(DELIVERY)),
    }
    errors = {}
    for name, estimator in estimators.items():
        d, steps = diagram(grid, x, pmus, estimator, MOST_ROUNDS), MOST_ROUNDS
        metrics = {"MSE": MSE("grid.y", "estimator.x", per="step")}
        report = ablate(d, metrics, 1 if name == "central" else steps, runs=40, workers=1)
        errors[name] = report.mean(d.name, "MSE")
    outside = np.flatnonzero(errors["areas"] > 1.05 * errors["central"])
    return np.inf if MOST_ROUNDS - 1 in outside else outside.max(initial=-1) + 2


def count_rounds(grids):
    harness.heading("Rounds to come within 5% of the central MSE, in 2, 6, 15 and 30 areas")
    most = 0
    for grid in grids:
        x = drifted(grid)
        for name, pmus in ("fewest",) * 2, ("seen twice", grid.place_pmus(seen_by=2)), ("all",) * 2:
            found = [rounds(grid, x, pmus, count) for count in (2, 6, 15, 30)]
            print(f"{len(grid.buses):,} buses, {name}:", *found)
            most = max(most, *found)
    harness.verdict("the most", most, at_most=100, unit=" rounds")


def round_time(grid, count):
    """Both are handed their readings. A round includes its links."""
    estimators = {
        "central frame": b.GridEstimator(grid, "all", R),
        "round": area_network(grid, "all", R, count, link=b.LossyLink(DELIVERY)),
    }
    works = {}
    for name, estimator in estimators.items():
        simulation = Simulation(diagram(grid, grid.x, "all", estimator, 10**6))
        works[name] = partial(simulation.advance, STEPS)
    times = {name: taken / STEPS for name, taken in harness.best_times(works).items()}
    listed = ", ".join(f"{name} {taken * 1e3:.3g} ms" for name, taken in times.items())
    print(f"{len(grid.buses):,} buses in {count} areas: {listed}")
    harness.verdict("against a central frame", times["round"] / times["central frame"], at_most=2)
    return times["round"]


def main():
    small = models.load_grid(networks.case1354pegase())
    count_rounds([models.load_grid("case118"), models.load_grid("case300"), small])
    if sys.argv[1:] == ["rounds"]:
        return
    large = models.load_grid(networks.case9241pegase())
    for count in 6, 30:
        harness.heading(f"A round of {count} areas, with a PMU at every bus")
        growth = round_time(large, count) / round_time(small, count)
        # About linear: at most half as much again as the buses grow.
        harness.verdict("from 1,354 to 9,241 buses", growth, at_most=round(1.5 * 9241 / 1354))


if __name__ == "__main__":
    main()
