"""The centre against the exact joint covariance of stations that are written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import fused
from gridloop.models import LinearModel
from gridloop.solver import Simulation, simulate

A, Q = np.array([[0.95, 0.2], [-0.1, 0.85]]), np.diag([0.05, 0.02])
SENSORS = [([[1, 0]], 2.0), ([[1, 0], [1, 1]], 0.3), ([[1, -1]], 0.5)]
STEPS = 40
KINDS = {
    "ordinary": [{}] * 3,
    "steady": [{"gain": "steady"}] * 3,
    "steady and sure": [{"gain": "steady", "P0": 1e-3}] * 3,
    "least squares": [{"start": "least-squares"}] * 3,
    "wide": [{"P0": 100}] * 3,
    "narrow": [{"P0": 0.01}] * 3,
    "mixed": [{"gain": "steady", "start": "least-squares"}, {"start": "least-squares"}, {}],
}


def stations(kind):
    pairs = zip(SENSORS, KINDS[kind], strict=True)
    return [b.KalmanFilter(LinearModel(A, C=C, Q=Q), R, **more) for (C, R), more in pairs]


def exact(nodes, delivery, rng):
    """Each step's messages, and the traces of the blocks of the joint covariance."""
    s, n = len(nodes), len(A)
    joint = np.tile(nodes[0].P0 * np.eye(n), (s, s))
    waiting = [node.start != "prior" for node in nodes]
    error = np.tile(rng.normal(size=n) * nodes[0].P0 ** 0.5, s)
    for _ in range(STEPS):
        Ms, Ks = [], []
        for i, node in enumerate(nodes):
            C, P = node.model.C, joint[n * i : n * i + n, n * i : n * i + n]
            seen, R = rng.random(len(C)) < delivery, node.R * np.eye(len(C))
            if node.gain == "steady":
                P = solve_discrete_are(A.T, C.T, Q, R)
            used = C if node.gain == "steady" else C * seen[:, None]
            K = P @ used.T @ np.linalg.inv(used @ P @ used.T + R) * seen
            if waiting[i] and seen.all():
                K, waiting[i] = np.linalg.pinv(C), False
            Ms.append(np.eye(n) - K @ C)
            Ks.append(K * node.R**0.5)
        M, K = block_diag(*Ms), block_diag(*Ks)
        joint, error = M @ joint @ M.T + K @ K.T, M @ error + K @ rng.normal(size=K.shape[1])
        parts = joint.reshape(s, n, s, n)
        sent = [[*error[n * i : n * i + n], *parts[i, :, i].flat] for i in range(s)]
        yield sent, np.einsum("iaja->ij", parts)
        F = np.kron(np.eye(s), A)
        joint, error = F @ joint @ F.T + np.tile(Q, (s, s)), F @ error


def replayed(sent, nodes, centre):
    """A centre wired by hand that hears these messages, in place of those of the nodes."""
    d = Diagram()
    d.add("centre", centre)
    d.add("off", b.Constant(0))
    for i in range(centre.stations):
        source = d.add(f"sent {i}", b.Playback(sent[:, i]))
        if nodes:
            zeros = d.add(f"zeros {i}", b.Constant(np.zeros(len(nodes[i].model.C))))
            node, message = d.add(f"node {i}", nodes[i]), d.add(f"message {i}", b.Mux())
            switch = d.add(f"switch {i}", b.Switch())
            d.chain(zeros, node, message, switch)
            for wire in (node.P, message.u2), (source, switch.u2), ("off", switch.control):
                d.connect(*wire)
            source = switch
        d.connect(source, f"centre.heard{i + 1}")
    result = simulate(d, len(sent))
    return {port: result[f"centre.{port}"] for port in ("w", "variance")}


