"""How the cost grows with the size of a diagram, a network or a filter."""

import itertools
from functools import partial

import harness  # isort: skip
import networkx as nx

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import network, observed
from gridloop.solver import simulate

FRESH = itertools.count()


def chain(length):
    d = Diagram()
    d.add("source", b.Constant(1))
    for i in range(length - 1):
        d.add(f"gain {i}", b.Gain(1))
    d.chain(*d)
    assert simulate(d, 1, record=f"gain {length - 2}.y")[f"gain {length - 2}.y"] == 1


def ring(size):
    model = models.dq_microgrid()
    base = 0.01 + 1e-9 * next(FRESH)  # so that no design comes from the cache
    nodes = [b.ConsensusFilter(model, R=base * (1 + i % 4)) for i in range(size)]
    d = observed(b.Plant(model), nodes, network(nx.cycle_graph(size), nodes), name="ring")
    simulate(d, 200, record="estimator.x1")


def main():
    harness.heading("A chain of blocks: built, checked, scheduled and stepped once")
    times = harness.best_times({n: partial(chain, n) for n in (1000, 10_000)}, 3)
    harness.verdict("10,000 blocks", times[10_000], at_most=3, unit=" s")
    harness.verdict("against 1,000", times[10_000] / times[1000], at_most=13)
    harness.heading("A consensus ring: gain designed, built and run for 200 steps")
    times = harness.best_times({n: partial(ring, n) for n in (100, 1000)}, 2)
    print(f"1,000 nodes: {times[1000]:.2f} s")
    harness.verdict("against 100 nodes", times[1000] / times[100], at_most=13)


if __name__ == "__main__":
    main()
