"""Values at which Numba alone would differ from Python, met long after the first calls."""

import math

import numba
import numpy as np
import pytest

from cases import heard
from gridloop import blocks as b
from gridloop.solver import SimulationError, SlowBlockWarning, respond, simulate
from gridloop.solver.compiling.corners import handover
from support import chain

pytestmark = pytest.mark.filterwarnings("ignore:.*compiled, but.*repeated in much slower Python")


def opposite(flag):
    return ~flag


class Corner(b.Block):
    """Nothing happens before step 20."""

    case: int

    u = b.Input(b.Packet, 1)
    y = b.Output(b.Packet, 3)
    n = b.State(0, 1, dtype=int)

    def output(self):
        u, y, case = self.u[0], self.y, self.case if self.step == 20 else 0
        for i in range(3):
            y[i] = i + 1
        if case == 1:
            y[:1] = (self.u > 0) + (self.u > 1)
        if case == 2:
            y[0] += (u > 0) + (u > 1)
        if case == 3:
            y[0] = (float(u) > 0) + (float(u) > 1)
        if case == 4:
            y[0] = opposite(u > 0) + 10 * opposite(float(u) > 0)
        if case == 5:
            y[0] = 12 // int(u)
        if case == 6:
            y[0] = (1 << int(u)) % 1000
        if case == 7:
            y[1:] += y[:-1]
        if case == 8:
            self.n[0] = u
        if case == 9:
            y[0] = math.sqrt(u)
        if case == 11:
            y[:] = y // u
        if case == 12:
            y //= u
        if case == 13:
            y[0] = 1 / (1 + u**-2)
        if case == 14:
            y[:1] = 1 / (1 + self.u**-2)


def last(case, u, runs):
    diagram = chain(source=b.Playback([1] * 20 + [u], type=b.Packet), block=Corner(case))
    return simulate(diagram, 21, runs=runs)["block.y"][:, -1].tolist()


@pytest.mark.parametrize("runs", [1, 16])
@pytest.mark.parametrize(
    ("case", "u", "y"),
    [
        (1, 2, [1, 2, 3]),
        (2, 2, [2, 2, 3]),
        (3, 2, [2, 2, 3]),
        (4, 2, [-20, 2, 3]),
        (5, -5, [-3, 2, 3]),
        (6, 70, [2**70 % 1000, 2, 3]),
        (7, 0, [1, 3, 5]),
        (11, 0.1, [9, 19, 29]),
        (12, 0.1, [9, 19, 29]),
        (13, 0, [0, 2, 3]),
        (14, 0, [0, 2, 3]),
    ],
)
def test_a_corner_has_pythons_value(case, u, y, runs):
    assert last(case, u, runs) == [y] * runs


@pytest.mark.parametrize("runs", [1, 16])
@pytest.mark.parametrize(
    ("case", "u", "error"),
    [
        (5, 0, "ZeroDivisionError"),
        (5, np.nan, "ValueError"),
        (6, -1, "ValueError: negative shift"),
        (8, np.nan, "ValueError"),
        (8, 1e19, "OverflowError"),
        (9, -1, "ValueError"),
    ],
)
def test_a_corner_has_pythons_error(case, u, error, runs):
    with pytest.raises(SimulationError, match=f"at step 20 of run 0: {error}"):
        last(case, u, runs)


@pytest.mark.parametrize("runs", [1, 16])
@pytest.mark.parametrize(
    ("function", "y"),
    [
        (lambda u: (u[0] > 0) - (u[0] < 0), [1, 0, -1]),
        (lambda u: b.where(u[0] > 0, 1 + math.log(u[0]), 7.0), [1, 7, 7]),
        (lambda u: b.where(u[0] != 0, 12 // int(u[0]), 7), [12, 7, -6]),
    ],
)
def test_what_only_python_refuses_runs_on_with_a_warning(function, y, runs):
    d = chain(source=b.Playback([1, 0, -2]), block=b.Function(function))
    with pytest.warns(UserWarning, match="fails with engine='python'") if runs == 1 else heard():
        assert simulate(d, 3, runs=runs, workers=1)["block.y"][-1].ravel().tolist() == y


class Hash(b.Block):
    size: int

    y = b.Output(b.Real, 1)
    x = b.State(0, lambda block: block.size)

    def output(self):
        self.y[0] = (int(self.step > 20) * 2**62 * 4 + 5) & 7


def test_a_call_that_is_often_repeated_gets_a_warning():
    assert respond(Hash(1), 900)["y"].ravel().tolist() == [5] * 900
    with pytest.warns(SlowBlockWarning, match="Hash often has to repeat"):
        respond(Hash(1), 1100)


def test_too_much_state_to_repeat_a_call_gets_a_warning():
    class Long(Hash):
        def output(self):
            self.y[0] = self.x[0] = 1 << 64 * int(self.step > 20)

    respond(Long(2000), 21)
    with pytest.warns(SlowBlockWarning, match="cannot repeat the step"):
        respond(Long(2000), 22)


def test_numpys_own_corners_need_no_python(monkeypatch):
    class Wraps(b.Block):
        y = b.Output(b.Packet, 3)
        n = b.State(2**62, 2, dtype=int)

        def output(self):
            self.n[0] *= 4
            self.y[0] = self.n[0] + 7 // self.n[0]
            self.y[1] = self.y[0] / self.y[0]
            self.y.flat[self.n[0] - 1] = opposite(self.y[0] > 0)

    monkeypatch.delattr(handover.Understudy, "repeat")
    np.testing.assert_equal(respond(Wraps(), 12)["y"][-1], [0, np.nan, 1])


def test_a_helper_under_njit_keeps_numbas_rules():
    @numba.njit
    def share(x):
        return max(0.0, math.sqrt(x)) + 1 / (x - 4)

    block = b.Function(lambda u: share(u[0]))
    assert respond(block, u=[-1] * 12)["y"][-1] == -0.2
    with pytest.raises(SimulationError, match="step 12 .*ZeroDivisionError"):
        respond(block, u=[-1] * 12 + [4])


@pytest.mark.parametrize("seed", range(4))
def test_an_error_in_lanes_names_the_first_run_that_fails(seed):
    diagram = chain(source=b.GaussianNoise(1, mean=1.5), block=Corner(9))
    places = []
    for engine in ("python", "compiled"):
        with pytest.raises(SimulationError) as caught:
            simulate(diagram, 22, runs=60, seed=seed, engine=engine, workers=1)
        places.append((caught.value.run, caught.value.step))
    assert places[0] == places[1]
