import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov

from gridloop.design import MaskError, UnstabilisableError, sparse_gain
from gridloop.design.control.masks import as_mask
from gridloop.models import LinearModel, dc_microgrid, four_bus_feeder

METHODS = ["descent", "two-step"]
FEEDER = four_bus_feeder()
WEIGHTS = np.array([0.01, 0.01, 10, 0.001])
MASK = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1], [0, 0, 0, 1]])
GAIN = np.array(
    [
        [-0.453098, 1.088913, 0, 0],
        [0, 0.155579, 0.131340, 0],
        [-0.995643, 0, 16.549272, -0.913715],
        [0, 0, 0, -0.173555],
    ]
)


def cost_matrix(model, Q, R, F):
    return solve_discrete_lyapunov((model.A + model.B @ F).T, Q * np.eye(F.shape[1]) + R * F.T @ F)


def in_units(model, unit):
    return LinearModel(model.A * unit / unit[:, None], model.B / unit[:, None])


@pytest.mark.parametrize(
    ("variant", "mask", "radius", "cost"),
    [
        ("printed", MASK, 0.970631041, 15.5474349),
        ("1036", MASK, 0.9618425, 15.7282483),
        ("printed", MASK.T, 0.9657859, 13.9251033),
        ("printed", np.eye(4), 0.9831264, 18.4645946),
        ("printed", np.ones((4, 4)), 0.955047571, 11.7325898),
    ],
)
def test_descent_on_the_feeder(variant, mask, radius, cost):
    design = sparse_gain(four_bus_feeder(variant), WEIGHTS, 0.01, mask)
    assert_array_equal(design.F != 0, mask)
    assert design.radius == pytest.approx(radius, abs=1e-6)
    assert design.cost == pytest.approx(cost, abs=1e-7)
    assert design.zeta is None


def test_the_gain_of_the_descent():
    assert_allclose(sparse_gain(FEEDER, WEIGHTS, 0.01, MASK).F, GAIN, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("variant", "mask", "gamma", "zeta"),
    [
        ("printed", MASK, 2, 0.1788765),
        ("printed", MASK, 1.01, 2.681447),
        ("1036", MASK, 2, 0.1596726),
        ("printed", MASK.T, 2, -0.004044),
    ],
)
def test_two_steps_on_the_feeder(variant, mask, gamma, zeta):
    model = four_bus_feeder(variant)
    design = sparse_gain(model, WEIGHTS, 0.01, mask, method="two-step", gamma=gamma)
    assert design.zeta == pytest.approx(zeta, abs=1e-6)
    assert not design.F[mask == 0].any()
    assert abs(np.linalg.eigvals(model.A + model.B @ design.F)).max() < 1
    assert design.cost == pytest.approx(cost_matrix(model, WEIGHTS, 0.01, design.F).trace())


def test_two_steps_fail_on_the_diagonal_mask():
    with pytest.raises(MaskError, match=r"zeta -0\.0536, .*may still exist.*method='descent'"):
        sparse_gain(FEEDER, WEIGHTS, 0.01, np.eye(4), method="two-step")


def test_no_allowed_entry_can_improve_the_microgrid_gain():
    model, graph = dc_microgrid(), nx.empty_graph(3)
    nx.set_node_attributes(graph, {0: range(4), 1: range(4, 8), 2: range(8, 11)}, "states")
    design = sparse_gain(model, 1, 0.01, graph)
    assert np.count_nonzero(design.F) == 11
    for i, j in np.argwhere(design.F):
        for change in (-0.01, 0.01):
            F = design.F.copy()
            F[i, j] += change
            assert cost_matrix(model, 1, 0.01, F).trace() > design.cost


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_common_unit_of_the_states_does_not_matter(unit):
    model = in_units(FEEDER, np.full(4, unit))
    assert_allclose(sparse_gain(model, WEIGHTS * unit**2, 0.01, MASK).F / unit, GAIN, atol=1e-5)
    design = sparse_gain(model, WEIGHTS * unit**2, 0.01, MASK, method="two-step")
    assert design.zeta == pytest.approx(0.1788765, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [[1e-3, 1, 1e3, 1e6], [1e5, 1e-5, 1, 1e-2]])
