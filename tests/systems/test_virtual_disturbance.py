import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridloop.examples import virtual_disturbance as study
from gridloop.experiments import ablate
from gridloop.solver import simulate

# RMS of J, and of its error, at each bus in A. From a NumPy implementation with its own noise.
CURRENTS = {0: [48.3, 22.8, 27.3], 50: [39.1, 46.5, 31.0]}
ERRORS = {
    0: {
        "continuous, old": [47.99, 22.36, 26.57],
        "continuous, designed": [15.03, 1.49, 10.50],
        "sampled, old": [9.20, 0.47, 7.16],
        "sampled, designed": [0.433, 0.105, 0.429],
    },
    50: {
        "continuous, old": [28.30, 5.27, 24.30],
        "continuous, designed": [13.19, 0.84, 11.37],
        "sampled, old": [8.74, 0.49, 7.54],
        "sampled, designed": [0.435, 0.105, 0.431],
    },
}


def rms_errors(variants):
    report = ablate(variants, study.metrics, study.steps, runs=2, seed=1)
    return {name: np.sqrt([report.mean(name, m) for m in study.metrics]) for name in variants}


@pytest.mark.parametrize("frequency", [0, 50])
def test_the_errors_of_each_form(frequency):
    errors = rms_errors(study.variants(study.grid(frequency)))
    for name, expected in ERRORS[frequency].items():
        assert_allclose(errors[name], expected, rtol=0.03, err_msg=name)
    assert (np.diff([errors[name] for name in ERRORS[frequency]], axis=0) < 0).all()
    assert errors["centralised"].sum() < errors["sampled, designed"].sum() / 2


def test_the_gain_of_the_designed_parameters_comes_from_b_alone():
    d = study.variants(study.diagram)["continuous, designed"]
    d = d.with_params({f"bus{i}.a": 0 for i in study.buses})
    assert_allclose(rms_errors({"a = 0": d})["a = 0"], [14.50, 1.25, 10.28], rtol=0.03)


@pytest.mark.parametrize("frequency", [0, 50])
def test_the_plant_and_the_filters_start_in_the_steady_state(frequency):
    d = study.grid(frequency).with_params({"meters.R": 0, "bus1.b": 1, "bus1.a": 0})
    result = simulate(d, study.steps, record=["true.y", "estimated.y"])
    J, estimate = result["true.y"], result["estimated.y"]
    assert_allclose(J[:2000], J[2000:4000], rtol=0, atol=1e-6)
    assert_allclose(estimate[:2000, 0], J[:2000, 0], rtol=0, atol=0.05)
    assert_allclose(np.sqrt(np.mean(J[50_000:] ** 2, axis=0)), CURRENTS[frequency], atol=0.05)
