import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

from gridloop.models import dc_microgrid, four_bus_feeder, ieee9
from support import run_docstring


def poles(model):
    return np.sort(np.linalg.eigvals((model.A - np.eye(len(model.A))) / model.dt))


def steady_filter_trace(model):
    R = 0.05 * np.eye(len(model.C))
    prior = solve_discrete_are(model.A.T, model.C.T, model.Q, R)
    return np.trace(prior - prior @ np.linalg.solve(prior + R, prior))


def test_the_default_microgrid():
    model = dc_microgrid()
    real = [-7.523511, -6.553752, -6.067070, -1.007198, -0.987185, -0.972125, -0.332866]
    pairs = np.array([-3.800518 + 1.940601j, -0.416225 + 0.391548j])
    assert_allclose(poles(model), np.sort([*real, *pairs, *pairs.conj()]), rtol=0, atol=1e-6)
    assert steady_filter_trace(model) == pytest.approx(0.0510075336, abs=1e-10)
    assert " ".join(model.states) == "il1 id1 it1 v1 il2 id2 it2 v2 il3 id3 v3"
    assert "".join(model.units) == "AAAVAAAVAAV"


@pytest.mark.parametrize(
    ("inductances", "loads", "slowest"),
    [
        ("default", "balanced", -0.3328663),
        ("default", "unbalanced", -0.009283195),
        ("literal", "balanced", -0.00704931),
        ("literal", "unbalanced", -0.007074366),
    ],
)
def test_the_slowest_pole_of_each_microgrid(inductances, loads, slowest):
    euler, held = (
        dc_microgrid(loads=loads, inductances=inductances, method=m) for m in ("euler", "zoh")
    )
    assert poles(euler)[-1].real == pytest.approx(slowest, rel=1e-6)
    assert np.log(abs(np.linalg.eigvals(held.A)).max()) == pytest.approx(slowest / 1000, rel=1e-6)


@pytest.mark.parametrize("units", [1, 2, 8])
def test_any_microgrid_settles_as_its_resistors_say(units):
    model, vd = dc_microgrid(units, loads="unbalanced"), np.arange(units) + 1.0
    Rd, Rl, R = (np.resize(row, units) for row in ([1.5, 6, 10], [76, 10, 30], [100, 200, 300]))
    lines = np.diff(np.eye(units), axis=0)
    G = np.diag(1 / Rd + 1 / Rl + 1 / R) + lines.T / np.resize([1, 5], units - 1) @ lines
    assert model.B.shape == (4 * units - 1, units)
    assert_allclose(
        model.equilibrium(vd)[np.array(model.units) == "V"], np.linalg.solve(G, vd / Rd)
    )
    assert poles(model)[-1].real < 0


def test_the_corrected_feeder():
    expected = [-1109.92189, -774.04741, 142.85808, 430.71122]
    assert_allclose(poles(four_bus_feeder("1036")), expected, rtol=0, atol=1e-5)


def test_the_feeder_at_another_step():
    fine, usual = four_bus_feeder(dt=1e-5), four_bus_feeder()
    assert_allclose(poles(fine), poles(usual))
    assert_allclose(fine.B, usual.B / 10)
    assert_array_equal(fine.Q, usual.Q)
    with pytest.warns(RuntimeWarning, match=r"below 0\.00126048"):  # 2 / 1586.69249
        four_bus_feeder(dt=2e-3)


def test_the_nine_bus_equilibrium_solves_the_power_flow():
    model = ieee9()
    va, vm = model.equilibrium(1).reshape(2, 9)
    Y = np.zeros((9, 9), complex)
    for i, j, z, charging in [  # the branches of the standard case, per unit on 100 MVA
        (0, 3, 0.0576j, 0),
        (3, 4, 0.017 + 0.092j, 0.158),
        (4, 5, 0.039 + 0.17j, 0.358),
        (2, 5, 0.0586j, 0),
        (5, 6, 0.0119 + 0.1008j, 0.209),
        (6, 7, 0.0085 + 0.072j, 0.149),
        (7, 1, 0.0625j, 0),
        (7, 8, 0.032 + 0.161j, 0.306),
        (8, 3, 0.01 + 0.085j, 0.176),
    ]:
        Y[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / z + 0.5j * charging * np.eye(2)
    V = vm * np.exp(1j * np.radians(va))
    S = V * (Y @ V).conj()
    assert_allclose(S[1:3].real, [1.63, 0.85], atol=1e-4)
    assert_allclose(S[3:], [0, -0.9 - 0.3j, 0, -1 - 0.35j, 0, -1.25 - 0.5j], atol=1e-4)
    assert steady_filter_trace(model) == pytest.approx(0.232278113, abs=1e-9)
    assert (model.states[8:10], model.units[8:10]) == (("θ9", "V1"), ("deg", "pu"))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dc_microgrid(0), "units must be at least 1"),
        (lambda: dc_microgrid(loads="even"), "loads must be one of"),
        (lambda: dc_microgrid(inductances="mH"), "inductances must be one of"),
        (lambda: four_bus_feeder(1036), "variant must be one of 'printed', '1036'"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("subject", [dc_microgrid, ieee9])
def test_the_docstring_example(subject):
    assert run_docstring(subject)
