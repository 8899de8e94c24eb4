import control
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.blocks.declaring.traits import caption_of, delivery_of, role_of
from gridloop.design import (
    UnstabilisableError,
    critical_delivery,
    evaluate_gain,
    h2_gain,
    hinf_gain,
    mean_square_radius,
)
from gridloop.models import LinearModel, four_bus_feeder

FEEDER, WEIGHTS = four_bus_feeder(), np.diag([0.01, 0.01, 10, 0.001])


def random_plant(seed, n=4, m=2):
    rng = np.random.default_rng(seed)
    A, B, G = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(n, n))
    return LinearModel(1.3 * A / abs(np.linalg.eigvals(A)).max(), B, Q=G @ G.T)


def kronecker_cost(model, Q, R, F, p):
    A, Ac, n = model.A, model.A + model.B @ F, len(model.A)
    moment = p * np.kron(Ac, Ac) + (1 - p) * np.kron(A, A)
    P = np.linalg.solve(np.eye(n * n) - moment.T, (Q + p * F.T @ R @ F).ravel())
    return P.reshape(n, n), abs(np.linalg.eigvals(moment)).max() ** 0.5


@pytest.mark.parametrize("share", [1e-4, 0.1, 0.9])
@pytest.mark.parametrize(
    "model", [FEEDER, random_plant(0), random_plant(1, m=1), random_plant(2, 12, 3)]
)
def test_h2_is_the_best_gain_against_its_exact_cost(model, share):
    (n, m), least = model.B.shape, critical_delivery(model)
    Q, R, p = np.eye(n), 0.1 * np.eye(m), least + share * (1 - least)
    design = h2_gain(model, Q, R, delivery=p)
    P, radius = kronecker_cost(model, Q, R, design.F, p)
    best = -np.linalg.solve(R + model.B.T @ P @ model.B, model.B.T @ P @ model.A)
    np.testing.assert_allclose(design.F, best, atol=1e-6 * abs(best).max())
    for result in design, evaluate_gain(model, Q, R, design.F, delivery=p):
        assert result.cost == pytest.approx(np.trace(P), rel=1e-6)
        assert result.radius == pytest.approx(radius, abs=1e-9)
        assert result.radius < 1


@pytest.mark.parametrize("p", [0.75 + 1e-8, 0.76, 0.99])
def test_h2_for_a_scalar_plant(p):
    P = np.roots([4 * p - 3, -4, -1]).max()  # P = 1 + 4 P - 4 p P² / (1 + P)
    design = h2_gain(LinearModel(2, 1), 1, 1, delivery=p)
    assert (design.cost, design.F[0, 0]) == pytest.approx((P, -2 * P / (1 + P)), rel=1e-6)


@pytest.mark.parametrize("design", [h2_gain, hinf_gain])
def test_units_do_not_matter(design):
    x, u, p = np.array([1e-6, 1, 1e3, 1e6]), np.array([1e4, 1e-5, 1, 1e2]), 0.05
    A, B = FEEDER.A * x / x[:, None], FEEDER.B * u / x[:, None]
    model = LinearModel(A, B, Q=FEEDER.Q / np.outer(x, x))
    scaled = design(model, 1e8 * WEIGHTS * np.outer(x, x), 1e6 * u**2, delivery=p)
    plain = design(FEEDER, WEIGHTS, 0.01, delivery=p)
    if design is h2_gain:
        np.testing.assert_allclose(scaled.F * u[:, None] / x, plain.F, rtol=1e-6)
    else:
        assert scaled.cost == pytest.approx(1e4 * plain.cost, rel=1e-4)


def test_the_ends_of_the_range():
    assert h2_gain(FEEDER, 1, 1, delivery=1) is h2_gain(FEEDER, 1, 1)
    nearly = h2_gain(FEEDER, 1, 1, delivery=1 - 1e-12)
    np.testing.assert_allclose(nearly.F, h2_gain(FEEDER, 1, 1).F, rtol=1e-7)
    assert h2_gain(LinearModel(0.5, 1), 1, 1, delivery=0).cost == pytest.approx(4 / 3)
    assert evaluate_gain(LinearModel(2, 1), 1, 1, -2, delivery=0.7).cost == np.inf


