"""What a report says about how far its numbers can be trusted."""

import io

import numpy as np
import pytest
import scipy.io

from gridloop import blocks as b
from gridloop import models
from gridloop.experiments import MSE, ControlCost, Custom, DeliveryRate, Mean, Report, ablate
from gridloop.experiments.reporting.latex import escaped
from gridloop.solver import simulate
from support import chain

VOLTS = models.LinearModel(A=0.5, B=1, Q=1, states=["Δv"], units="V")


def exact(gain):
    links = {"sensor": b.Sensor(1, 0), "link": b.LossyLink(1), "late": b.DelayedLink(0)}
    return chain(one=b.Constant(1), **links, hold=b.HoldLast(), gain=b.Gain(gain))


@pytest.mark.parametrize("runs", [1, 5])
def test_with_nothing_random_the_value_stands_alone(runs, tmp_path):
    metrics = {"level": Mean("gain.y"), "curve": Mean("gain.y", per="step")}
    metrics["rate"] = DeliveryRate("link.y")
    ablate({"two": exact(2), "three": exact(3)}, metrics, 4, runs=runs).save(tmp_path / "file")
    report = Report.load(tmp_path / "file")
    table = report.to_pandas()
    assert table["low"].equals(table["mean"])
    assert table["high"].equals(table["mean"])
    assert report["two", "level"] < report["three", "level"]
    assert repr(report["two", "level"]) == "2"
    assert "inf" not in str(report) + report.to_latex()
    assert "interval" not in report.to_latex()


def test_one_random_run_has_no_interval_and_no_verdict():
    d = chain(noise=b.GaussianNoise(1))
    report = ablate(
        {"a": d, "b": d.with_params({"noise.mean": 1})}, {"m": Mean("noise.y")}, 4, runs=1
    )
    assert "inf" not in str(report) + report.to_latex()
    assert "One run of something random gives no interval" in str(report)
    assert not report["a", "m"] < report["b", "m"]


@pytest.mark.parametrize("per", ["run", "step"])
@pytest.mark.parametrize(("excess", "verdict"), [(0, "identical"), (1e-9, "higher")])
def test_rounding_is_no_difference(per, excess, verdict):
    def tripled(*gains):
        parts = {f"g{i}": b.Gain(gain) for i, gain in enumerate(gains)}
        return chain(noise=b.GaussianNoise(1, mean=9), **parts, end=b.Gain(1))

    variants = {"a": tripled(0.3), "b": tripled(0.1, 3 + excess)}
    report = ablate(variants, {"m": Mean("end.y", per=per)}, 5, runs=400)
    assert np.any(report.difference("b", "m").low > 0), "the rounding is not one-sided"
    assert set(report.to_pandas().query("variant == 'b'").verdict) == {verdict}
    assert (report.difference("b", "m") > 0) == bool(excess)


@pytest.mark.parametrize("limit", [0.003, 2.9])
def test_the_mean_of_a_flag_lies_from_0_to_1(limit):
    d = chain(noise=b.GaussianNoise(1), limit=b.Saturation(limit))
    metrics = {per: Mean("limit.clipped", per=per) for per in ("run", "state", "step")}
    metrics["own"] = Custom(lambda flags: flags[:100].min(), "limit.clipped")
    metrics["signed"] = Mean("noise.y")
    table = ablate(d, metrics, 200, runs=4).to_pandas().set_index("metric")
    flags = table.drop("signed")
    assert (flags["low"] < flags["high"]).any()
    assert flags["low"].min() == 0
    assert flags["high"].max() <= 1
    assert table.loc["signed", "low"] < 0


def lossy_loop(a, delivery):
    """x+ = a x + n if the packet is lost, and else n. Its mean square needs (1 - p) a^2 < 1."""
    plant = b.Plant(models.LinearModel(A=a, B=1, Q=1))
    parts = {"control": b.StateFeedback(-a), "link": b.LossyLink(delivery), "fill": b.ZeroFill()}
    d = chain(plant=plant, **parts)
    d.connect("fill", "plant")
    return d


