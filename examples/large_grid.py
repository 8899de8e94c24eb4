"""Any grid under PMUs: the error against their loss, and how well a spoofed clock is detected.

For another grid, add --set '*.grid=case118', or a MATPOWER file's path. Needs the extra `grid`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, Mean, ShareAbove, ablate, plot_curves, sweep

dt, R, onset = 1 / 60, 0.003**2, 30

diagram = Diagram(dt, "PMUs on a large grid")
diagram.add("grid", b.GridPlant("case300"))
diagram.add("pmus", b.PMUs("case300", "fewest", R))
diagram.add("spoofing", b.PhaseAttack(degrees=0.5, sensors=[0], start=onset * dt))
diagram.add("link", b.LossyLink(0.95, per="sensor"))
diagram.add("estimator", b.GridEstimator("case300", "fewest", R, gate=0.999))
diagram.chain(*diagram)

steps, runs = 60, 100
record = ["grid.x", "estimator.x"]
error = MSE("grid.x", "estimator.x", skip=10, until=onset)
metrics = {
    "MSE before spoofing": error,
    "MSE while spoofed": MSE("grid.x", "estimator.x", skip=onset),
    "spoofed frames detected": ShareAbove("estimator.rejected", 0, skip=onset),
}


def placements(grid: Any) -> dict[str, list[int]]:
    """Each starts with the fewest, so the same PMU is spoofed in all."""
    fewest, in_service = grid.place_pmus(), grid.buses[np.isfinite(grid.vm)].tolist()
    more = {"fewest": [], "seen twice": grid.place_pmus(seen_by=2), "every bus": in_service}
    return {name: list(dict.fromkeys(fewest + buses)) for name, buses in more.items()}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {name: d.with_params({"*.pmus": at}) for name, at in placements(d["grid"].grid).items()}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    grid, placed = d["grid"].grid, variants(d)
    counts = [
        (name, len(at), len(grid.critical_pmus(at)), len(grid.critical_pmus(at, wholly=True)))
        for name, at in placements(grid).items()
    ]
    yield "placements", pd.DataFrame(counts, columns=["placement", "PMUs", "critical", "wholly"])

    errors = {"MSE": error, "share of buses unseen": Mean("estimator.unseen", until=onset)}
    honest = {name: variant.without("spoofing") for name, variant in placed.items()}
    yield "loss", sweep(honest, {"link.delivery": [0.5, 0.7, 0.9, 0.99]}, errors, onset, **options)

    levels = np.linspace(6, 0, 121)
    shares = {
        "honest": ShareAbove("estimator.surprise", levels, until=onset),
        "spoofed": ShareAbove("estimator.surprise", levels, skip=onset),
    }
    report, false = ablate(placed, shares, steps, **options), np.linspace(0.001, 0.5, 200)
    curves = {v: np.interp(false, *(report.mean(v, s) for s in shares)) for v in placed}
    yield "detection", plot_curves(false, curves, xlabel="false alarms", ylabel="detections")
