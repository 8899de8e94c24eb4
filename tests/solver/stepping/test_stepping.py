import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import DivergenceError, simulate
from support import ENGINES, chain, feeder_loop

pytestmark = pytest.mark.parametrize("engine", ENGINES)


def test_plant_filter_and_controller_close_a_loop_with_no_added_delay(engine):
    model = models.LinearModel(A=2, B=1)
    d = chain(
        plant=b.Plant(model, x0=1),
        filter=b.KalmanFilter(model, R=0),
        controller=b.StateFeedback(-1.5),
    )
    d.connect("controller", "plant.u", "filter.u")
    assert simulate(d, 3, engine=engine)["plant.x"].ravel().tolist() == [1, 0.5, 0.25]


def test_delays_in_a_ring_all_update_from_the_same_step(engine):
    d = chain(a=b.Delay(initial=1), c=b.Delay(initial=2))
    d.connect("c", "a")
    assert simulate(d, 4, engine=engine)["a.y"].ravel().tolist() == [1, 2, 1, 2]


def test_a_slow_block_holds_its_output(engine):
    d = Diagram(0.1)
    d.add("count", b.Playback(np.arange(7)))
    d.add("gain", b.Gain(1), period=0.3)
    d.add("delay", b.Delay(initial=-1), period=0.2)
    d.add("slow count", b.Playback([5, 6, 7]), period=0.3)
    d.connect("count", "gain", "delay")
    result = simulate(d, 7, engine=engine)
    assert result["gain.y"].ravel().tolist() == [0, 0, 0, 3, 3, 3, 6]
    assert result["delay.y"].ravel().tolist() == [-1, -1, 0, 0, 2, 2, 4]
    assert result["slow count.y"].ravel().tolist() == [5, 5, 5, 6, 6, 6, 7]


def test_a_period_equal_to_dt_misses_no_sample(engine):
    d = Diagram(0.005)
    d.connect(d.add("ramp", b.Ramp()), d.add("sampler", b.Gain(1), period=0.005))
    result = simulate(d, 3000, engine=engine)
    np.testing.assert_array_equal(result["sampler.y"].ravel(), np.arange(3000) * 0.005)


def test_a_second_run_repeats_the_first(engine):
    model = models.LinearModel(A=0.9, B=1, Q=1)
    d = chain(step=b.Step(3), plant=b.Plant(model), delay=b.Delay(2))
    first, second = (dict(simulate(d, 20, engine=engine)) for _ in range(2))
    np.testing.assert_equal(first, second)


def test_two_readers_see_one_draw(engine):
    d = chain(noise=b.GaussianNoise(1), left=b.Gain(1))
    d.connect("noise", d.add("right", b.Gain(1)))
    result = simulate(d, 20, engine=engine)
    assert len(np.unique(result["left.y"])) == 20
    np.testing.assert_array_equal(result["left.y"], result["right.y"])


def test_draws_depend_only_on_seed_run_and_path(engine):
    def noise(d, **options):
        result = simulate(d, 15, engine=engine, **{"seed": 3, "runs": 5} | options)
        return result["sensor.y"] - result["plant.x"]

    plain = noise(feeder_loop())
    np.testing.assert_allclose(noise(feeder_loop(link=b.LossyLink(0.5))), plain, atol=1e-14)
    np.testing.assert_array_equal(noise(feeder_loop(), runs=None), plain[0])
    np.testing.assert_array_equal(noise(feeder_loop(), runs=3), plain[:3])
    for workers in (1, 2, 4):
        np.testing.assert_array_equal(noise(feeder_loop(), workers=workers), plain)
    assert not np.isin(noise(feeder_loop(), seed=4), plain).any()


def test_divergence_names_block_port_step_and_run(engine):
    d = chain(plant=b.Plant(models.LinearModel(A=1e100), x0=1), gain=b.Gain(1))
    with pytest.raises(DivergenceError, match=r"plant\.x became infinite at step 4 of run 0"):
        simulate(d, 10, runs=4, engine=engine, record=[])


def test_the_earliest_diverged_run_is_reported_by_any_number_of_workers(engine):
    draws = simulate(chain(noise=b.GaussianNoise(1)), 5, runs=40)["noise.y"][..., 0]
    run, step = np.argwhere(np.abs(draws) > np.finfo(float).max / 8e307)[0]
    d = chain(noise=b.GaussianNoise(1), gain=b.Gain(8e307))
    for workers in (1, 3):
        with pytest.raises(DivergenceError) as caught:
            simulate(d, 5, runs=40, engine=engine, workers=workers)
        assert (caught.value.block, caught.value.run, caught.value.step) == ("gain", run, step)


class Bound(b.Block):
    value: np.ndarray
    y = b.Output(b.Real, may_be_infinite=True)

    def output(self):
        self.y[0] = self.value[0]


def test_a_port_may_be_declared_infinite_but_never_nan(engine):
    assert simulate(chain(bound=Bound([np.inf])), 1, engine=engine)["bound.y"].item() == np.inf
    with pytest.raises(DivergenceError, match="NaN"):
        simulate(chain(bound=Bound([np.nan])), 1, engine=engine)
