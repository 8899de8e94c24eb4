import control
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.experiments import to_state_space
from support import chain

PLANT = control.tf([2, 1], [1, 3, 1, 0.5])
POINTS = [0.3j, 0.5 + 0.8j, 2j]


def closed(controller, period=None):
    d = chain(0.1, r=b.Step(), sum=b.Sum("+-"))
    d.add("controller", controller, period)
    d.add("plant", b.from_system(PLANT))
    d.chain("sum", "controller", "plant", "sum.u2")
    return d


def system(d):
    return control.ss(*to_state_space(d, ["r.y"], ["plant.y"]))


def test_a_continuous_loop_stays_continuous():
    s, found = control.tf("s"), system(closed(b.ContinuousPID(2, 1, 0.3, filter_time=0.05)))
    expected = control.feedback((2 + 1 / s + 0.3 * s / (0.05 * s + 1)) * PLANT)
    assert found.dt == 0
    assert np.allclose(found(POINTS), expected(POINTS))


@pytest.mark.parametrize("period", [0.1, 0.4])
def test_a_mixed_loop_is_sampled_exactly(period):
    found = system(closed(b.TransferFunction([1, -0.5], [1, -0.9]), period))
    digital = control.tf([1, -0.5], [1, -0.9], period)
    assert found.dt == pytest.approx(period)
    assert np.allclose(found(POINTS), control.feedback(digital * PLANT.sample(period))(POINTS))


def test_a_solved_loop_is_linear():
    d = closed(b.Gain(4)).replace("plant", b.ContinuousTransferFunction([1, 2], [1, 1]))
    found = system(d.insert("solve", b.SolveLoop(), after="sum"))
    assert np.allclose(found(POINTS), control.feedback(control.tf([4, 8], [1, 1]))(POINTS))


def test_a_delay_is_refused_with_its_remedy():
    with pytest.raises(ValueError, match="'controller'.*Padé"):
        system(closed(b.TransportDelay(0.2)))
