"""The limits come from a plain NumPy program, with its own grid, filters and draws."""

import numpy as np

from gridloop.examples import machine_estimation as study
from gridloop.experiments import ablate
from gridloop.solver import simulate

REJECTED = [f"G{bus}/filter.rejected" for bus in study.buses]


def rejections(d):
    run = simulate(d, 270, runs=3, seed=1, record=[*REJECTED, "G1/link.y"])
    arrived = ~np.isnan(run["G1/link.y"][:, study.false_step, 0])
    return np.concatenate([run[port] for port in REJECTED], axis=-1), arrived


def test_the_voltages_noise_reaches_the_current_through_the_subtransient_impedance():
    expected = study.noise**2 * (1 + 1 / abs(0.0025 + 0.25j) ** 2) * np.eye(2)
    np.testing.assert_allclose(study.diagram["G1/filter"].R, expected, atol=1e-12)


def test_the_gate_drops_the_false_frame_and_no_other():
    rejected, arrived = rejections(study.diagram)
    expected = np.zeros_like(rejected)
    expected[:, study.false_step, 0] = arrived
    assert arrived.any()
    np.testing.assert_array_equal(rejected, expected)


def test_a_q_for_the_noise_alone_locks_out_honest_frames():
    Q = study.process_noise(study.diagram["G2/filter"].model, study.noise)
    rejected, _ = rejections(study.diagram.with_params({"G2/filter.model.Q": Q}))
    assert rejected[:, study.onset : study.false_step, 1].mean() > 0.5


def test_the_findings_hold():
    report = ablate(study.variants(study.diagram), study.metrics, 270, runs=3, seed=1)
    fault, _, false = (
        {v: np.degrees(report.mean(v, m) ** 0.5) for v in report.variants} for m in study.metrics
    )
    assert 0.09 < fault["extended"] < 0.13
    assert abs(fault["unscented"] / fault["extended"] - 1) < 0.01
    assert 0.75 < fault["model alone"] < 1
    assert false["extended"] < 0.15 < 1 < false["extended, no gate"]
