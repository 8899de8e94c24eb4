from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.experiments import MSE, DeliveryRate, Mean, Sweep, ablate, sweep
from support import chain

POWER = {"power": MSE("zero.y", "noise.y")}


def noise(variance=1.0):
    d = chain(noise=b.GaussianNoise(variance))
    d.add("zero", b.Constant(0))
    return d


def link(delivery):
    return chain(one=b.Constant(1), link=b.LossyLink(delivery), fill=b.ZeroFill())


def test_it_stops_soon_after_the_interval_is_narrow_enough():
    report = ablate(noise(), POWER, 4, runs=10**6, precision=0.02)
    found, needed = report["diagram", "power"], 1.96**2 * (2 / 4) / 0.02**2
    assert (found.high - found.low) / 2 <= 0.02 * found.mean
    assert 0.8 * needed < report.runs < 1.4 * needed
    fixed = ablate(noise(), POWER, 4, runs=report.runs)
    assert np.array_equal(fixed.values("diagram", "power"), report.values("diagram", "power"))


def test_the_runs_do_not_depend_on_who_runs_them(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        ways = [{"workers": 1}, {"workers": 3}, {"executor": pool}, *[{"out": tmp_path}] * 2]
        reports = [ablate(noise(), POWER, 4, runs=10**5, precision=0.05, **way) for way in ways]
    assert len({(report.runs, report.mean("diagram", "power")) for report in reports}) == 1


def test_intervals_still_cover_a_known_mean():
    reports = (
        ablate(noise(), POWER, 2, runs=10**4, seed=seed, precision=0.15, workers=1)
        for seed in range(200)
    )
    assert sum(1 in report["diagram", "power"] for report in reports) >= 182  # 190 - 2.6 sigma


@pytest.mark.parametrize("metric", [DeliveryRate("link.y"), Mean("fill.y")])
def test_a_rare_event_is_not_declared_absent(metric):
    report = ablate(link(2e-4), {"rate": metric}, 1, runs=30_000, precision=0.1)
    assert report.runs == 30_000
    assert 2e-4 in report["diagram", "rate"]
    assert "did not reach the precision for rate" in str(report)


def test_each_point_of_a_sweep_stops_by_itself(tmp_path):
    params, rate = {"link.delivery": [0.9, 0.1]}, {"rate": DeliveryRate("link.y")}
    sweep(link(1), params, rate, 1, runs=10**5, precision=0.05).save(tmp_path / "s.npz")
    found = Sweep.load(tmp_path / "s.npz")
    assert 20 * found[0.9].runs < found[0.1].runs == found.runs
    means = np.nanmean(found.values("diagram", "rate"), axis=1)
    assert means == pytest.approx(found.mean("diagram", "rate"))
    assert f"{found[0.9].runs} to {found.runs} paired runs" in str(found)


def test_a_variant_may_be_a_function_of_the_swept_names():
    def built(gain):
        return chain(one=b.Constant(1), k=b.Gain(gain**2))

    params = {("gain", "k.K"): [2, 3], "one.value": [1, 10]}
    found = sweep({"built": built, "set": built(1)}, params, {"y": Mean("k.y")}, 1, runs=1)
    assert found.mean("set", "y").tolist() == [[2, 20], [3, 30]]
    found = sweep(built, {"gain": [2, 3], "one.value": [1, 10]}, {"y": Mean("k.y")}, 1, runs=1)
    assert found.mean("built", "y").tolist() == [[4, 40], [9, 90]]
    with pytest.raises(ValueError, match="'built' is missing .*'gain'.*swept names"):
        sweep(built, {"gian": [2]}, {"y": Mean("k.y")}, 1)
    with pytest.raises(ValueError, match="gian"):
        sweep(built, {"gain": [2], "gian": [2]}, {"y": Mean("k.y")}, 1)


def test_swept_values_that_have_only_a_name_are_not_mixed_up():
    functions = [lambda u: u, lambda u: 2 * u]
    d = chain(one=b.Constant(1), f=b.Function(functions[0]))
    found = sweep(d, {"f.function": functions}, {"y": Mean("f.y")}, 1, runs=1, engine="python")
    assert found["<<lambda>> 1"].mean("diagram", "y") == 2
    with pytest.raises(ValueError, match="no point"):
        found[functions[1]]