def test_badly_scaled_states_are_stabilised(method, unit):
    unit = np.array(unit)
    design = sparse_gain(in_units(FEEDER, unit), WEIGHTS * unit**2, 0.01, MASK, method=method)
    found, known = (cost_matrix(FEEDER, WEIGHTS, 0.01, F) for F in (design.F / unit, GAIN))
    assert abs(np.linalg.eigvals(FEEDER.A + FEEDER.B @ design.F / unit)).max() < 1
    assert not design.F[MASK == 0].any()
    assert design.cost == pytest.approx(np.diag(found) @ unit**2, rel=1e-5)
    assert method == "two-step" or design.cost < np.diag(known) @ unit**2


def test_descent_finds_a_gain_that_acts_through_another_input():
    model = LinearModel(np.diag([1.1, 0.5]), B=1)
    F = sparse_gain(model, 1, 1, mask=[[0, 1], [1, 1]]).F
    assert F[0, 0] == 0
    assert abs(np.linalg.eigvals(model.A + F)).max() < 1


def test_descent_needs_no_weight_on_the_states():
    design = sparse_gain(LinearModel(np.diag([2, 4]), B=1), Q=0, R=1, mask=np.eye(2))
    assert_allclose(design.F, np.diag([1 / 2 - 2, 1 / 4 - 4]), atol=1e-6)  # it mirrors the poles


@pytest.mark.parametrize("method", METHODS)
def test_a_stable_plant_needs_no_link(method):
    design = sparse_gain(LinearModel(A=0.5, B=1), 1, 1, mask=0, method=method)
    assert (design.F.item(), design.cost) == (0, pytest.approx(4 / 3))


@pytest.mark.parametrize("method", METHODS)
def test_an_unstabilisable_plant_is_not_blamed_on_the_mask(method):
    with pytest.raises(UnstabilisableError, match=r"mode at 1\.1"):
        sparse_gain(LinearModel(np.diag([1.1, 0.5]), B=[0, 1]), 1, 1, [1, 1], method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "mask"),
    [
        (LinearModel(np.diag([1.1, 0.5]), B=1), [[0, 1], [0, 1]]),
        (LinearModel(np.diag([1.1, 1.1]), B=1), [[1, 1], [0, 0]]),
        (LinearModel([[1.1, 1], [0, 1.1]], B=[0, 1]), [0, 1]),
        (LinearModel(A=1.1, B=1), 0),
    ],
)
def test_a_fixed_mode_is_named(method, model, mask):
    with pytest.raises(MaskError, match=r"cannot stabilise.*mode at 1\.1 is fixed"):
        sparse_gain(model, 1, 1, mask, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_search_claims_no_proof(method):
    # Position feedback moves both modes of a double integrator, but their sum stays 2.
    with pytest.raises(MaskError, match=r"found no stabilising gain.*may still exist"):
        sparse_gain(LinearModel([[1, 1], [0, 1]], B=[0, 1]), 1, 1, [1, 0], method=method)


@pytest.mark.parametrize("first", [0, 1])
def test_an_edge_points_the_way_that_the_state_travels(first):
    edges = np.array([(3, 2), (1, 0), (2, 1), (0, 2)]) + first
    assert_array_equal(as_mask("mask", nx.DiGraph(edges.tolist())), MASK)
    assert_array_equal(as_mask("mask", nx.Graph(edges.tolist())), MASK | MASK.T)


def test_a_node_may_hold_several_states():
    graph = nx.DiGraph([(1, 0, {"weight": 0})])
    nx.set_node_attributes(graph, {0: [1], 1: [0, 2]}, "states")
    assert as_mask("mask", graph).tolist() == [[1, 1, 1], [1, 0, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": np.eye(3)}, "mask must be 4 by 4"),
        ({"mask": nx.path_graph(3)}, "mask must be 4 by 4"),
        ({"mask": MASK / 2}, "only 0 and 1, not 0.5"),
        ({"mask": nx.path_graph("abcd")}, "numbered from 0 or from 1"),
        ({"mask": nx.Graph([(0, 3)])}, "without gaps"),
        ({"gamma": 1}, "gamma must be above 1"),
        ({"method": "sdp"}, "method must be one of 'descent', 'two-step'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sparse_gain(**{"model": FEEDER, "Q": 1, "R": 1, "mask": MASK} | arguments)
