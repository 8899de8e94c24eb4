"""PMUs on the IEEE 118-bus system: least squares against filters, with losses and a spoofed clock.

The loads wander, and the true voltages follow by the power flow's sensitivity. Needs the extra
`grid`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, centralised, network, plot_curves
from gridloop.solver import simulate

grid = models.load_grid("case118")
pmus = [3, 5, 9, 12, 15, 17, 21, 25, 28, 34, 37, 40, 45, 49, 53, 56]  # together they see every bus
pmus += [62, 64, 68, 70, 71, 76, 79, 85, 86, 89, 92, 96, 100, 105, 110, 114]
dt, R, delivery = 0.1, 0.003**2, 0.9
spoofed, shift, onset = 49, np.radians(2), 15  # a bus, the error of its angles, and a step
graph, areas = grid.split(pmus, 3, load_change=0.005, dt=dt)
pmus = [bus for area in graph for bus in graph.nodes[area]["pmus"]]
model = grid.pmu_model(pmus, load_change=0.005, dt=dt)
drift = 25 * model.Q  # of the loads, before step 0
prior: dict[str, Any] = {"R": R, "x0": grid.x, "P0": drift + R * np.eye(len(drift))}


def spoofing() -> b.Block:
    """A wrong clock turns all of one PMU's phasors, here by what that does to the nominal ones."""
    channels = [grid.channels(pmus).index(name) for name in grid.channels([spoofed])]
    error = (model.C[channels] @ grid.x).view(complex) * (np.exp(1j * shift) - 1)
    return b.BiasAttack(error.view(float), elements=channels, start=onset * dt)


def links() -> Diagram:
    """Each PMU sends its own packet to the centre of its area."""
    d = Diagram(name="a lossy link for each PMU")
    d.add("packets", b.Demux([len(grid.channels([bus])) for bus in pmus]))
    d.connect(d.input("u", b.Real), "packets")
    for area, own in graph.nodes(data="pmus"):
        centre = f"area {area + 1}"
        d.output(f"y{area + 1}", d.add(centre, b.Mux(len(own))))
        for i, bus in enumerate(own, 1):
            link = d.add(f"bus {bus}", b.LossyLink(delivery))
            d.chain(f"packets.y{pmus.index(bus) + 1}", link, f"{centre}.u{i}")
    return d


diagram = Diagram(dt, "PMUs on 118 buses")
diagram.add("grid", b.Plant(model, x0=grid.x, P0=drift))
diagram.add("pmus", b.Sensor(model.C, R))
diagram.add("spoofing", spoofing())
diagram.add("links", links())
diagram.add("estimator", centralised([b.KalmanFilter(area, **prior) for area in areas]))
diagram.chain("grid", "pmus", "spoofing", "links")
for area in graph:
    diagram.connect(f"links.y{area + 1}", f"estimator.y{area + 1}")

steps, runs = 30, 8
record = ["grid.x", "estimator.x1"]
home = np.flatnonzero(np.tile(np.isin(grid.buses, graph.nodes[0]["buses"]), 2))
metrics = {
    "MSE before spoofing": MSE("grid.x", "estimator.x", skip=5, until=onset),
    "same, area 1's own buses": MSE("grid.x", "estimator.x1", skip=5, until=onset, elements=home),
    "MSE while spoofed": MSE("grid.x", "estimator.x", skip=onset),
}
findings = """\
The centralised filter wins, though its error keeps growing while the spoofing lasts. The
filters know the true model of the loads; least squares needs none. With shared readings,
area 1 is as good as the centre on its own buses, but it never hears the far area. Consensus
gives predictions, one step older, and at first only matches least squares over the grid.
The gate drops all PMUs with the spoofed one, so the filter runs blind: act on its alarm."""


def variants(d: Diagram) -> dict[str, Diagram]:
    def distributed(kind: Any, **options: Any) -> Diagram:
        nodes = [kind(area, **prior, **options) for area in areas]
        return d.replace("estimator", network(graph, nodes, link=b.LossyLink(delivery)))

    return {
        "least squares": d.replace("estimator/centre", b.WeightedLeastSquares(model, R, x0=grid.x)),
        "centralised": d,
        "centralised + gate": d.with_params({"estimator/centre.gate": 0.999}),
        "shared readings": distributed(b.StackedFilter),
        "consensus": distributed(b.ConsensusFilter, mu=0.2),
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    t, over_time, by_bus = np.arange(steps) * dt, {}, {}
    for name, variant in variants(d).items():
        run = simulate(variant, steps, seed=options["seed"], record=["grid.x", "estimator.x"])
        squares = (run["estimator.x"] - run["grid.x"][:, None]) ** 2
        over_time[name] = squares.mean(axis=(1, 2))
        by_bus[name] = squares[onset:].reshape(-1, len(grid.buses)).mean(axis=0)
    axes: dict[str, Any] = {"ylabel": "MSE in one run (pu²)", "log": True}
    yield "error-over-time", plot_curves(t, over_time, xlabel="time (s)", **axes)
    central = {name: by_bus[name] for name in ("least squares", "centralised")}
    label = f"bus, while the PMU at bus {spoofed} is spoofed"
    yield "error-by-bus", plot_curves(grid.buses, central, xlabel=label, **axes)
    yield "findings", findings
