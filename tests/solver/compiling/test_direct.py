"""The compiler of the library's kernels, against Python itself."""

import ctypes
import itertools

import numpy as np
import pytest

from cases import examples, fed
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import real
from gridloop.diagrams.diagram import flatten
from gridloop.solver.compiling import compiler
from gridloop.solver.compiling.direct import machine_code
from gridloop.solver.compiling.direct.statements import module_of
from gridloop.solver.compiling.direct.values import NotInLanes, Unsupported
from gridloop.solver.compiling.kernel import WIDTH, Data, Entry
from gridloop.solver.stepping.choice import prepare
from support import LIBRARY, python

NAMES = itertools.count()


def whole_numbers(self):
    a, b = int(self.u[0]), int(self.u[1])
    self.y[0], self.y[1], self.y[2] = a // b, a % b, (a << 3 ^ b) >> 1
    self.y[3] = abs(a) ** 3 + max(a, b, 1) - min(a, b) + (a in (b, 2))


def slices(self):
    a, b = int(self.u[0]), int(self.u[1])
    part = self.u[a:b]
    self.y[0], self.y[1] = len(part), self.u[a % 4 - 4]
    self.y[2] = part[-1] if len(part) else -1.0
    self.y[3] = self.u.reshape(-1, 2).T[1, 0] + len(self.u[:b]) + 10 * len(self.u[a:])


def loops(self):
    total, last = 0, self.u
    for i in range(int(self.u[0]), -8, -2):
        if i == self.u[1]:
            break
        if i % 3 == 0:
            continue
        total += i / 4
        last = last[1:]
    n = 0
    while n < self.u[1] and n != 5:
        n += 1
    for value in (1, 2.5):
        total *= value
    self.y[0], self.y[1], self.y[2] = total, n, len(last)
    self.y[3] = (self.u[0] > 0 and n) or 0.5


def complex_numbers(self):
    z = complex(self.u[0], self.u[2]) / (1e200 * complex(self.u[1], 3.0)).conjugate() * 1e200 - 1j
    self.y[0], self.y[1], self.y[2] = z.real, z.imag, z != 0
    self.y[3] = max(np.nan, self.u[0]) if self.u[1] > 0 else min(self.u[0], np.nan)


def widening(self):
    total, found = 0, False
    for i in range(len(self.u)):
        total += self.u[i] * i
        found = found | (self.u[i] > 6)
    self.y[0], self.y[1], self.y[2] = total, not found, where(found, 1, total)
    self.y[3] = np.floor(self.u[0] / 2) + np.log1p(abs(total))


def tuples(self):
    for i in range(2):
        values = np.asarray(real((self.u[i], 0.5, self.u[0] * self.u[1])))
        self.y[i] = values.flat[int(self.u[0]) % values.size]
    self.y[2], self.y[3] = self.u is None, self.u is not None


def compiled(function, lanes=False):
    name = f"test_{next(NAMES)}"
    members = {"u": Data("d", 1, False, lanes), "y": Data("d", 1, True, lanes)}
    content = machine_code.optimised(module_of(name, function, members, True))
    entry = Entry(machine_code.address_of(name, content))

    def call(u):
        y = np.zeros_like(u)
        table = (ctypes.c_int64 * 4)(u.ctypes.data, 4, y.ctypes.data, 4)
        assert compiler.caller(entry, ctypes.addressof(table), False)() == 0
        return y

    return call


class Plain:
    def __init__(self, function, u):
        self.u, self.y = u, np.zeros(4)
        function(self)


@pytest.mark.parametrize(
    "function", [whole_numbers, slices, loops, complex_numbers, widening, tuples]
)
def test_it_gives_pythons_answers(function):
    call = compiled(function)
    for a, b in itertools.product(range(-7, 8), [-6, -3, -1, 1, 2, 7]):
        u = np.array([a, b, 0.25, -9])
        assert call(u) == pytest.approx(Plain(function, u).y, rel=1e-14, nan_ok=True), u


def test_a_plain_variable_widens_to_lanes():
    u = np.random.default_rng(0).normal(0, 5, (4, WIDTH))
    alone = compiled(widening)
    assert np.array_equal(compiled(widening, True)(u).T, [alone(run.copy()) for run in u.T])


@pytest.mark.parametrize("function", [slices, loops])
def test_a_path_that_follows_the_data_is_refused_in_lanes(function):
    with pytest.raises(NotInLanes):
        compiled(function, True)


def test_what_it_does_not_know_is_refused():
    def whole_arrays(self):
        self.y[:] = 2 * self.u

    with pytest.raises(Unsupported):
        compiled(whole_arrays)


def test_an_edited_source_is_not_taken_for_the_imported_one(tmp_path):
    (file := tmp_path / "kernel.py").write_text("def one(self):\n    self.y[0] = 1\n")
    exec(compile(file.read_text(), file, "exec"), names := {"__name__": "kernel"})
    file.write_text("def one(self):\n    self.y[0] = 2\n")
    with pytest.raises(Unsupported, match="has changed"):
        compiled(names["one"])


@pytest.mark.parametrize("kind", LIBRARY, ids=lambda kind: kind.__name__)
def test_only_a_users_function_needs_numba(kind):
    block, steps, given = examples(kind)[0]
    engine = prepare(flatten(fed(block, given)), "compiled", steps)
    takes_functions = kind.__name__ in ("ExtendedKalmanFilter", "UnscentedKalmanFilter")
    own = all(call.kernel.lasts for call in engine.program.calls)
    assert takes_functions or engine.guarded != own


def test_a_study_runs_with_no_numba():
    script = """
import sys; sys.modules["numba"] = None
from gridloop.examples.coded_feeder import diagram
from gridloop.solver import simulate
print(simulate(diagram, 3, runs=9, workers=1)["plant.x"].shape)
"""
    assert python("-c", script).stdout == "(9, 3, 4)\n"
