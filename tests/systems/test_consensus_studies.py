import dataclasses

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.examples import consensus_microgrid as microgrid
from gridloop.examples import ieee14_lossy as lossy
from gridloop.examples import ieee30_consensus as ieee30
from gridloop.experiments import MSE, ablate
from gridloop.solver import simulate

NODES = [f"estimator/node {i}" for i in (1, 2, 3, 4)]


def with_gains(d, **gains):
    return d.with_params({f"{node}.{name}": gains[name] for node in NODES for name in gains})


OPTIMAL = with_gains(lossy.diagram, K=0.333628, L=0.253776)


def test_the_microgrid_ablation():
    report = ablate(microgrid.variants(microgrid.diagram), microgrid.metrics, 300, runs=200)
    central, best, alone, edge = (
        report[name, "MSE"] for name in ("centralised", "least MSE", "isolated", "largest feasible")
    )
    assert central < best < alone < edge
    found = 12 * np.array([central.mean, best.mean, alone.mean])
    np.testing.assert_allclose(found, [0.0326933, 0.0502263, 0.0633958], rtol=0.015)
    assert edge.mean > 5 * alone.mean


@pytest.mark.parametrize(("mu", "left"), [(0.337941, 2.59e-4), (0, 9.75e-4)])
def test_what_is_left_of_a_unit_error_after_40_steps(mu, left):
    d = with_gains(microgrid.diagram, mu=mu, gain="steady")
    d = d.replace("plant", b.Plant(dataclasses.replace(microgrid.model, Q=0), x0=1))
    d = d.with_params({f"sensor {i}.R": 0 for i in (1, 2, 3, 4)})
    run = simulate(d, 41, record=["plant.x", "estimator.x"])
    error = run["estimator.x"][40] - run["plant.x"][40]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(left, abs=5e-7)


def test_on_the_30_bus_model_the_published_gain_never_settles():
    windows = {
        at: MSE("plant.x", "estimator.x", skip=int(at), until=int(at) + 500)
        for at in ("500", "3500")
    }
    variants = ieee30.variants(ieee30.diagram)
    del variants["centralised"]
    report = ablate(variants, windows, 4000, runs=2)
    assert report.mean("least MSE", "3500") == pytest.approx(0.00395444, rel=0.04)
    assert report.mean("isolated", "3500") == pytest.approx(0.00486983, rel=0.04)
    assert report.mean("largest feasible", "3500") > 2 * report.mean("largest feasible", "500")


def test_the_14_bus_ablation():
    report = ablate(lossy.variants(lossy.diagram), lossy.metrics, 100, runs=200)
    order = ["centralised", "slack-h2", "isolated", "mean-square", "fixed-graph"]
    central, best, alone, copied, fixed = (report[name, "MSE"] for name in order)
    assert central < best < alone < copied
    found = 1e7 * np.array([best.mean, alone.mean, copied.mean, fixed.mean])
    np.testing.assert_allclose(found, [1.974364, 2.045812, 3.835, 3.835], rtol=0.015)
    assert 1 - best.mean / alone.mean == pytest.approx(0.035, abs=0.002)


def test_how_fast_the_14_bus_error_falls():
    metric = {"MSE": MSE("plant.x", "estimator.x", per="step")}
    rms = np.sqrt(ablate({"": OPTIMAL}, metric, 30, runs=200).mean("", "MSE"))
    assert rms[7] / rms[0] == pytest.approx(0.0187, abs=5e-5)
    assert np.argmax(rms < 0.01 * rms[0]) == 9
    assert np.argmax(rms < 2 * 4.443e-4) == 17


@pytest.mark.parametrize(
    ("attack", "expected"),
    [
        ("noise", [0.0401, 0.00258, 0.00063, 0.00048]),
        ("bias", [0.0747, 0.00520, 0.00100, 0.00053]),
        ("noise, gate", [0.0007, 0.00044, 0.00045, 0.00046]),
        ("bias, gate", [0.0007, 0.00044, 0.00045, 0.00046]),
    ],
)
def test_the_table_of_false_data(attack, expected):
    """The table has 200 runs, and its link from node 1 delivers only 100 times in them."""
    metric = {"MSE": MSE("plant.x", "estimator.x", per="node", skip=41)}
    report = ablate({attack: lossy.attacks(OPTIMAL)[attack]}, metric, 51, runs=1000)
    rms = np.sqrt(report.mean(attack, "MSE"))
    assert rms[0] == pytest.approx(expected[0], rel=0.03)
    np.testing.assert_allclose(rms[1:], expected[1:], rtol=0.03 if "gate" in attack else 0.15)
