import pytest

from gridloop.examples import frequency_control as study
from gridloop.experiments import margins
from gridloop.solver import simulate


@pytest.mark.parametrize(
    ("kp", "ki", "margin"), [(0, 0.05, 30.915), (0.4, 0.4, 3.980), (1, 0.05, 0.595)]
)
def test_the_delay_margins(kp, ki, margin):
    exact = margins(study.alone(kp, ki, delay=0), "area/delay.y")
    assert exact.delay == pytest.approx(margin, abs=1e-3)
    assert study.simulated_margin(kp, ki) == pytest.approx(margin, rel=0.01)


def test_two_areas_share_a_load_by_their_droops():
    result = simulate(study.variants(study.diagram)["primary control alone"], 1000)
    assert result["area2/rotor.y"][-1, 0] == pytest.approx(-0.005)
    assert result["tie.y"][-1, 0] == pytest.approx(-0.0845)
