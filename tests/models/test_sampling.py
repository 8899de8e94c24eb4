import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

from gridloop.models import LinearModel
from support import run_docstring

# A converter's LCL filter, with poles at -961434 and -59283 +- 231715j.
STIFF = np.array([[-2e4, -1e5, 0], [5e5, 0, -5e5], [0, 2e5, -1.06e6]])


@pytest.mark.parametrize("method", ["zoh", "euler"])
def test_it_matches_scipy(method):
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(1, 3))
    model = LinearModel.from_continuous(A, B, C, dt=0.01, method=method, states=[*"abc"], units="V")
    expected = cont2discrete((A, B, C, np.zeros((1, 2))), 0.01, method)
    for found, matrix in zip((model.A, model.B, model.C), expected[:3], strict=True):
        assert_allclose(found, matrix, rtol=1e-12)
    assert (model.dt, model.states, model.units) == (0.01, ("a", "b", "c"), ("V",) * 3)


def test_the_noise_of_a_double_integrator():
    exact, euler = (
        LinearModel.from_continuous([[0, 1], [0, 0]], Q=[0, 5], dt=3, method=method).Q
        for method in ("zoh", "euler")
    )
    assert_allclose(exact, 5 * np.array([[3**3 / 3, 3**2 / 2], [3**2 / 2, 3]]))
    assert_allclose(euler, np.diag([0, 15]))


@pytest.mark.parametrize("dt", [1e-7, 1e-5, 1e-4, 1e-2, 10])
@pytest.mark.parametrize("unit", [[1, 1, 1], [1e-6, 1, 1e6]])
def test_a_stiff_plant_matches_its_modal_solution(dt, unit):
    unit, B, Q = np.array(unit), np.array([1e5, 0, 0]), np.array([1, 2, 3])
    e, V = np.linalg.eig(STIFF)
    W, sums = np.linalg.inv(V), e + e[:, None]
    model = LinearModel.from_continuous(
        STIFF * unit / unit[:, None], B / unit, Q=Q / unit**2, dt=dt
    )
    noise = V @ (W * Q @ W.T * np.expm1(sums * dt) / sums) @ V.T
    assert_allclose(model.Q * np.outer(unit, unit), noise.real, rtol=1e-9)
    assert_allclose(model.B[:, 0] * unit, (V * np.expm1(e * dt) / e @ W @ B).real, rtol=1e-9)
    assert_allclose(model.A / unit * unit[:, None], (V * np.exp(e * dt) @ W).real, atol=1e-12)


def test_euler_warns_with_the_largest_stable_step():
    A = [[-1, 3], [-3, -1]]  # |1 + (-1 + 3j) dt| = 1 at dt = 0.2
    LinearModel.from_continuous(A, dt=0.199, method="euler")
    with pytest.warns(RuntimeWarning, match=r"method='zoh', or a dt below 0\.2\.") as caught:
        LinearModel.from_continuous(A, dt=0.201, method="euler")
    assert caught[0].filename == __file__


def test_no_step_suits_an_undamped_mode():
    with pytest.warns(RuntimeWarning, match="at any dt"):
        LinearModel.from_continuous([[0, 1], [-1, 0]], dt=0.01, method="euler")


def test_euler_is_blamed_only_for_the_modes_that_it_spoils():
    LinearModel.from_continuous(np.diag([5, 0, -1]), dt=1, method="euler")
    with pytest.warns(RuntimeWarning, match=r"factor of 3 a step.*below 0\.5\."):
        LinearModel.from_continuous(np.diag([5, 0, -4]), dt=1, method="euler")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"method": "tustin"}, "one of 'zoh', 'euler'"), ({"dt": 1e3}, "use a shorter dt")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LinearModel.from_continuous(**{"A": 1, "Q": 1, "dt": 1} | arguments)


def test_the_docstring_example():
    assert run_docstring(LinearModel.from_continuous)
