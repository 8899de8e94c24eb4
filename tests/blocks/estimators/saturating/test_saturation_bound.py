import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

from gridloop import blocks as b
from gridloop.models import LinearModel
from gridloop.solver import respond

OFFSETS = {"a": 0, "b": -2 * np.pi / 3, "c": 2 * np.pi / 3}
LAMBDAS = (0.7, 0.4, 0.3, 0.1)
rng = np.random.default_rng(0)
TURN = np.linalg.qr(rng.normal(size=(4, 4)))[0]
PHASES = [["ab", "c"], ["", "abc"], ["ca", "abc"], ["b", ""], ["abc", "bc"]]
CONSTANT = [rng.normal(size=(len("".join(phases)), 4)) for phases in PHASES]
NOISES = [rng.uniform(0.1, 0.5, len(C)) for C in CONSTANT]
LIMITS = [rng.uniform(0.5, 1, len(C)) for C in CONSTANT]
KITE = nx.DiGraph({0: [1, 2], 1: [2], 2: [0, 3], 3: [2], 4: []})
HEARD = [[0, 2], [0, 1], [0, 1, 2, 3], [2, 3], [4]]


def rows(phases, th):
    angles = [(pair, th + OFFSETS[p]) for pair, entry in enumerate(phases) for p in entry]
    return [np.kron(np.eye(2)[pair], [np.cos(angle), -np.sin(angle)]) for pair, angle in angles]


def transcription(model, rotates, readings, P0):
    """The source's two theorems, to the letter."""
    l1, l2, l3, l4 = LAMBDAS
    a, b = 1 + l1 + l2, 1 + 1 / l1 + l3
    c = np.sum(np.concatenate(LIMITS) ** 2) * (1 + 1 / l2 + 1 / l3)
    owners, ones = np.repeat(range(5), [len(C) for C in CONSTANT]), np.ones((5, 5))
    A, x, M = np.kron(np.eye(5), model.A), np.ones(20), np.kron(ones, P0 * np.eye(4))
    estimates, bounds = [], []
    for k, y in enumerate(np.hstack(readings)):
        th = 2 * np.pi * 50 * k * model.dt
        C = block_diag(*([rows(phases, th) for phases in PHASES] if rotates else CONSTANT))
        Phi = (1 + l4) * M + (1 + 1 / l4) * np.outer(x, x)
        N = b * C @ Phi @ C.T + np.diag(c + np.concatenate(NOISES))
        T = a * M @ C.T
        S, K = C @ T + N, np.zeros_like(T)
        for i, heard in enumerate(HEARD):
            s, own = np.isin(owners, heard), slice(4 * i, 4 * i + 4)
            K[own, s] = T[own, s] @ np.linalg.inv(S[s][:, s])
        x, F = x + K @ (y - C @ x), np.eye(20) - K @ C
        M = a * F @ M @ F.T + K @ N @ K.T
        estimates.append(x.reshape(5, 4))
        bounds.append([np.trace(M)])
        x, M = A @ x + np.tile(model.B @ [0.3], 5), A @ M @ A.T + np.kron(ones, model.Q)
    return np.array(estimates), np.array(bounds)


def run(radius, steps, rotates=True, P0=2):
    model = LinearModel(radius * TURN, np.ones(4), Q=[0.1, 0.2, 0.3, 0.4], dt=1e-3)
    sensors = list(zip(PHASES if rotates else CONSTANT, NOISES, LIMITS, strict=True))
    block = b.SaturationBoundEstimator(model, KITE, sensors, 1, P0, frequency=50, lambdas=LAMBDAS)
    rng = np.random.default_rng(1)
    readings = [rng.normal(size=(steps, len(C))) for C in CONSTANT]
    inputs = {f"y{i}": y for i, y in enumerate(readings, 1)}
    return block, readings, respond(block, u=[0.3] * steps, dt=model.dt, **inputs)


@pytest.mark.parametrize("rotates", [True, False])
@pytest.mark.parametrize(("radius", "steps"), [(1, 20), (0.5, 500)])
def test_it_equals_the_literal_recursion(radius, steps, rotates):
    block, readings, out = run(radius, steps, rotates)
    x, bound = transcription(block.model, rotates, readings, 2)
    np.testing.assert_allclose(out["x"], x, atol=1e-7)
    np.testing.assert_allclose(out["bound"], bound, rtol=1e-7)


def test_a_well_damped_plant_forgets_even_a_vast_prior():
    block, _, usual = run(0.5, 300)
    vast = run(0.5, 300, P0=1e20)[2]
    assert block.growth < 1
    assert "may stay finite" in block.explain()
    for port in usual:
        np.testing.assert_allclose(vast[port][-1], usual[port][-1], rtol=1e-9)


@pytest.mark.parametrize("rotates", [True, False])
def test_partial_sensors_stay_sound_while_the_bound_diverges(rotates):
    _, _, out = run(0.99, 3000, rotates)
    assert out["bound"].min() > 0
    assert np.isinf(out["bound"][1000:]).all()
    assert np.abs(out["x"]).max() < 100  # the readings are about 1


def test_a_diverged_node_blends_its_prediction_with_its_own_reading():
    block = b.SaturationBoundEstimator(LinearModel(A=1, Q=1), np.ones((2, 2)), [(2, 1, 1)] * 2)
    y = np.random.default_rng(2).normal(size=(2, 3000))
    out = respond(block, y1=y[0], y2=y[1])
    x = out["x"][:, :, 0].T
    expected = x[:, 99:-1] + 0.428771 * (y[:, 100:] / 2 - x[:, 99:-1])
    np.testing.assert_allclose(x[:, 100:], expected, atol=1e-5)
    assert np.isfinite(out["bound"][200])
    assert np.isinf(out["bound"][400:]).all()


def test_the_condition_holds_for_a_plant_that_is_damped_enough():
    block = b.SaturationBoundEstimator(
        LinearModel(0.1 * TURN), [[0]], [(np.diag([1, 2] * 2), 1, 1)]
    )
    assert block.condition == pytest.approx(0.1**2 * (1 + 2**2) ** 2)
    assert "< 1, holds" in block.explain()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"graph": np.eye(3)}, "graph has 3 nodes, but there are 2 sensors"),
        ({"sensors": []}, "there are 0 sensors"),
        ({"sensors": [(1, 1, np.inf)] * 2}, "every limit must be finite"),
        ({"sensors": [(["a"], 1, 1)] * 2}, "phases has 1 entries, but the model has 1 states"),
        ({"lambdas": (1, 1, 1)}, "lambdas must be four numbers above 0"),
        ({"lambdas": (1, 1, 1, 0)}, "lambdas must be four numbers above 0"),
        ({"x0": [1, 2]}, "x0 must be one number or 1"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    arguments = {"graph": np.eye(2), "sensors": [(1, 1, 1)] * 2} | changes
    with pytest.raises(ValueError, match=message):
        b.SaturationBoundEstimator(LinearModel(A=1), **arguments)
