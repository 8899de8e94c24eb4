import tracemalloc

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.examples import coded_feeder
from gridloop.experiments import MSE, Custom, Mean, ablate, leave_one_out, sweep
from support import chain, feeder_loop

ERROR = {"mse": MSE("plant.x", "filter.x", skip=20)}
NOISY = chain(noise=b.GaussianNoise(1), gain=b.Gain(1), out=b.Gain(1))
LEVEL = {"level": Mean("out.y")}


def verdicts(report):
    return dict(report.to_pandas()[["variant", "verdict"]].to_numpy())


def test_verdicts():
    variants = {
        "base": NOISY,
        "same": NOISY.without("gain"),
        "up": NOISY.with_params({"noise.mean": 1e-3}),  # far inside the spread, but paired
        "down": NOISY.with_params({"noise.mean": -1e-3}),
        "mirror": NOISY.with_params({"gain.K": -1}),
    }
    report = ablate(variants, LEVEL, 10, runs=40)
    assert list(verdicts(report).values()) == [
        "baseline", "identical", "higher", "lower", "cannot tell",
    ]  # fmt: skip
    assert report.difference("up", "level").mean == pytest.approx(1e-3)
    assert report["down", "level"] < report["base", "level"]
    assert "cannot tell" in str(report)
    assert verdicts(ablate(variants, LEVEL, 10, baseline="up"))["base"] == "lower"


def test_the_interval_covers_the_riccati_error():
    steady = {"mse": MSE("plant.x", "filter.x", skip=40)}
    hits = [
        0.051242088 / 4 in ablate({"d": feeder_loop()}, steady, 50, runs=16, seed=seed)["d", "mse"]
        for seed in range(100)
    ]
    assert 90 <= sum(hits) < 100


def test_diverged_runs_are_counted_and_never_averaged_away():
    d = chain(plant=b.Plant(models.LinearModel(A=10), P0=1), out=b.Gain(1e300))
    metrics = {"x": Mean("plant.x"), "curve": Mean("plant.x", per="step")}
    metrics["own"] = Custom(lambda x: [x[0, 0], 1], "plant.x")
    safe = d.with_params({"out.K": 1})
    report = ablate({"safe": safe, "wild": d}, metrics, 9, runs=200)
    overflows = np.abs(report.values("safe", "own")[:, 0]) * 1e8 > np.finfo(float).max / 1e300
    assert 0 < report.diverged("wild") == overflows.sum()
    np.testing.assert_array_equal(np.isnan(report.values("wild", "x")), overflows)
    np.testing.assert_array_equal(
        report.values("wild", "x")[~overflows], report.values("safe", "x")[~overflows]
    )
    assert all(np.isnan(report.mean("wild", metric)).all() for metric in metrics)
    assert not report["wild", "x"] < 1e300
    assert f"{overflows.sum()} of 200 runs diverged" in str(report)
    assert len(report.plot().axes) == 3


def test_leave_one_out():
    variants = leave_one_out(coded_feeder.diagram, ["encoder", "decoder"], "channel")
    assert list(variants) == ["full", "without encoder, decoder", "without channel"]
    assert [len(list(d)) for d in variants.values()] == [12, 10, 11]


def test_mse_against_ebn0_agrees_with_the_reference():
    variants = coded_feeder.variants(coded_feeder.diagram)
    found = sweep(variants, {"channel.ebn0_db": [0, 2, 4, 10]}, ERROR, 200, runs=300)
    # The reference has 100 runs, so its own error is the larger: up to 20% for the coded 4 dB.
    np.testing.assert_allclose(found.mean("uncoded", "mse")[:3], [14.6, 6.96, 2.43], rtol=0.08)
    np.testing.assert_allclose(found.mean("coded", "mse")[:2], [11.2, 2.28], rtol=0.08)
    assert found.mean("coded", "mse")[2] == pytest.approx(0.143, rel=0.2)
    assert 0.0128 in found[10]["coded", "mse"]
    assert found[4]["coded", "mse"] < found[4]["uncoded", "mse"]


def test_a_grid_with_tied_parameters_and_a_variant_that_lacks_one():
    d = chain(one=b.Constant(1), gain=b.Gain(1), out=b.Gain(1))
    params = {("gain.K", "out.K"): np.array([2, 3]), "one.value": [1, 10, 100]}
    found = sweep({"both": d, "one": d.without("gain")}, params, LEVEL, 2, runs=2)
    assert found.mean("both", "level").tolist() == [[4, 40, 400], [9, 90, 900]]
    assert found.mean("one", "level").tolist() == [[2, 20, 200], [3, 30, 300]]
    assert found[3, 10].mean("both", "level") == 90
    table = found.to_pandas()
    assert list(table.columns[:4]) == ["gain.K and out.K", "one.value", "variant", "metric"]
    assert len(table) == 12
    assert len(found.plot().axes[0].lines) == 6


def test_results_do_not_depend_on_the_workers():
    metrics = ERROR | {"curve": MSE("plant.x", "filter.x", per="step")}
    variants = coded_feeder.variants(coded_feeder.diagram)
    tables = [ablate(variants, metrics, 30, runs=37, workers=n).to_pandas() for n in (1, 2, 5)]
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        ablate({"d": NOISY}, LEVEL, steps, runs=4, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(1_000_000) < peak(1000) + 100_000  # a recording would take 8 MB


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ablate({}, LEVEL, 5), "variants must be a dict of diagrams"),
        (lambda: ablate({"a": b.Gain(1)}, LEVEL, 5), "Variant 'a' must be a Diagram"),
        (lambda: ablate(NOISY, {}, 5), "metrics must be a dict"),
        (lambda: ablate(NOISY, LEVEL, 5, runs=0), "runs must be at least 1"),
        (lambda: ablate(NOISY, LEVEL, 5, baseline="b"), "baseline must be one of 'diagram'"),
        (lambda: ablate(NOISY, LEVEL, 5, executor=4), "executor must be a Dask client"),
        (lambda: ablate(NOISY, LEVEL, 5).mean("diagram", "levl"), "Did you mean 'level'"),
        (lambda: sweep(NOISY, {"gain.k": [1]}, LEVEL, 5), "'gain' has no parameter 'k'"),
        (lambda: sweep(NOISY, {"gain.K": 1}, LEVEL, 5), "must list at least one value"),
        (lambda: sweep(NOISY, {"gain.K": [1, "a"]}, LEVEL, 5), "K must hold real numbers"),
        (lambda: sweep(NOISY, {"gain.K": [1]}, LEVEL, 5)[2], "no point 2"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
