"""Any grid estimated by its areas: the error against rounds and delivery, and with a lying area.

For another grid, add --set '*.grid=case300', or a MATPOWER file's path. Needs the extra `grid`.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridloop import blocks as b
from gridloop.diagrams import Diagram, draw_grid
from gridloop.experiments import MSE, ablate, area_network, plot_curves

dt, R, areas, lie = 0.01, 0.003**2, 6, 0.01
rounds = 50  # for each frame of the PMUs

diagram = Diagram(dt, "Estimation by areas")
diagram.add("grid", b.GridPlant("case118"), period=rounds * dt)
diagram.add("pmus", b.PMUs("case118", "all", R), period=rounds * dt)
diagram.add("estimator", b.GridEstimator("case118", "all", R))
diagram.chain(*diagram)

steps, runs = 2 * rounds, 100
record = ["grid.x", "estimator.x"]
metrics = {  # of the second frame, when the loads have moved
    "MSE after 5 rounds": MSE("grid.x", "estimator.x", skip=rounds + 4, until=rounds + 5),
    "MSE after 50 rounds": MSE("grid.x", "estimator.x", skip=steps - 1, until=steps),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    grid, pmus, R = d["estimator"].grid, d["estimator"].pmus, d["estimator"].R
    placed = {"fewest": grid.place_pmus, "all": lambda: range(len(grid.x) // 2)}
    count = min(areas, len(placed[pmus]() if isinstance(pmus, str) else pmus))  # each needs a PMU
    network = area_network(grid, pmus, R, count, link=b.LossyLink(0.8))
    liar = network
    for link in (name for name in network if name.startswith("link 1 to ")):
        liar = liar.insert(link.replace("link", "lie"), b.BiasAttack(lie), after=f"{link}.y")
    linked = d.replace("estimator", network)
    return {
        "central": d,
        "areas": linked,
        "isolated": delivering(linked, 0),
        "area 1 lies": d.replace("estimator", liar),
    }


def delivering(d: Diagram, share: float) -> Diagram:
    links = [name for name in d["estimator"] if name.startswith("link")]
    return d.with_params({f"estimator/{name}.delivery": share for name in links})


class Map:
    """A picture by `draw_grid`, which a study saves as it does a figure."""

    def __init__(self, grid: Any, **options: Any) -> None:
        self.grid, self.options = grid, options

    def savefig(self, file: Any, **_: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            draw_grid(self.grid, path := Path(folder, "map.png"), **self.options)
            file.write(path.read_bytes())


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    grid, compared, steps = d["grid"].grid, variants(d), 2 * rounds
    network = compared["areas"]["estimator"]
    yield "network", network

    shares = [0.05, 0.1, 0.2, 0.4, 0.8, 1]
    lossy = {f"{share:.0%} delivered": delivering(compared["areas"], share) for share in shares}
    errors = {
        "by round": MSE("grid.x", "estimator.x", per="step"),
        "by state": MSE("grid.x", "estimator.x", per="state", skip=steps - 1),
    }
    report = ablate(compared | lossy, errors, steps, **options)
    error = {name: report.mean(name, "by round")[rounds:] for name in compared | lossy}
    bounds = {name: error[name] for name in ("central", "isolated")}
    curves = bounds | {name: error[name] for name in ("80% delivered", "20% delivered")}
    labels: Any = {"ylabel": "MSE (pu²)", "log": True}
    yield "rounds", plot_curves(range(1, rounds + 1), curves, xlabel="rounds", **labels)
    curves = {name: np.full(len(shares), values[-1]) for name, values in bounds.items()}
    curves |= {f"{k} rounds": [error[name][k - 1] for name in lossy] for k in (5, rounds)}
    yield "delivery", plot_curves(shares, curves, xlabel="share delivered", markers=True, **labels)

    members = {name: network[name] for name in network if name.startswith("area")}
    squares = {name: report.mean(name, "by state").reshape(2, -1).mean(axis=0) for name in compared}
    rows = [
        {"area": i, "hears area 1": f"link 1 to {i}" in list(network)}
        | {name: values[area.nodes].mean() ** 0.5 for name, values in squares.items()}
        for i, area in enumerate(members.values(), 1)
    ]
    yield "rms-by-area", pd.DataFrame(rows)
    buses = [area.buses for area in members.values()]
    nodes = np.concatenate([area.nodes for area in members.values()])
    for name, variant in ("errors", "areas"), ("lie", "area 1 lies"):
        rms = 1e3 * squares[variant][nodes] ** 0.5
        values = pd.Series(rms, np.concatenate(buses), name="RMS error (0.001 pu)")
        yield name, Map(grid, areas=buses, values=values)
