import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.experiments import MSE, Report, ablate
from gridloop.solver import Simulation, simulate
from support import chain

MODEL = models.LinearModel(-1.25, Q=1)
OPEN = chain(plant=b.Plant(MODEL), sensor=b.Sensor(1, 2.5), filter=b.KalmanFilter(MODEL, 2.5))
METRICS = {"mse": MSE("plant.x", "filter.x", skip=20)}


def test_noise_that_rounding_swallows_gets_a_warning_that_stays_in_the_report(tmp_path):
    with pytest.warns(UserWarning, match="plant.x grew so large.*Close the loop") as caught:
        ablate(OPEN, METRICS, 1000).save(tmp_path / "report")
    assert [warning.filename for warning in caught] == [__file__]
    assert "rounding swallows its noise" in str(Report.load(tmp_path / "report"))
    for run in (lambda: simulate(OPEN, 1000), lambda: Simulation(OPEN).advance(1000)):
        with pytest.warns(UserWarning, match="rounding swallows"):
            run()


def test_until_then_the_error_is_right_and_nothing_is_said():
    assert 1.402 in ablate(OPEN, METRICS, 130, runs=300)["diagram", "mse"]


def test_noise_added_by_a_sum_counts_too():
    d = chain(noise=b.GaussianNoise(1), sum=b.Sum(), delay=b.Delay(), gain=b.Gain(2))
    d.connect("gain", "sum.u2")
    with pytest.warns(UserWarning, match="sum.y grew"):
        simulate(d, 100)
