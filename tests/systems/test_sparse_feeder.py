"""The feeder under dense and sparse control, with control packets that may be lost."""

import dataclasses

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.examples import sparse_feeder as study
from gridloop.experiments import ablate
from gridloop.solver import simulate

VARIANTS = study.variants(study.diagram)


def noiseless_peaks(name):
    plant = b.Plant(dataclasses.replace(study.model, Q=0), x0=1)
    return abs(simulate(VARIANTS[name].replace("plant", plant), 400)["plant.x"]).max(axis=1)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std(ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize(("name", "steps"), [("dense", 62), ("truncated", 262), ("descent", 87)])
def test_the_settling_times(name, steps):
    assert np.flatnonzero(noiseless_peaks(name) >= 0.02)[-1] + 1 == steps


def test_what_is_left_after_ten_milliseconds():
    assert noiseless_peaks("two-step")[100] < 1e-6
    assert noiseless_peaks("descent")[100] == pytest.approx(0.014, abs=5e-4)


def test_the_simulated_costs_are_the_designed_ones():
    report = ablate(VARIANTS, study.metrics, study.steps, runs=100, seed=1)
    for name, cost in {"dense": 11.7325898, "truncated": 50.1997882, "descent": 15.5474349}.items():
        assert_mean(report.values(name, "cost a step"), 0.005 * cost)
    assert report.mean("two-step", "cost a step") > report.mean("descent", "cost a step")


def test_the_cost_under_loss_follows_the_second_moment():
    d, p = study.diagram.with_params({"link.delivery": 0.5}), 0.5
    A, F = study.model.A, d["controller"].F
    Ac = A + study.model.B @ F
    moment = np.eye(16) - p * np.kron(Ac, Ac) - (1 - p) * np.kron(A, A)
    X = np.linalg.solve(moment, study.model.Q.ravel()).reshape(4, 4)
    report = ablate({"lossy": d}, study.metrics, study.steps, runs=200, seed=1)
    weight = np.diag(study.Q) + p * study.R * F.T @ F
    assert_mean(report.values("lossy", "cost a step"), np.trace(weight @ X))


def test_links_take_the_cost_from_the_local_gain_to_the_dense_one():
    costs = study.cost_against_links()
    assert costs["descent"][[0, 12]].tolist() == pytest.approx([18.4645946, 11.7325898], rel=1e-5)
    assert (np.diff(costs["descent"]) < 0).all()
    assert (costs["descent"] <= costs[["truncated", "two-step"]].min(axis=1) + 1e-9).all()
    assert costs["two-step"][0] == np.inf


def test_the_gain_for_losses_holds_where_the_others_fail():
    costs = study.expected_costs(study.diagram, [0.03, 1])
    assert np.isinf(costs.loc[0.03, list(VARIANTS)]).all()
    assert costs.loc[0.03, "H2 for losses"] < costs.loc[0.03, "H-infinity for losses"] < np.inf
    assert costs.loc[1, "H2 for losses"] == pytest.approx(11.7325898)


def test_the_gain_for_losses_costs_what_it_claims():
    d = VARIANTS["dense"].with_params({"controller.delivery": 0.15, "link.delivery": 0.15})
    report = ablate({"lossy": d}, study.metrics, study.steps, runs=200, seed=1)
    assert_mean(report.values("lossy", "cost a step"), 0.005 * d["controller"].design.cost)
