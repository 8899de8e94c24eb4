import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from gridloop import blocks as b
from gridloop.solver import DivergenceError, SimulationError, SlowBlockWarning, respond, simulate
from support import ENGINES, chain

U, V, W = np.random.default_rng(0).uniform(1, 2, (3, 6, 3))


@pytest.mark.parametrize("K", [2.5, [1, -2, 3]])
def test_gain_element_by_element(K):
    assert_allclose(respond(b.Gain(K), u=U)["y"], U * K)


@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (2, 3), (3, 3), (30, 30)])
def test_matrix_gain(shape):
    rng = np.random.default_rng(1)
    K, u = rng.normal(size=shape), rng.normal(size=(4, shape[1]))
    assert_allclose(respond(b.Gain(K), u=u)["y"], u @ K.T)


def test_sum():
    assert_allclose(respond(b.Sum("-+-"), u1=U, u2=V, u3=W)["y"], V - U - W)


def test_product():
    assert_allclose(respond(b.Product(), u1=U, u2=V)["y"], U * V)
    assert_allclose(respond(b.Product("/*/"), u1=U, u2=V, u3=W)["y"], V / U / W)
    assert_allclose(respond(b.Product("/"), u1=U)["y"], 1 / U)


@pytest.mark.parametrize("engine", ENGINES)
def test_dividing_by_zero_stops_the_run(engine):
    with pytest.raises(DivergenceError, match="block.y became infinite at step 1"):
        respond(b.Product("*/"), u1=[1, 1], u2=[1, 0], engine=engine)


@pytest.mark.parametrize("block", [b.Sum(), b.Product()])
def test_inputs_of_different_sizes_are_refused(block):
    with pytest.raises(ValueError, match=r"Real\(2\).*Real\(3\)"):
        respond(block, u1=U, u2=V[:, :2])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("function", "size", "expected"),
    [
        (lambda u, power=2: u**power, None, U**2),
        (lambda u: u[0] * u[2], 1, U[:, :1] * U[:, 2:]),
        (lambda u: (u[2], u[0]), 2, U[:, [2, 0]]),
        (np.tanh, None, np.tanh(U)),
        (np.linalg.norm, 1, np.linalg.norm(U, axis=1, keepdims=True)),
    ],
)
def test_function_of_one_input(function, size, expected, engine):
    assert_allclose(respond(b.Function(function, size), u=U, engine=engine)["y"], expected)


def test_function_of_inputs_of_different_sizes():
    block = b.Function(lambda x, gain, y, z: gain[0] * x - y / z)
    y = respond(block, u1=U, u2=V[:, 0], u3=V, u4=W)["y"]
    assert_allclose(y, V[:, :1] * U - V / W)


def test_closures_keep_their_own_values():
    for factor in (2.0, 3.0):
        block = (lambda k: b.Function(lambda u: k * u[0]))(factor)
        assert respond(block, u=[1])["y"].item() == factor


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u[:2], r"returned 2 value\(s\), but y has size 3. Give the block size=2"),
        (lambda u: u[0], r"returned 1 value\(s\), but y has size 3. Give the block size=1"),
        (lambda u: u[7] * u, "IndexError"),
    ],
)
def test_a_faulty_function_is_named(function, message, engine):
    with pytest.raises(SimulationError, match=f"'block' failed in output at step 0.*{message}"):
        respond(b.Function(function), u=U, engine=engine)


def test_a_function_must_return_its_output():
    with pytest.raises(SimulationError, match="returned None"):
        respond(b.Function(lambda u: None), u=[1], engine="python")


@pytest.mark.parametrize(
    "function", [lambda u: special.erf(u), special.erf, functools.partial(special.erf)]
)
def test_a_function_that_cannot_be_compiled_warns_once_and_runs(function):
    d = chain(u=b.Playback(U), first=b.Function(function), second=b.Function(function))
    with pytest.warns(SlowBlockWarning) as caught:
        y = simulate(d, len(U))["second.y"]
    assert len(caught) == 1
    assert_allclose(y, special.erf(special.erf(U)))


def test_a_function_can_be_copied_and_replaced():
    block = pickle.loads(pickle.dumps(b.Function(np.tanh)))
    assert repr(block) == "Function(function=tanh)"
    d = chain(u=b.Playback(U), f=block).with_params({"f.size": 3})
    assert_allclose(simulate(d, len(U))["f.y"], np.tanh(U))


def test_a_function_in_a_loop_iterates_herons_square_root():
    d = chain(x=b.Delay(initial=[1, 1]), f=b.Function(lambda x: (x + np.array([2, 9]) / x) / 2))
    d.connect("f.y", "x.u")
    assert_allclose(simulate(d, 10)["x.y"][-1], [2**0.5, 3])


def test_a_product_in_a_loop_gives_factorials():
    d = chain(k=b.Ramp(initial=1), product=b.Product(), last=b.Delay(initial=1))
    d.connect("last.y", "product.u2")
    assert simulate(d, 5)["product.y"].ravel().tolist() == [1, 2, 6, 24, 120]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Sum("+*"), "one '\\+' or '-' for each input"),
        (lambda: b.Product(""), "one '\\*' or '/' for each input"),
        (lambda: b.Product("*+"), "one '\\*' or '/' for each input"),
        (lambda: b.Gain(1j), "K must hold real numbers"),
        (lambda: respond(b.Gain(np.ones((2, 2))), u=U), r"Real\(3\).*Real\(2\)"),
        (lambda: b.Function("u + 1"), "function must be callable"),
        (lambda: b.Function(lambda: 1), "1 to 4 arrays.*takes 0"),
        (lambda: b.Function(lambda p, q, r, s, t: p), "takes 5. Join signals with a Mux"),
        (lambda: b.Function(np.sin, size=0), "size must be at least 1"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