def run(kind, told, sensors, links, seed=0):
    """The claimed, the true, the least possible and the best station's variance at each step."""
    nodes, rng = stations(kind), np.random.default_rng(seed)
    sent, D = map(np.array, zip(*exact(nodes, sensors, rng), strict=True))
    heard = rng.random((STEPS, 3)) < links
    heard[:2] = True if sensors == 1 else heard[:2]
    heard[~heard.any(axis=1), 0] = True
    sent[~heard] = np.nan
    out = replayed(sent, nodes if told else [], b.CrossCovarianceFusion(nodes[0].model, 3))
    assert_allclose(out["w"].sum(axis=1), 1)
    true = np.einsum("ki,kij,kj->k", out["w"], D, out["w"])
    parts = [d[np.ix_(h, h)] for d, h in zip(D, heard, strict=True)]
    least = [1 / np.linalg.pinv(d, 1e-12).sum() for d in parts]
    return (
        out["variance"].ravel(),
        true,
        np.array(least),
        np.array([min(np.diag(d)) for d in parts]),
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("sensors", "links"), [(1, 1), (0.6, 1), (1, 0.6)])
def test_the_weights_are_the_best_and_the_variance_is_exact(kind, sensors, links):
    claimed, true, least, _ = run(kind, True, sensors, links)
    assert_allclose(claimed, true, rtol=1e-6)
    assert_allclose(true, least, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_with_both_kinds_of_loss_the_variance_is_a_bound(kind, seed):
    claimed, true, _, best = run(kind, True, 0.7, 0.7, seed)
    assert (true <= claimed * (1 + 1e-6)).all()
    assert (claimed <= best * (1 + 1e-6)).all()
    assert true.sum() < best.sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("links", [1, 0.7])
def test_a_centre_that_is_told_nothing_is_safe_from_the_second_reading(kind, links):
    claimed, true, least, best = run(kind, False, 1, links)
    assert (true <= claimed * (1 + 1e-6))[1:].all()
    assert (claimed <= best * (1 + 1e-6)).all()
    if kind == "ordinary":
        assert_allclose(claimed, least, rtol=1e-8)


def pair(node, engine="compiled"):
    d = Diagram()
    d.add("fusion", fused([node, node], b.CrossCovarianceFusion(node.model, 2)))
    for port in ("y1", "y2"):
        d.connect(d.input(port, b.Packet(1)), f"fusion.{port}")
    d.output("x", "fusion.x1")
    return Simulation(d, engine=engine)


@pytest.mark.parametrize("engine", ["compiled", "python"])
@pytest.mark.parametrize("P0", [1, 1e-3, 50])
def test_two_least_squares_starts_fuse_to_the_mean_of_the_readings(P0, engine):
    node = b.KalmanFilter(LinearModel(1), 1, P0=P0, start="least-squares")
    sim = pair(node, engine)
    assert sim.step(y1=0, y2=2)["x"].item() == pytest.approx(1)
    assert sim["fusion/centre.variance"].item() == pytest.approx(0.5)
    assert sim.step(y1=4, y2=6)["x"].item() == pytest.approx(3)
    assert sim["fusion/centre.variance"].item() == pytest.approx(0.25)


def test_a_start_is_told_from_a_lost_or_rejected_reading_with_the_same_variance():
    node = b.KalmanFilter(LinearModel(1), 1, start="least-squares", gate=0.999)
    sim = pair(node)
    for y1, y2, variance in [(np.nan, np.nan, 1), (1, 3, 0.5), (90, np.nan, 0.5), (2, 90, 1 / 3)]:
        sim.step(y1=y1, y2=y2)
        assert sim["fusion/centre.variance"].item() == pytest.approx(variance)


def test_unequal_priors_may_share_their_whole_error():
    node = b.KalmanFilter(LinearModel(1), 1)
    sent = np.array([[[0, 4], [0, 1]]])
    out = replayed(sent, [replace(node, P0=4), node], b.CrossCovarianceFusion(node.model, 2))
    assert out["w"].tolist() == [[0, 1]]
    assert out["variance"].item() == 1


def test_the_centre_follows_stations_that_are_retuned():
    node = b.KalmanFilter(LinearModel(1), 1)
    d = Diagram()
    d.add("fusion", fused([node, node], b.CrossCovarianceFusion(node.model, 2)))
    for i, reading in (1, 0), (2, 2):
        d.connect(d.add(f"reading {i}", b.Constant(reading)), f"fusion.y{i}")
    result = simulate(d.with_params({"fusion/*.start": "least-squares"}), 1)
    assert [result[f"fusion/centre.{port}"].item() for port in ("x", "variance")] == [1, 0.5]
