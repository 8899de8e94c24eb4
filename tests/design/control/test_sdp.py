import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from gridloop import design
from gridloop.design import SolverError, UnstabilisableError, h2_gain
from gridloop.design.solving import solve
from gridloop.models import LinearModel, dc_microgrid, four_bus_feeder
from support import run_docstring

FORMS = ["sdp", "sdp-inverse", "sdp-rate"]
WEIGHTS = np.array([0.01, 0.01, 10, 0.001])


def gain_error(F, model, Q, R):
    A, B = model.A, model.B
    Q, R = Q * np.eye(len(A)), R * np.eye(B.shape[1])
    P = solve_discrete_are(A, B, Q, R)
    best = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return abs(F - best).max() / abs(best).max()


@pytest.mark.parametrize("method", FORMS)
@pytest.mark.parametrize(("variant", "cost"), [("printed", 11.7325898), ("1036", 12.0797588)])
def test_each_form_solves_the_feeder_by_itself(method, variant, cost):
    model = four_bus_feeder(variant)
    found = h2_gain(model, WEIGHTS, 0.01, method=method)
    assert found.method == method
    assert gain_error(found.F, model, WEIGHTS, 0.01) < 1e-3
    assert found.cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("method", ["riccati", *FORMS])
@pytest.mark.parametrize(
    ("inductances", "loads", "cost", "radius"),
    [
        ("default", "balanced", 8474.79600, 0.999350664),
        ("default", "unbalanced", 56729.0041, 0.999973571),
        ("literal", "balanced", 983647.317, 0.999981296),
        ("literal", "unbalanced", 478102.495, 0.999987551),
    ],
)
def test_every_method_solves_the_microgrid(method, inductances, loads, cost, radius):
    model = dc_microgrid(loads=loads, inductances=inductances)
    found = h2_gain(model, 1, 0.01, method=method)
    assert gain_error(found.F, model, 1, 0.01) < 1e-3
    assert found.cost == pytest.approx(cost, rel=1e-5)
    assert 1 - found.radius == pytest.approx(1 - radius, rel=1e-3)


def test_the_microgrid_gain():
    F = h2_gain(dc_microgrid(), 1, 0.01).F
    assert F[[0, 1, 2], [1, 5, 9]] == pytest.approx([-8.707022, -6.170159, -5.034010], abs=5e-7)
    assert F[[0, 1, 2], [3, 7, 10]] == pytest.approx([-7.203012, -6.477021, -7.963677], abs=5e-7)


@pytest.mark.parametrize("method", FORMS)
@pytest.mark.parametrize("unit", [[1e6] * 4, [1e-3, 1, 1e3, 1e6], [1e5, 1e-5, 1, 1e-2]])
def test_the_units_of_the_states_do_not_matter(method, unit):
    feeder, unit = four_bus_feeder(), np.array(unit)
    model = LinearModel(feeder.A * unit / unit[:, None], feeder.B / unit[:, None])
    F = h2_gain(model, WEIGHTS * unit**2, 0.01, method=method).F
    assert gain_error(F / unit, feeder, WEIGHTS, 0.01) < 1e-3


@pytest.mark.parametrize("method", FORMS)
@pytest.mark.parametrize(
    ("model", "Q", "R", "F"),
    [
        (LinearModel(np.diag([2, 0.5]), B=[1, 1]), [1, 0], 1, [-(1 + 5**0.5) / 2, 0]),
        (LinearModel(A=2, B=4), 1, 0, [-0.5]),
        (LinearModel(A=0.5, B=1), 0, 1, [0]),
    ],
)
def test_a_weight_may_be_singular(method, model, Q, R, F):
    assert h2_gain(model, Q, R, method=method).F[0] == pytest.approx(F, abs=1e-3)


@pytest.mark.parametrize("method", FORMS)
def test_an_unstabilisable_plant_is_not_blamed_on_the_solver(method):
    with pytest.raises(UnstabilisableError, match=r"mode at 1\.1"):
        h2_gain(LinearModel(np.diag([1.1, 0.5]), B=[0, 1]), 1, 1, method=method)


@pytest.mark.parametrize("factor", [0, 1.01])
def test_a_wrong_answer_is_refused_whatever_the_status(factor, monkeypatch):
    gain = design.control.sdp._gain
    monkeypatch.setattr(design.control.sdp, "_gain", lambda P, H: factor * gain(P, H))
    with pytest.raises(SolverError, match=r"its gain is off by.*method='riccati'"):
        h2_gain(LinearModel(A=2.01, B=1), 1, 1, method="sdp")


def test_the_rate_form_takes_over_and_says_so(monkeypatch):
    monkeypatch.setitem(design.control.h2._FORMS, "sdp-inverse", lambda problem: np.zeros((1, 1)))
    found = h2_gain(LinearModel(A=2, B=1), 7, 7, method="sdp-inverse")
    assert found.method == "sdp-rate"
    assert found.F.item() == pytest.approx(-(1 + 5**0.5) / 2, rel=1e-3)


def test_a_solver_that_gives_up_is_reported(monkeypatch):
    def give_up(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", give_up)
    with pytest.raises(SolverError, match=r"numerical error.*method='riccati'"):
        h2_gain(LinearModel(A=2.02, B=1), 1, 1, method="sdp")


def test_an_infeasible_problem_is_reported_with_its_remedy():
    x = cp.Variable()
    with pytest.raises(SolverError, match=r"Clarabel: infeasible.*Relax it"):
        solve(cp.Minimize(x), [x >= 1, x <= 0], remedy="Relax it.")


@pytest.mark.parametrize("name", [name for name in design.__all__ if name.islower()])
def test_the_docstring_example(name):
    assert run_docstring(getattr(design, name))
