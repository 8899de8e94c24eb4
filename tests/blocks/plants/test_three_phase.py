import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import respond


@pytest.mark.parametrize(("options", "frequency"), [({}, 60), ({"frequency": 50}, 50)])
def test_each_phase_is_the_real_part_of_its_turning_phasor(options, frequency):
    x = np.random.default_rng(0).normal(size=(40, 6))
    z = (x[:, ::2] + 1j * x[:, 1::2]) * np.exp(2j * np.pi * frequency * 1e-3 * np.c_[:40])
    lag = np.exp(-2j * np.pi / 3)
    expected = np.c_[z[:, 0] / lag, z[:, 0], z[:, 2], z[:, 2] * lag, z[:, 2] / lag].real
    y = respond(b.ThreePhaseSensor(["ca", "", "abc"], **options), x=x, dt=1e-3)["y"]
    np.testing.assert_allclose(y, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        ("abc", r"must list the phases read of each \(d, q\) pair"),
        (["ab", 3], "must list the phases"),
        (["ad"], "holds 'ad'; use each of a, b and c at most once"),
        (["aa"], "holds 'aa'"),
        (["", ""], "reads nothing"),
        ([], "reads nothing"),
    ],
)
def test_bad_phases_are_refused(phases, message):
    with pytest.raises(ValueError, match=message):
        b.ThreePhaseSensor(phases)


def test_the_state_must_have_a_pair_for_each_entry():
    with pytest.raises(ValueError, match=r"Real\(4\)"):
        respond(b.ThreePhaseSensor(["a", "b"]), x=[[1, 2, 3]])
