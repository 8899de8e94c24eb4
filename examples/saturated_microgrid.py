"""A microgrid estimated by four linked nodes, whose three-phase sensors saturate.

From B. Qu, Z. Wang, B. Shen and H. Dong, "Distributed State Estimation for Renewable Energy
Microgrids with Sensor Saturations".
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import (
    MSE,
    Mean,
    ablate,
    centralised,
    isolated,
    network,
    plot_curves,
)
from gridloop.solver import simulate

model = models.dq_microgrid("saturation")
voltages = [0, 1, 8, 9]
u = np.linalg.solve(np.array([model.equilibrium(u)[voltages] for u in np.eye(4)]).T, [3, 0, 3, 0])
x0, P0 = model.equilibrium(u), 0.001

QUANTITIES = ["V1", "It1", "I12", "I21", "V2", "It2"]
PHASES = [
    ["ab", "ab", "ab", "ab", "ab", "ab"],
    ["abc", "ac", "ac", "ac", "abc", "ac"],
    ["ac", "bc", "bc", "bc", "abc", "bc"],
    ["abc", "bc", "ac", "ac", "abc", "bc"],  # the source has 14 channels but omits V1's phase b
]
NOISES = [0.25, 0.25, 0.45, 0.35]
GRAPH = [[1, 0.8, 0.1, 0], [0, 1, 0.2, 0], [0, 0.4, 1, 0.2], [0, 0, 0.1, 1]]

# Each node's limits that are not 5. The source does not say at which nodes they apply.
LOW_LIMITS: dict[int, list[dict[str, float]]] = {
    1: [{"V1 b": 1.2, "It1 a": 1, "V2 c": 1.2, "It2 c": 1.5}] * 4,
    2: [{"It2 a": 1.9}, {}, {}, {}],
}


def sensors(case: int) -> list[tuple[list[str], float, list[float]]]:
    """The phases, R and limits of each node in case 1 or 2."""
    table = []
    for phases, R, low in zip(PHASES, NOISES, LOW_LIMITS[case], strict=True):
        channels = [f"{q} {p}" for q, read in zip(QUANTITIES, phases, strict=True) for p in read]
        table.append((phases, R, [low.get(channel, 5) for channel in channels]))
    return table


def microgrid(case: int, Q: Any = model.Q) -> Diagram:
    """Case 1 has low limits at every node, and case 2 on one channel of node 1."""
    grid, table = dataclasses.replace(model, Q=Q), sensors(case)
    nodes = [b.CensoredFilter(grid, R, limit, x0, P0, phases=phases) for phases, R, limit in table]
    d = Diagram(grid.dt, "saturated microgrid")
    d.add("plant", b.Plant(grid, x0, P0))
    d.add("estimator", network(GRAPH, nodes))
    d.connect(d.add("input", b.Constant(u)), "plant.u", "estimator.u")
    for i, (phases, R, limit) in enumerate(table, 1):
        sensor = d.add(f"sensor {i}", b.ThreePhaseSensor(phases))
        saturation = d.add(f"saturation {i}", b.Saturation(limit))
        noise = d.add(f"noise {i}", b.Sensor(1, R))
        d.chain("plant", sensor, saturation, noise, f"estimator.y{i}")
    return d


diagram = microgrid(case=1)
steps, runs = 200, 100
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x")}


def variants(d: Diagram) -> dict[str, Diagram]:
    nodes = [d[f"estimator/node {i}"] for i in (1, 2, 3, 4)]
    skipping = [b.SkippingFilter(n.model, n.R, n.limit, n.x0, n.P0, phases=n.phases) for n in nodes]
    plain = [dataclasses.replace(node, limit=np.inf) for node in skipping]
    first, table = nodes[0], [(n.phases, n.R, n.limit) for n in nodes]
    others: dict[str, Any] = {
        "skipping": network(GRAPH, skipping),
        "plain Kalman": network(GRAPH, plain),
        "published": b.SaturationBoundEstimator(first.model, GRAPH, table, first.x0, first.P0),
    }
    estimators = others | {"isolated": isolated(nodes), "centralised": centralised(nodes)}
    return {"censored": d} | {name: d.replace("estimator", e) for name, e in estimators.items()}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    over_time = {"MSE": MSE("plant.x", "estimator.x", per="step")}
    yield "error-against-time", ablate(variants(d), over_time, steps, **options)

    published = variants(d)["published"]
    yield "why-the-bound-diverges", published["estimator"].explain()
    run = simulate(published, steps, seed=options["seed"], record=["plant.x", "estimator.x"])
    truth, estimate = run["plant.x"][:, 0], run["estimator.x"][:, 0, 0]
    curves = {"true": truth, "published, node 1": estimate}
    yield "published-run", plot_curves(1e3 * run.t, curves, xlabel="time (ms)", ylabel="V1d (V)")
    both = over_time | {"bound": Mean("estimator.bound", per="step")}
    report = ablate({"published": published}, both, 60, **options)
    curves = {"bound": report.mean("published", "bound") / run["estimator.x"][0].size}
    curves["MSE"] = report.mean("published", "MSE")
    yield "bound", plot_curves(range(60), curves, xlabel="step", ylabel="MSE", log=True)

    yield "case-2", ablate(variants(microgrid(2)), metrics, steps, **options)
    # The source's Q carries the state far beyond every limit. With this one only the low ones clip.
    fewer: dict[str, Any] = options | {"runs": max(2, options["runs"] // 4)}
    for case in (1, 2):
        quiet = variants(microgrid(case, Q=1e-7))
        yield f"case-{case}-quiet", ablate(quiet, metrics, 5 * steps, **fewer)
