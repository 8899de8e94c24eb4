import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridloop.models import LocalModel, lcl_network, lcl_unit
from support import run_docstring

VOLTS = [402, 403, 398]


def with_conjugates(*poles):
    return np.sort([*poles, *(pole.conjugate() for pole in poles if pole.imag)])


def inflow(x):
    I12, I23, I31 = x[9:]
    return np.array([I31 - I12, I12 - I23, I23 - I31])


def test_the_poles_of_the_units():
    fast = with_conjugates(-59283.2225 + 231714.7835j, -961433.555)
    slow = with_conjugates(-114.600115 + 2340.530579j, -500.799770)
    for bus, poles in enumerate([fast, slow, fast, fast, slow], start=1):
        assert_allclose(np.sort(np.linalg.eigvals(lcl_unit(bus).A)), poles, rtol=1e-8)


def test_the_poles_of_the_network():
    pairs = [-94.264077 + 2342.533282j, -46353.5231 + 255680.0015j, -57781.5800 + 241975.4707j]
    real = [-84.721946, -5000, -13447.7984, -95473.2869, -1024420.303, -1128845.155]
    poles = np.log(np.linalg.eigvals(lcl_network(dt=1e-6).A)) / 1e-6
    assert_allclose(np.sort(poles), with_conjugates(*pairs, *real), rtol=1e-7)


def test_the_dc_steady_state():
    model = lcl_network()
    x = model.equilibrium(VOLTS)
    assert_allclose(model.C @ x, [364.789357, 365.033259, 363.813747], rtol=1e-8)
    assert_allclose(x[2:9:3], [74.421286, 75.933481, 68.372506], rtol=1e-7)
    assert_allclose(inflow(x), [-1.463415, -2.926829, 4.390244], rtol=1e-6)


def test_the_ac_amplitudes():
    model = lcl_network(dt=1e-7)  # short, so that the held input is a sinusoid
    x = np.linalg.solve(np.exp(100j * np.pi * model.dt) * np.eye(12) - model.A, model.B @ VOLTS)
    assert_allclose(abs(model.C @ x), [350.072798, 334.490031, 349.096882], rtol=1e-7)
    assert_allclose(abs(inflow(x)), [35.326764, 65.084672, 29.785071], rtol=1e-7)


def test_any_network_settles_as_its_resistors_say():
    lines, u = [(1, 2), (4, 2), (2, 5), (5, 1), (5, 1)], np.array([400, 380, 410, 390, 420])
    G = (1 / 0.5 + 1 / 5) * np.eye(5)  # bus 3 has no line
    for i, j in lines:
        G[np.ix_([i - 1, j - 1], [i - 1, j - 1])] += np.array([[1, -1], [-1, 1]]) / 0.5
    V, model = np.linalg.solve(G, u / 0.5), lcl_network(lines)
    assert_allclose(model.C @ model.equilibrium(u), V)
    assert model.equilibrium(u)[model.states.index("I4-2")] == pytest.approx((V[3] - V[1]) / 0.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lcl_unit(0), "bus must be at least 1"),
        (lambda: lcl_network(3), "lines must be one or more pairs"),
        (lambda: lcl_network([1, 2]), "lines must be one or more pairs"),
        (lambda: lcl_network([(0, 1)]), "counted from 1, must be at least 1"),
        (lambda: lcl_network([(1, 2), (2, 2)]), "joins bus 2 to itself"),
        (lambda: LocalModel(np.eye(2), None, [1, 0], N=1), "N must have 2 rows"),
        (lambda: LocalModel(np.eye(2), None, [1, 0], N=[1, 0], D=[1, 2]), r"shape \(1, 1\)"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("subject", [lcl_unit, lcl_network, LocalModel])
def test_the_docstring_example(subject):
    assert run_docstring(subject)
