"""The expected figures are from a plain NumPy program with the same equations and its own draws."""

import numpy as np
import pytest

from gridloop.examples import wide_area_damping as study
from gridloop.experiments import linearise, margins
from gridloop.solver import simulate


@pytest.mark.parametrize(
    ("variant", "hertz", "per_cent"),
    [
        ("no control", [0.54193, 1.08475, 1.12061], [2.7303, 8.9054, 8.7139]),
        ("remote PMU", [0.53267, 1.07198, 1.12032], [13.8317, 8.9103, 8.6894]),
    ],
)
def test_the_modes_and_the_swing_after_the_fault(variant, hertz, per_cent):
    d = study.variants(study.diagram)[variant]
    modes = linearise(d).modes().query("hertz > 0.2 and damping < 0.3").sort_values("hertz")
    assert list(modes.hertz) == pytest.approx(hertz, abs=1e-5)
    assert list(100 * modes.damping) == pytest.approx(per_cent, abs=1e-4)
    speed = simulate(d, study.steps, seed=0)["grid.speed"]
    assert study.damping(speed) == pytest.approx(per_cent[0], abs=0.3)


def test_the_margins_and_the_delay_that_simulation_finds():
    found = margins(study.diagram, "gain.y")
    assert (found.gain, found.delay) == pytest.approx((5.72247, 0.46288), rel=1e-5)
    assert study.simulated_margin(study.diagram, study.steps) == pytest.approx(0.46288, abs=0.002)


def test_losses_undo_the_damping_of_a_late_link():
    d = study.diagram.with_params({"link.delivery": 0.2, "delay.steps": 12})
    runs = [simulate(d, study.steps, seed=seed)["grid.speed"] for seed in range(8)]
    assert np.mean([study.damping(speed) for speed in runs]) == pytest.approx(1.57, abs=0.8)
