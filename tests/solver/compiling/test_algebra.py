"""`@`, `solve`, `inv` and slice assignment in users' kernels, against NumPy."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import SimulationError, respond, simulate
from support import chain

SOLVE = np.linalg.solve


class Algebra(b.Block):
    A: np.ndarray

    u = b.Input(b.Real, lambda b: len(b.A))
    y = b.Output(b.Real, lambda b: (len(b.A)) * 3)
    P = b.State(lambda b: np.eye(len(b.A)))

    def output(self):
        n, P, u = len(self.A), self.P, self.u
        P[0, :] = P[0] + 0.01 * u
        S = self.A.T @ P[::-1] @ P.T + P
        self.y[:n] = SOLVE(S, u) + u @ np.linalg.inv(S.T)
        self.y[n : 2 * n] = np.dot(np.linalg.solve(P, S), P[:, 0]) * (u @ P[:, -1])
        self.y[2 * n :] = u[:1]
        self.y[1:] = self.y[:-1]


@pytest.mark.parametrize("n", [1, 3, 9])
def test_the_numbers_are_numpys_and_the_same_in_lanes(n):
    d = chain(u=b.GaussianNoise(np.ones(n)), k=Algebra(np.random.default_rng(n).random((n, n)) / n))
    many = simulate(d, 12, runs=16, workers=1, profile=True)
    assert many.profile["lanes"]["k"]
    assert np.array_equal(many["k.y"][:3], simulate(d, 12, runs=3)["k.y"])
    assert many["k.y"][0] == pytest.approx(simulate(d, 12, engine="python")["k.y"], rel=1e-9)


def test_complex_numbers_are_left_to_numba():
    doubled = b.Function(lambda u: (np.ones((2, 2)) * 1j @ (u + 0j)).imag)
    assert respond(doubled, u=[[1, 2]])["y"].tolist() == [[3, 3]]


class Inverse(b.Block):
    u = b.Input(b.Real(1))
    y = b.Output(b.Real(1))
    M = b.State(0, (1, 1))

    def output(self):
        self.M[0, 0] = b.where((self.u[0] < 2) | (self.step < 10), 2.0, 0.0)
        self.y[:] = np.linalg.inv(self.M)[0]


def test_a_singular_matrix_stops_its_own_run():
    noise = chain(u=b.GaussianNoise(1))
    run, step = np.argwhere(simulate(noise, 14, runs=32)["u.y"][:, 10:, 0] >= 2)[0]
    with pytest.raises(SimulationError, match="Singular matrix") as caught:
        simulate(chain(u=b.GaussianNoise(1), k=Inverse()), 14, runs=32, workers=1)
    assert (caught.value.run, caught.value.step) == (run, step + 10)


def test_sizes_that_do_not_fit_are_refused():
    class Misfit(b.Block):
        y = b.Output(b.Real(2))
        x = b.State(0, 3)

        def output(self):
            if self.step == 20:
                self.y[0] = self.x @ self.y

    with pytest.raises(SimulationError, match="sizes that do not fit"):
        respond(Misfit(), 21)
