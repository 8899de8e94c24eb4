"""Four stations estimate a wind turbine over lossy links, and a centre fuses their estimates.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, centralised, fused, isolated, observed, plot_curves
from gridloop.solver import simulate

noises, delivery = [1e-4, 1.2e-4, 1.4e-4, 1.5e-4], [0.93, 0.95, 0.98, 0.97]


def stations(plant: b.Plant, by_rate: bool = False) -> list[b.Block]:
    """Filters that know the plant's start as well as it is known."""
    model, x0, P0 = plant.model, plant.x0, plant.P0
    return [
        b.ArrivalRateFilter(model, R, x0, P0, delivery=p)
        if by_rate
        else b.KalmanFilter(model, R, x0, P0)
        for R, p in zip(noises, delivery, strict=True)
    ]


def fusion(name: str, plant: b.Plant, u: float) -> Diagram:
    nodes = stations(plant)
    estimator = fused(nodes, b.CrossCovarianceFusion(plant.model, 4, plant.P0))
    return observed(plant, nodes, estimator, u=u, delivery=delivery, name=name)


diagram = fusion("wind turbine fusion", b.Plant(models.wind_turbine(), P0=[1e-4, 1e4, 1e-4]), u=0)
steps, runs = 600, 200
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=200)}
over_time = {"MSE": MSE("plant.x", "estimator.x", per="step")}


def variants(d: Diagram) -> dict[str, Diagram]:
    plant = d["plant"]
    published = b.InverseVarianceFusion(plant.model, 4)
    others = {
        "arrivals, inverse variance": fused(stations(plant), published),
        "rates, cross-covariance": fused(stations(plant, by_rate=True), d["estimator/centre"]),
        "rates, inverse variance": fused(stations(plant, by_rate=True), published),
    }
    estimators = others | {
        "isolated": isolated(stations(plant)),
        "centralised": centralised(stations(plant)),
    }
    return {"arrivals, cross-covariance": d} | {
        name: d.replace("estimator", e) for name, e in estimators.items()
    }


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    forms = variants(d)
    yield "error-over-time", ablate(forms, over_time, min(steps, 100), **options)
    published = forms["rates, inverse variance"]
    measured = ablate({"published": published}, over_time, steps, **options).mean(
        "published", "MSE"
    )
    claimed = simulate(published, steps, record="estimator/centre.variance")
    curves = {
        "measured": measured * len(d["plant"].model.A),
        "claimed": claimed["estimator/centre.variance"],
    }
    label = "squared error of the published fusion"
    yield (
        "claimed-variance",
        plot_curves(np.arange(steps), curves, xlabel="step", ylabel=label, log=True),
    )