@pytest.mark.parametrize("p", [0.751, 0.8, 1])
def test_hinf_for_a_scalar_plant_by_brute_force(p):
    """For each gain, γ² is the least that P = w + (E[M²] + E[M]² P / (γ² - P)) P allows."""
    F = np.linspace(-3, -1, 2001)[:, None]
    mean, square, weight = 2 + p * F, p * (2 + F) ** 2 + 4 * (1 - p), 1 + p * F**2
    P = np.geomspace(1, 1e6, 2001)
    room = P * (1 - square) - weight
    squared = np.where(room > 0, P + (mean * P) ** 2 / np.maximum(room, 1e-99), np.inf)
    design = hinf_gain(LinearModel(2, 1, Q=9), 1, 1, delivery=p)
    assert design.cost == pytest.approx(3 * squared.min() ** 0.5, rel=2e-3)


@pytest.mark.parametrize("model", [FEEDER, random_plant(0), random_plant(1, m=1)])
def test_hinf_without_losses_has_the_norm_of_python_control(model):
    def norm(F):
        G, C = np.linalg.cholesky(model.Q), np.vstack([np.eye(4), F])
        system = control.ss(model.A + model.B @ F, G, C, 0, dt=1)
        response = system(np.exp(1j * np.pi * np.linspace(0, 1, 2000) ** 2))
        return np.linalg.norm(response, 2, axis=(0, 1)).max()

    design = hinf_gain(model, 1, 1)
    assert design.cost == pytest.approx(norm(design.F), rel=1e-4)
    assert design.cost < norm(h2_gain(model, 1, 1).F)


def bounded(model, p, gamma):
    """Whether the game's value, from its recursion with Q = R = I, stays finite."""
    A, B, G = model.A, model.B, np.linalg.cholesky(model.Q) / gamma
    (n, m), P = B.shape, 0 * A
    for _ in range(2000):
        if np.linalg.eigvalsh(G.T @ P @ G)[-1] >= 1:
            return False
        H = np.block(
            [
                [p * (np.eye(m) + B.T @ P @ B), p * B.T @ P @ G],
                [p * G.T @ P @ B, G.T @ P @ G - np.eye(n)],
            ]
        )
        N = np.vstack([p * B.T, G.T]) @ P @ A
        P = np.eye(n) + A.T @ P @ A - N.T @ np.linalg.solve(H, N)
        P = (P + P.T) / 2
    return True


@pytest.mark.parametrize("p", [0.8, 1])
def test_hinf_is_the_least_gain_of_the_game(p):
    model = random_plant(0)
    design = hinf_gain(model, 1, 1, delivery=p)
    assert design.radius**2 == pytest.approx(mean_square_radius(model, design.F, p), abs=1e-6)
    assert bounded(model, p, 1.001 * design.cost)
    assert not bounded(model, p, 0.999 * design.cost)


@pytest.mark.parametrize("design", [h2_gain, hinf_gain, b.H2Controller])
def test_too_few_packets_are_refused(design):
    model = LinearModel(2, 1, Q=1)
    with pytest.raises(UnstabilisableError, match=r"0\.7: its critical delivery is 0\.75\."):
        design(model, 1, 1, delivery=0.7)
    with pytest.raises(ValueError, match="delivery must be a probability"):
        design(model, 1, 1, delivery=90)


def test_what_cannot_be_designed_is_refused():
    with pytest.raises(ValueError, match=r"model\.Q is 0"):
        hinf_gain(LinearModel(2, 1), 1, 1)
    with pytest.raises(ValueError, match="Use method='riccati'"):
        h2_gain(FEEDER, 1, 1, method="sdp", delivery=0.5)


def test_a_controller_that_expects_losses_is_no_link():
    controller = b.H2Controller(FEEDER, 1, 1, delivery=0.5)
    np.testing.assert_array_equal(controller.F, h2_gain(FEEDER, 1, 1, delivery=0.5).F)
    assert (role_of(controller), delivery_of(controller)) == ("controller", None)
    assert caption_of(controller) == ["Q = 1", "R = 1", "delivery = 0.5"]
    assert caption_of(b.H2Controller(FEEDER, 1, 1)) == ["Q = 1", "R = 1"]


def test_a_given_gain_is_judged_well_when_the_inputs_barely_reach_the_modes():
    model = LinearModel(np.diag(np.linspace(1.001, 1.005, 6)), np.ones(6) / 1000)
    p = 1.001 * critical_delivery(model)
    design = h2_gain(model, 1, 1, delivery=p)
    assert evaluate_gain(model, 1, 1, design.F, delivery=p).cost == pytest.approx(design.cost, 1e-4)
