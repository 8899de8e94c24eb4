import numpy as np

from gridloop.examples import large_grid
from gridloop.examples import pmu_grid as study
from gridloop.experiments import ablate
from gridloop.solver import simulate


def test_the_pmus_are_the_fewest_that_see_every_bus():
    assert np.linalg.matrix_rank(study.grid.pmu_model(study.pmus).C) == 236
    assert len(study.pmus) == len(study.grid.place_pmus())


def test_spoofing_turns_one_pmu_by_two_degrees():
    run = simulate(study.diagram, 16)
    y, sent = (np.array(run[port]).view(complex) for port in ("pmus.y", "spoofing.y"))
    np.testing.assert_array_equal(sent[:15], y[:15])
    names = study.grid.channels(study.pmus)[::2]
    hit = np.array([name == "Re V49" or name.startswith("Re I49-") for name in names])
    np.testing.assert_allclose(sent[15], y[15] * np.exp(1j * np.radians(2) * hit))


def test_the_findings_hold():
    report = ablate(study.variants(study.diagram), study.metrics, study.steps, runs=3, seed=1)
    before, spoofed, _ = ({v: report.mean(v, m) for v in report.variants} for m in study.metrics)
    assert before["Kalman"] < before["least squares"] / 10
    assert spoofed["least squares + gate"] < 0.6 * spoofed["least squares"]
    assert min(spoofed, key=spoofed.get) == "Kalman + gate on each PMU"
    assert spoofed["Kalman + gate on all"] > 2 * spoofed["Kalman"]


def test_on_another_grid_more_pmus_err_less():
    d = large_grid.diagram.with_params({"*.grid": "case57", "spoofing.degrees": 5})
    report = ablate(large_grid.variants(d), large_grid.metrics, large_grid.steps, runs=3)
    error, _, detected = ([report.mean(v, m) for v in report.variants] for m in report.metrics)
    assert error == sorted(error, reverse=True)
    assert detected[2] > 0.85  # 5% of its packets are lost