COST = {"cost": ControlCost("plant.x", "fill.y", Q=1, R=0)}


@pytest.mark.parametrize(("a", "delivery"), [(2, 0.7), (1.5, 0.5), (3.5, 0.9)])
def test_a_mean_that_grows_with_the_runs_is_marked(a, delivery):
    variants = {"unstable": lossy_loop(a, delivery), "stable": lossy_loop(a, 1 - 0.3 / a**4)}
    reports = [ablate(variants, COST, 300, runs=200, seed=seed) for seed in range(10)]
    # A sample may hide its tail, so one miss in ten is allowed.
    assert sum("unstable: cost has so heavy a tail" in str(r) for r in reports) >= 9
    assert sum(r["unstable", "cost"].rough for r in reports) >= 9
    assert not any("\nstable: cost" in str(r) for r in reports)


@pytest.mark.parametrize("a", [1, 1.002])
def test_a_mean_that_grows_with_the_steps_is_marked(a):
    report = ablate({"open": lossy_loop(a, 0), "closed": lossy_loop(a, 0.5)}, COST, 400, runs=200)
    notes = [line for line in str(report).splitlines() if "still grows with the steps" in line]
    assert [note.partition(":")[0] for note in notes] == ["open"]


@pytest.mark.parametrize("start", [10, 35, 60, 85])
def test_an_attack_is_no_growth(start):
    d = chain(noise=b.GaussianNoise(1), sensor=b.Sensor(1, 1), attack=b.BiasAttack(9, start=start))
    assert "grows" not in str(ablate(d, {"mse": MSE("noise.y", "attack.y")}, 100))


def volts():
    d = chain(plant=b.Plant(VOLTS), sensor=b.Sensor(1, 1), gain=b.Gain(0))
    d.connect("gain", "plant")
    return d


@pytest.mark.parametrize(
    ("encoding", "unit"), [("cp1250", "V^2"), ("ascii", "V^2"), ("cp1252", "V²")]
)
def test_it_prints_in_any_encoding(encoding, unit, monkeypatch):
    report = ablate(volts(), {"mse": MSE("plant.x", "sensor.y", per="state")}, 3, runs=2)
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(report, b.Gain(np.eye(2)), flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert f"mse ({unit})" in text
    assert "[Deltav]" in text


def test_a_seed_of_any_size_goes_to_matlab(tmp_path):
    seed = 2**127 + 1
    simulate(volts(), 2, seed=seed).to_mat(tmp_path / "a.mat")
    ablate(volts(), {"m": Mean("plant.x")}, 2, runs=2, seed=seed).to_mat(tmp_path / "b.mat")
    for file in tmp_path.iterdir():
        assert int(scipy.io.loadmat(file)["seed"][0]) == seed


def test_every_greek_letter_becomes_a_command():
    assert escaped("\u03d5\u03d1\u03f5\U0001d6fc\u03ac\u2192") == (
        r"$\phi$$\vartheta$$\epsilon$$\alpha$$\alpha$$\rightarrow$"
    )


@pytest.mark.parametrize(("factor", "verdict"), [(1, "identical"), (1 + 1e-9, "higher")])
def test_an_error_of_rounding_alone_is_no_error(factor, verdict):
    d = chain(noise=b.GaussianNoise(1), up=b.Gain(3), down=b.Gain(factor / 3))
    variants = {"wire": d.with_params({"*.K": 1}), "round trip": d}
    report = ablate(variants, {"mse": MSE("noise.y", "down.y")}, 50)
    assert report.mean("round trip", "mse") > report.mean("wire", "mse") == 0
    assert report.to_pandas().verdict[1] == verdict


def test_a_table_has_the_digits_to_show_its_interval():
    report = ablate(chain(hertz=b.GaussianNoise(1e-4, mean=49.995)), {"f": Mean("hertz.y")}, 10)
    low, high = report["diagram", "f"].low, report["diagram", "f"].high
    assert f"{low:.6g} to {high:.6g}" in str(report)
    assert f"[${low:#.6g}$, ${high:#.6g}$]" in report.to_latex()
