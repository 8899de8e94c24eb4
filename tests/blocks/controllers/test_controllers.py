import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridloop import blocks as b
from gridloop.blocks.controllers import feedback
from gridloop.design import DesignError
from gridloop.models import LinearModel, four_bus_feeder
from gridloop.solver import respond, simulate
from support import ENGINES, chain


def closed_loop(model, controller):
    d = chain(model.dt, plant=b.Plant(model, x0=1), controller=controller)
    d.connect("controller.u", "plant.u")
    return d


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (3, 3), (20, 25)])
def test_feedback_is_plus_f_x(shape, engine):
    rng = np.random.default_rng(0)
    F, x = rng.normal(size=shape), rng.normal(size=(4, shape[1]))
    assert_allclose(respond(b.StateFeedback(F), x=x, engine=engine)["u"], x @ F.T)


@pytest.mark.parametrize(("F", "u"), [(-2, [-2, -4]), ([3, 4], [11]), ([[3, 0], [0, 4]], [3, 8])])
def test_each_form_of_gain(F, u):
    assert respond(b.StateFeedback(F), x=[[1, 2]])["u"].tolist() == [u]


def test_the_noiseless_feeder_settles_in_62_steps():
    feeder = four_bus_feeder()
    model = LinearModel(feeder.A, feeder.B, dt=feeder.dt)
    controller = b.H2Controller(model, Q=[0.01, 0.01, 10, 0.001], R=0.01)
    result = simulate(closed_loop(model, controller), 201)
    largest = np.abs(result["plant.x"]).max(axis=1)
    assert np.flatnonzero(largest >= 0.02)[-1] + 1 == 62
    assert largest[200] < 3e-5
    assert_allclose(result["controller.u"], result["plant.x"] @ controller.F.T, atol=1e-14)


def test_new_weights_give_a_new_gain():
    model = LinearModel(A=2, B=1)
    d = closed_loop(model, b.H2Controller(model, Q=1, R=1))
    least_effort = d.with_params({"controller.Q": 0})  # it mirrors the pole, to 1 / 2
    assert simulate(least_effort, 1)["controller.u"].item() == pytest.approx(-1.5)
    assert simulate(d, 1)["controller.u"].item() == pytest.approx(-(1 + 5**0.5) / 2)


def test_the_designed_gain_cannot_be_altered():
    with pytest.raises(ValueError, match="read-only"):
        b.H2Controller(LinearModel(A=2, B=1), Q=1, R=1).F[0, 0] = 0


def test_a_failed_design_is_reported_on_construction():
    with pytest.raises(DesignError, match=r"mode at 1\.1\b"):
        b.H2Controller(LinearModel(np.diag([1.1, 0.5]), B=[0, 1]), Q=1, R=1)


@pytest.mark.parametrize(
    ("x", "message"), [([[1, 2, 3]], r"Real\(3\).*Real\(2\)"), (([[1, 2]], b.Packet), "Packet")]
)
def test_a_state_of_the_wrong_type_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        respond(b.StateFeedback([1, 1]), x=x)


DESIGNED = [
    lambda model: b.H2Controller(model, Q=1, R=1),
    lambda model: b.H2Controller(model, Q=1, R=1, method="sdp"),
    lambda model: b.SparseController(model, Q=1, R=1, mask=1),
    lambda model: b.SparseController(model, Q=1, R=1, mask=1, method="two-step"),
]


def test_each_block_passes_on_its_method():
    methods = [build(LinearModel(A=2, B=1)).design.method for build in DESIGNED]
    assert methods == ["riccati", "sdp", "descent", "two-step"]


@pytest.mark.parametrize("build", DESIGNED)
def test_a_pickled_block_runs_without_designing_again(build, monkeypatch):
    model = LinearModel(A=2, B=1)
    controller = build(model)
    sent = pickle.dumps(closed_loop(model, controller))
    monkeypatch.delattr(feedback, "h2_gain")
    monkeypatch.delattr(feedback, "sparse_gain")
    u = simulate(pickle.loads(sent), 1, runs=3)["controller.u"]
    assert u.ravel().tolist() == [controller.F.item()] * 3


@pytest.mark.parametrize("build", DESIGNED)
def test_the_same_block_built_again_shares_its_design(build):
    first, again, other = (build(LinearModel(A, B=1)).design for A in (2, 2, 3))
    assert again is first
    assert other.F.item() < first.F.item() - 0.5


def test_gamma_can_be_retuned():
    model = LinearModel(A=2, B=1)
    d = closed_loop(model, b.SparseController(model, Q=1, R=1, mask=1, method="two-step"))
    # A deadbeat gain reaches zeta = P = 1 / (1 - 1 / gamma^2).
    assert d["controller"].design.zeta == pytest.approx(4 / 3)
    assert d.with_params({"controller.gamma": 3})["controller"].design.zeta == pytest.approx(9 / 8)


def test_a_graph_is_kept_as_a_matrix():
    graph = nx.DiGraph([(0, 1)])
    controller = b.SparseController(LinearModel([[2, 1], [1, 2]], B=1), Q=1, R=1, mask=graph)
    graph.add_edge(1, 0)
    assert controller.mask.tolist() == [[1, 0], [1, 1]]
    assert (controller.F != 0).tolist() == [[True, False], [True, True]]
