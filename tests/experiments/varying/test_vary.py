"""Parameters that are drawn for each run, against closed forms and runs made one by one."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

from gridloop import blocks as b
from gridloop.examples import coded_feeder, frequency_control
from gridloop.experiments import MSE, Around, Custom, Highest, Mean, Report, ablate, sweep
from gridloop.models import LinearModel
from gridloop.solver import Simulation, SimulationError
from support import chain

LEVEL = {"y": Mean("k.y")}


def gained(K=2.0, value=3.0):
    return chain(u=b.Constant(value), k=b.Gain(K))


def test_each_run_has_its_draw():
    vary = {"k.K": Around(0.25), "u.value": stats.norm(10, 2)}
    report = ablate({"v": gained()}, LEVEL, 2, runs=500, vary=vary)
    K, u = report.drawn["k.K"], report.drawn["u.value"]
    assert report.values("v", "y") == pytest.approx(K * u, rel=1e-15)
    assert stats.kstest(K, stats.uniform(1.5, 1).cdf).pvalue > 0.01
    assert stats.kstest(u, stats.norm(10, 2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(K, u)[0, 1]) < 0.15


def test_a_draw_depends_only_on_the_seed_the_run_and_the_address():
    def drawn(vary, runs=20, seed=0):
        return ablate(gained(), LEVEL, 1, runs=runs, seed=seed, vary=vary).drawn["k.K"].to_numpy()

    usual = drawn({"k.K": Around(0.1)})
    assert np.array_equal(drawn({"u.value": Around(1), "*.K": Around(0.1)}, 70)[:20], usual)
    assert not np.isin(drawn({"k.K": Around(0.1)}, seed=1), usual).any()


def test_patterns_draw_alone_tuples_together_and_indices_one_element():
    d = chain(u=b.Constant([1, 2]), a=b.Gain([2, 2]), k=b.Gain([4, 4]))
    apart = ablate(d, LEVEL, 1, runs=9, vary={"*.K": Around(0.5)}).drawn
    assert len(np.unique([np.stack(apart["a.K"]) / 2, np.stack(apart["k.K"]) / 4])) == 36
    report = ablate(d, LEVEL, 1, runs=9, vary={("a.K[1]", "k.K[1]"): Around(0.5)})
    a, k = report.drawn["a.K[1]"], report.drawn["k.K[1]"]
    assert k.to_numpy() == pytest.approx(2 * a)
    assert report.values("diagram", "y") == pytest.approx((8 + 2 * a * k) / 2)


def test_variants_are_paired_and_no_noise_changes():
    d = chain(u=b.GaussianNoise(1), k=b.Gain(1))
    variants = {"one": d, "three": d.with_params({"k.K": 3}), "none": d.replace("k", b.Delay(0))}
    report = ablate(variants, LEVEL, 5, runs=20, vary={"k.K": Around(0.5)})
    plain = ablate(d, LEVEL, 5, runs=20).values("diagram", "y")
    for name, factor in {
        "one": report.drawn["k.K"],
        "three": 3 * report.drawn["k.K"],
        "none": 1,
    }.items():
        assert report.values(name, "y") == pytest.approx(np.asarray(factor * plain), abs=1e-14)


class Own(b.Block):
    gain: float
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[:] = self.gain * self.u


class Choosy(Own):
    def output(self):
        self.y[0] = self.u[0] if self.gain > 1 else -self.u[0] * self.gain


NOISY = chain(0.1, u=b.GaussianNoise(1), k=Own(1))
AREAS = frequency_control.diagram.insert("rate", b.ContinuousRateLimit(0.1), after="area1/turbine")
CASES = {
    "continuous": (AREAS, "tie.y", {
        "*r.denominator": Around(0.25), "*/pi.ki": Around(0.5), "load1.start": Around(0.5),
        "area1/rate.rising": Around(0.5),
    }),
    "delays of many lengths": (AREAS, "tie.y", {"*/delay.seconds": stats.loguniform(1, 30)}),
    "a plant and its filter": (coded_feeder.diagram, "filter.x", {
        "plant.model.A": Around(1e-3), "plant.x0": Around(1), "filter.R": Around(0.5),
        "channel.ebn0_db": stats.uniform(0, 6), "controller.R": Around(0.9),
    }),
    "a user's block": (NOISY, "k.y", {"k.gain": Around(0.5)}),
    "one that branches": (NOISY.replace("k", Choosy(1)), "k.y", {"k.gain": Around(0.5)}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_a_run_has_the_same_bits_as_alone(name):
    d, port, vary = CASES[name]
    report = ablate(d, {"last": Custom(lambda y: y[-1], port)}, 40, runs=21, workers=1, vary=vary)
    for run, value in enumerate(report.values(d.name, "last")):
        alone = Simulation(d.with_params(report.drawn.loc[run].to_dict()), run=run)
        alone.advance(40)
        assert np.array_equal(alone[port], value), run
    assert np.array_equal(report.replay(20)[port][-1], value)


def test_runs_that_diverge_leave_the_others_whole():
    d = chain(plant=b.Plant(LinearModel(1.0), x0=1))
    vary = {"plant.model.A": stats.loguniform(1, 1e20)}
    report = ablate(d, {"top": Highest("plant.x")}, 31, runs=40, workers=1, vary=vary)
    with np.errstate(over="ignore"):
        expected = report.drawn["plant.model.A"].to_numpy() ** 30
    assert 5 < report.diverged("diagram") < 35
    expected[np.isinf(expected)] = np.nan
    assert report.values("diagram", "top") == pytest.approx(expected, rel=1e-13, nan_ok=True)


def test_a_filter_stays_nominal():
    """With A = 0, Q = 1 and R = 1 the gain is a half, so the MSE is (Q + 1) / 4."""
    model = LinearModel(0, Q=1)
    d = chain(plant=b.Plant(model, P0=1), sensor=b.Sensor(1, 1), filter=b.KalmanFilter(model, 1))
    vary = {"plant.model.Q": stats.uniform(1, 20)}
    report = ablate(d, {"mse": MSE("plant.x", "filter.x")}, 20_000, runs=16, vary=vary)
    expected = (report.drawn["plant.model.Q"].to_numpy() + 1) / 4
    assert report.values("diagram", "mse") == pytest.approx(expected, rel=0.05)


def test_a_covariance_stays_one():
    d = chain(u=b.Constant([0, 0]), k=b.Sensor(1, [[2, 1], [1, 2]]))
    R = np.stack(ablate(d, LEVEL, 1, runs=30, vary={"k.R": Around(0.5)}).drawn["k.R"])
    assert R[:, 0, 1] / np.sqrt(R[:, 0, 0] * R[:, 1, 1]) == pytest.approx(0.5)
    assert 1 <= R[:, 0, 0].min() < 1.3 < 2.7 < R[:, 0, 0].max() <= 3


def test_keywords_of_a_function_in_a_sweep():
    vary = {"value": stats.uniform(1, 1), "k.K": Around(0.1)}
    found = sweep(gained, {"K": [1, 10]}, LEVEL, 1, runs=20, vary=vary)
    for K in 1, 10:
        drawn = found[K].drawn
        assert (abs(drawn["k.K"] / K - 1) <= 0.1).all()
        assert found[K].values("gained", "y") == pytest.approx(drawn["k.K"] * drawn["value"])
    assert found[10].replay(7)["k.y"].item() == found[10].values("gained", "y")[7]
    around = ablate(gained, LEVEL, 1, runs=20, vary={"K": Around(0.5)})
    assert around.values("gained", "y") == pytest.approx(3 * around.drawn["K"])


def test_workers_folders_precision_and_files(tmp_path):
    def run(**options):
        options = {"runs": 100, "vary": {"k.K": Around(0.5), "u.value[0]": Around(1)}} | options
        return ablate(gained(value=[3.0]), LEVEL, 2, **options)

    usual = run(workers=1)
    usual.save(tmp_path / "report.npz")
    with ProcessPoolExecutor(1) as pool:
        others = [run(executor=pool), run(workers=13), run(engine="python")]
    others += [run(out=tmp_path), run(out=tmp_path), Report.load(tmp_path / "report.npz")]
    for other in others:
        assert other.drawn.equals(usual.drawn)
        assert np.array_equal(other.values("diagram", "y"), usual.values("diagram", "y"))
    with pytest.raises(ValueError, match="with other vary"):
        run(out=tmp_path, vary={"k.K": Around(0.4)})
    early = run(runs=5000, precision=0.1)
    assert len(early.drawn) == early.runs < 5000


def test_the_plot_shows_each_metric_against_each_parameter():
    vary = {"k.K": Around(0.5), "u.value": Around(0.5)}
    report = ablate(gained(value=[1, 2]), LEVEL | {"top": Highest("k.y")}, 1, runs=9, vary=vary)
    labels = [(panel.get_ylabel(), panel.get_xlabel()) for panel in report.plot().axes[2:]]
    assert labels == [(m, p) for m in ("y", "top") for p in ("k.K", "u.value[0]", "u.value[1]")]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"gain.K": Around(0.1)}, "no block 'gain'"),
        ({"k.k": Around(0.1)}, "no parameter 'k'"),
        ({"K": Around(0.1)}, "keyword 'K'"),
        ({"k.K[2]": Around(0.1)}, r"k.K has no element \[2\]"),
        ({"k.K": 0.25}, r"vary\['k.K'\] must be Around"),
        ({"k.K": stats.norm(0, -1)}, "gives no numbers"),
        ({"link.per": Around(0.1)}, "'link.per' needs a number"),
        ({"link.delivery": stats.norm(0.9, 0.04)}, r"Run \d+ has link.delivery = 1\.0"),
        ({"u.value": stats.norm([0, 0])}, "no size and no type"),
        ({"late.steps": stats.randint(1, 9)}, "a size in 'late', by its steps"),
        ({"k.K": Around(0.1), "*.K": Around(0.1)}, "Two keys"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_the_work(vary, message):
    d = chain(u=b.Constant(1), k=b.Gain(2), late=b.Delay(2), link=b.LossyLink(0.9))
    with pytest.raises(ValueError, match=message):
        ablate(d, LEVEL, 10**12, runs=2000, vary=vary)


def test_an_error_names_the_run_and_its_draws():
    class Fussy(Own):
        def output(self):
            self.y[0] = 1 // int(self.gain < 1.4)

    d = NOISY.replace("k", Fussy(1))
    drawn = ablate(NOISY, LEVEL, 1, runs=40, vary={"k.gain": Around(0.5)}).drawn["k.gain"]
    run = np.flatnonzero(drawn >= 1.4)[0]
    with pytest.raises(SimulationError, match=f"of run {run}: .* k.gain = {drawn[run]:.2f}"[:-1]):
        ablate(d, LEVEL, 2, runs=40, workers=1, vary={"k.gain": Around(0.5)})


def test_with_params_takes_an_index():
    d = chain(k=b.Plant(LinearModel(np.eye(2))))
    changed = d.with_params({"k.model.A[0, 1]": 5, "*.model.A[-1]": [7, 8]})
    assert changed["k"].model.A.tolist() == [[1, 5], [7, 8]]
    assert d["k"].model.A.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("sensor", "told"), [([1, 2], np.diag([1, 2])), (1, np.eye(2)), (1, [1, 1])]
)
def test_a_shared_draw_keeps_one_covariance_the_same_however_it_is_written(sensor, told):
    model = LinearModel(np.eye(2) / 2, Q=1)
    d = chain(plant=b.Plant(model), sensor=b.Sensor(1, sensor), filter=b.KalmanFilter(model, told))
    vary = {("sensor.R", "filter.R"): Around(0.5)}
    drawn = ablate({"d": d}, {"x": Mean("filter.x")}, 2, runs=3, vary=vary).drawn
    for true, assumed in zip(drawn["sensor.R"], drawn["filter.R"], strict=True):
        assert np.all(true == (np.diag(assumed) if np.ndim(assumed) == 2 else assumed))
        assert np.all(true != np.array(sensor))


def test_a_share_of_zero_is_said_to_vary_nothing():
    with pytest.warns(UserWarning, match="'k.K' is 0"):
        ablate(gained(K=0.0), LEVEL, 1, runs=2, vary={"k.K": Around(0.1)})
