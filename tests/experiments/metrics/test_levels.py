import numpy as np

from gridloop import blocks as b
from gridloop.experiments import ShareAbove, ablate
from gridloop.solver import simulate
from support import chain


def test_the_share_of_steps_above_each_level():
    d = chain(noise=b.GaussianNoise([1, 1]), link=b.LossyLink(0.8, per="value"))
    levels = np.array([1, -9, 0])
    metrics = {
        "any": ShareAbove("link.y", levels, skip=10, until=90),
        "one": ShareAbove("link.y", 0.5, elements=[1]),
    }
    report, y = ablate(d, metrics, 100, runs=8, workers=1), simulate(d, 100, runs=8)["link.y"]
    above = (y[:, 10:90, :, None] > levels).any(axis=2)
    np.testing.assert_allclose(report.values("diagram", "any"), above.mean(axis=1))
    np.testing.assert_allclose(report.values("diagram", "one"), (y[..., 1] > 0.5).mean(axis=1))
    assert "diagram [> -9]" in str(report)
