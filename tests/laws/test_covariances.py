"""What is reported is true: a P is the error's covariance."""

import dataclasses

import numpy as np
import pytest

from cases import examples
from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.binding import ports_of
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
from support import LIBRARY

MODEL = models.LinearModel([[0.9, 0.3], [-0.2, 0.9]], C=[[1, 0], [1, 1]], Q=0.2, dt=0.1)
R = np.array([[0.3, 0.1], [0.1, 0.5]])
# Their docstrings say what their P is instead.
NO_COVARIANCE = {b.ArrivalRateFilter, b.SaturationBoundEstimator, b.WeightedLeastSquares}
FILTERS = [
    kind
    for kind in LIBRARY
    if "P" in ports_of(examples(kind)[0][0]).outputs and kind not in NO_COVARIANCE
]
# The sensor's period, and the links after it, which run at that period.
NETWORKS = {
    "lossy": (0.1, [b.LossyLink(0.6, per="value"), b.BurstyLink(0.8, 3)]),
    "slow": (0.3, [b.LossyLink(0.8), b.Saturation(1e9)]),
    "sparse": (0.1, [b.SendEvery(0.4), b.DenialOfService(start=1, stop=1.5, every=2)]),
    "late": (0.1, [b.SendEvery(0.3), b.LossyLink(0.8), b.DelayedLink(1, jitter=5)]),
    "slow and late": (0.2, [b.LossyLink(0.8), b.DelayedLink(0, jitter=3)]),
}


@pytest.mark.parametrize("kind", FILTERS, ids=lambda kind: kind.__name__)
def test_the_error_has_the_covariance_that_is_reported(kind):
    names = {field.name for field in dataclasses.fields(kind)}
    extra = {name: value for name, value in (("longest", 6), ("limit", 1e9)) if name in names}
    noise = R.diagonal() if "limit" in names else R
    estimator = kind(MODEL, noise, **extra)
    stamped = "age" in ports_of(estimator).inputs
    for name, (period, links) in NETWORKS.items():
        if ("late" in name) != stamped:
            continue
        d = Diagram(MODEL.dt)
        d.add("plant", b.Plant(MODEL, P0=1))
        for i, block in enumerate([b.Sensor(MODEL.C, noise), *links]):
            last = d.add(f"b{i}", block, period=period)
        d.add("filter", estimator)
        d.chain(*d)
        if stamped:
            d.connect(last.age, "filter.age")
        result = simulate(d, 20_000, seed=1, record=["plant.x", "filter.x", "filter.P"])
        error = (result["plant.x"] - result["filter.x"])[..., None]
        white = np.linalg.solve(np.linalg.cholesky(result["filter.P"]), error)[..., 0]
        np.testing.assert_allclose(white.T @ white / 20_000, np.eye(2), atol=0.06, err_msg=name)
