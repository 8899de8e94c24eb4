"""Users' kernels on which Numba alone would differ from Python, in silence."""

import math
import os
import sys
import warnings

import numba
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import SimulationError, SlowBlockWarning, respond, simulate
from support import ENGINES, chain, python


class Slips(b.Block):
    """Each slip comes only at step 20, long after the engines have been compared."""

    slip: int
    n: int = 3

    y = b.Output(b.Real, 3)
    v = b.State(1, 2)

    def output(self):
        slip = self.slip if self.step == 20 else 0
        if slip != 4:
            z = 1.0
        self.y[0] = z
        if slip == 1:
            self.y[:] += self.v
        if slip == 2:
            self.y[0] = 10**-self.n
        if slip == 3:
            self.y[0] = self.v.flat[self.n]
        if slip == 5:
            self.y[0] = 10 ** (7 * self.n)
        if slip == 6:
            self.v.flat[self.n] = 0


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (1, "different sizes"),
        (2, r"use 10\.0"),
        (3, "IndexError"),
        (4, "'z' is used before"),
        (5, "64 bits"),
        (6, "IndexError"),
    ],
)
def test_a_slip_is_an_error_at_any_step(slip, message):
    assert respond(Slips(slip), 20)["y"][:, 0].tolist() == [1] * 20
    with pytest.raises(SimulationError, match=f"at step 20 .*{message}"):
        respond(Slips(slip), 21)


def test_code_that_is_right_passes_the_guards():
    def right(u):
        total, i, grid = 0.0, 0, np.ones((2, 3))
        grid += u[0] * np.ones(3)
        while i < 100_000:
            last, i = i, i + 1
        for j in range(3):
            total += grid.flat[j] * (-1) ** j + (np.arange(3) ** 2)[j]
        return total + last + 1 / (1 + math.exp(1000 * u[0]))

    assert respond(b.Function(right), u=[1])["y"].item() == 2 + 5 + 99_999


def factorial(n):
    return 1 if n == 1 else n * factorial(n - 1)


def test_recursion_runs_in_python_which_can_stop_it():
    with pytest.warns(SlowBlockWarning, match="calls itself"):
        assert respond(b.Function(lambda u: u * factorial(4)), u=[2])["y"].item() == 48
    with pytest.warns(SlowBlockWarning), pytest.raises(SimulationError, match="RecursionError"):
        respond(b.Function(lambda u: u * factorial(0)), u=[2])


def test_a_helper_keeps_its_declared_types():
    @numba.njit("int16(float64)")
    def word(x):
        return x

    @numba.njit("float32(float64[:], int64)")
    def scaled(x, n):
        return x[0] * n

    block = b.Function(lambda u: word(u[0]) + 0.0 + scaled(u, 2.9))
    assert respond(block, u=[2.7])["y"].item() == 2 + float(np.float32(5.4))


def test_where_the_engines_disagree_python_takes_over():
    def wraps(u):
        large = 2**62
        return u * (large * int(u[0])) / 2**62

    with pytest.warns(SlowBlockWarning, match="gives y = 0 when compiled, but 16 in Python"):
        assert respond(b.Function(wraps), u=[4] * 20)["y"].ravel().tolist() == [16] * 20


def test_the_comparison_leaves_no_trace(capsys):
    class Counter(b.Block):
        y = b.Output(b.Real)

        def output(self):
            print("step")
            self.y[0] += 1

    assert respond(Counter(), 12)["y"].ravel().tolist() == list(range(1, 13))
    assert capsys.readouterr().out == "step\n" * 12


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", [b.Bits, b.BitPacket])
def test_bits_are_0_or_1(kind, engine):
    class Count(b.Block):
        y = b.Output(kind, 1)

        def output(self):
            self.y[0] = self.step

    with pytest.raises(SimulationError, match="count.y is Bit.* held 2 at step 2"):
        simulate(chain(count=Count()), 5, engine=engine)


class Same(b.Gain):
    def output(self):
        super().output()


class Shifted(Same):
    def output(self):
        super().output()
        self.y[0] += 1


class ByName(b.Gain):
    def output(self):
        b.Gain.output(self)


@pytest.mark.parametrize(("kind", "y"), [(Same, 6), (Shifted, 7), (ByName, 6)])
def test_a_kernel_may_call_its_base(kind, y):
    with warnings.catch_warnings():
        if sys.version_info >= (3, 12):  # whose bytecode for super() Numba may not know
            warnings.simplefilter("ignore", SlowBlockWarning)
        assert respond(kind(2), u=[3])["y"].item() == y


@pytest.mark.parametrize("make", [lambda: np.array([2.0]), lambda: np.full(400_000, 2.0)[::2]])
def test_a_global_array_that_is_changed_later_reaches_nothing(make):
    def times(K):
        return lambda x: K[0] * x

    K = make()
    first = times(K)
    assert respond(b.Function(lambda u: first(u)), u=[1])["y"].item() == 2
    K *= 10
    second = times(make())
    assert respond(b.Function(lambda u: second(u[0])), u=[1])["y"].item() == 2
    assert respond(b.Function(lambda u: first(u)), u=[1])["y"].item() == 20


def test_without_jit_the_python_engine_runs(tmp_path):
    script = "from gridloop import blocks as b, solver; print(solver.respond(b.Gain(2), u=[3]))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "GRIDLOOP_CACHE_DIR": str(tmp_path)}
    assert "6." in python("-c", script, env=environment).stdout
