"""The study's loop against the same equations, stepped by Euler's method."""

import numpy as np
import pytest

from gridloop.examples import tuned_frequency as study
from gridloop.experiments import ablate


def plain_itae(kp, ki, kd, late, substeps=50):
    droop, damping, inertia = np.array([[0.05, 0.0625], [0.6, 0.9], [10, 8]])
    governor, turbine, side = np.array([[0.2, 0.3], [0.5, 0.6], [1, -1]])
    valve, wanted, power, f, integral, slope, last = np.zeros((7, 2))
    tie, h, on_the_way, errors = 0, 0.1 / substeps, [last] * late, []
    for k in range(-10, 290):
        errors.append(0.1 * k * (abs(f).sum() + abs(tie)))
        error, *on_the_way = *on_the_way, -(1 / droop + damping) * f - tie * side
        slope, last = (0.2 * slope + kd * (error - last)) / 0.3, error
        order, integral = kp * error + integral + slope, integral + 0.1 * ki * error
        for _ in range(substeps):
            surplus = power - [0.05 * (k >= 0), 0] - tie * side - damping * f
            opening = order - (f - f.clip(-6e-4, 6e-4)) / droop - valve
            wanted, valve = wanted + h * (valve - wanted) / turbine, valve + h * opening / governor
            power = power + (wanted - power).clip(-0.05 * h, 0.05 * h)
            tie, f = tie + 2 * h * (f[0] - f[1]), f + h * surplus / inertia
    return sum(errors[10:]) * 0.1 - errors[-1] * 0.05


@pytest.mark.parametrize(("gains", "late"), [((0.3, 0.64, 0.86), 0), ((0.13, 0.22, 0.22), 15)])
def test_the_itae_of_each_tuning(gains, late):
    params = dict(zip(study.gains, gains, strict=True))
    d = study.diagram.with_params(params | {"*/link.delivery": 1, "*/delay.steps": late})
    report = ablate({"tuned": d}, study.metrics, 300, runs=2)
    assert report["tuned", "ITAE"].mean == pytest.approx(plain_itae(*gains, late), rel=0.01)
