import os

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from gridloop import checks
from gridloop.checks import memory


@pytest.mark.parametrize(
    ("check", "given", "expected"),
    [
        (checks.real, -np.inf, -np.inf),
        (checks.real, np.array(2), 2.0),
        (checks.number, np.float32(0.5), 0.5),
        (checks.positive, 1e-300, 1e-300),
        (checks.probability, 0, 0.0),
        (checks.probability, 1, 1.0),
        (checks.integer, np.int8(-3), -3),
        (checks.count, 1e6, 1_000_000),
        (checks.count, np.float32(4), 4),
        (checks.count, np.array(4), 4),
        (checks.index, 0, 0),
        (checks.flag, np.True_, True),
        (checks.text, "", ""),
    ],
)
def test_scalars_come_back_as_plain_python(check, given, expected):
    result = check("value", given)
    assert (result, type(result)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("check", "values"),
    [
        (checks.real, [np.nan, "1", None, 1j, [1], 10**400]),
        (checks.number, [np.inf]),
        (checks.positive, [0, -1, np.inf]),
        (checks.probability, [-1e-9, 1.01, np.nan]),
        (checks.integer, [1.5, True, "1", np.inf, np.nan]),
        (checks.count, [0]),
        (checks.index, [-1]),
        (checks.flag, [1, "False", None]),
        (checks.text, [1, b"a"]),
        (checks.array, [[], [[1], [1, 2]], "1", None, [1j], [np.nan], [np.inf], [[[1]]], {1}]),
        (checks.covariance, [-1, [1, -1e-30], [[1, 2]], [[1, 2], [2, 1]], [[0, 1], [1, 0]]]),
    ],
)
def test_a_refusal_names_the_argument(check, values):
    for value in values:
        with pytest.raises(ValueError, match=r"^gain "):
            check("gain", value)


def test_an_array_is_a_private_contiguous_float_copy():
    given = np.arange(6).reshape(2, 3).T
    result = checks.array("M", given)
    assert_array_equal(result, given)
    assert (result.dtype, result.flags.c_contiguous, result.flags.writeable) == (float, True, False)
    assert given.flags.writeable


def test_masked_entries_are_lost_values():
    given = np.ma.array([1, 2], mask=[False, True])
    assert_array_equal(checks.array("y", given, nan=True), [1, np.nan])
    with pytest.raises(ValueError, match="NaN"):
        checks.array("y", given)


def test_only_a_scalar_fills_a_vector():
    assert checks.vector("x0", 2, 3).tolist() == [2, 2, 2]
    with pytest.raises(ValueError, match="one number or 3, but has 1"):
        checks.vector("x0", [2], 3)


@pytest.mark.parametrize("given", [2, [2, 2], [[2, 0], [0, 2]]])
def test_each_form_of_covariance(given):
    assert checks.square("Q", given, 2).tolist() == [[2, 0], [0, 2]]


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("M", "message"),
    [
        ([[1, 10], [0, 1]], "not symmetric"),
        ([[1, 1.001], [1.001, 1]], "semidefinite"),
        ([[1e12, 0, 0], [0, 1e-6, 2e-6], [0, 2e-6, 1e-6]], "semidefinite"),
    ],
)
def test_a_bad_covariance_is_refused_at_any_scale(M, message, scale):
    with pytest.raises(ValueError, match=message):
        checks.covariance("Q", scale * np.array(M))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_rounding_in_a_singular_covariance_is_forgiven(scale):
    G = np.random.default_rng(0).normal(size=(6, 2))
    Q = checks.covariance("Q", G @ np.diag([0.3, 0.7]) @ G.T * scale)
    assert_array_equal(Q, Q.T)


def test_a_choice_lists_its_options():
    assert checks.choice("method", "zoh", ["euler", "zoh"]) == "zoh"
    with pytest.raises(ValueError, match="one of 'euler', 'zoh', not 'z'"):
        checks.choice("method", "z", iter(["euler", "zoh"]))


def test_periods_are_compared_but_for_rounding():
    assert checks.same_time(0.1 * 3, 0.3)
    assert not checks.same_time(1e-12, 2e-12)


@pytest.mark.parametrize(
    ("known", "hint"),
    [(["plant"], "Did you mean 'plant'?"), (["x"], "Choose from 'x'."), ([], "There are none.")],
)
def test_suggestions(known, hint):
    assert checks.suggest("plnt", known) == hint


def test_the_memory_is_known_where_there_is_no_sysconf(monkeypatch):
    installed = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf", raising=False)
    memory._available.cache_clear()
    with pytest.raises(ValueError, match="would take"):
        memory.require_room("It", installed, "")
