"""Expressions and scripts, against values worked by hand and python-control."""

import control
import numpy as np
import pytest
from scipy.io import savemat

from gridloop import simulink
from simulink_files import B, write

A, U = np.array([[0, 1], [-2, -3]]), np.array([[0], [1]])
GIVEN = {"A": A, "B": U, "k": [1, 2, 3], "p": {"gain": 4}}
VALUES = {
    "[1 -2]": [1, -2], "[1 - 2]": -1, "[1 , - 2 (3)]": [1, -2, 3], "-2^2": -4, "2^-1^2": 0.25,
    "1./[2 4]": [0.5, 0.25], "[0 5].'": [0, 5], "k(end:-1:2)": [3, 2], "k(2)*p.gain": 8,
    "A(:,2)'*B": -3, "A(2)": -2, "A(:)": [0, -2, 1, -3], "k'*k(1:2)": [1, 2, 2, 4, 3, 6],
    "[A B; k]": [0, 1, 0, -2, -3, 1, 1, 2, 3], "A\\B": [-0.5, 0], "A^2": (A @ A).ravel(),
    "k.^2/2": [0.5, 2, 4.5], "0:0.1:0.3": [0, 0.1, 0.2, 0.3], "round(-2.5)": -3, "1/(1/0)": 0,
    "[mod(1, 0.1) rem(0.6, 0.2) mod(2, 0) mod(-1, 3)]": [0, 0, 2, 2], "linspace(0, 1, 1)": 1,
    "--k(1)": 1, "sum(A)": [-2, -2], "max(k, 2)": [2, 2, 3], "conv([1 1], [1 2])": [1, 3, 2],
    "lqr(A, B, eye(2), 1)": control.lqr(A, U, np.eye(2), 1)[0].ravel(),
    "dlqr(A, B, eye(2), 1)": control.dlqr(A, U, np.eye(2), 1)[0].ravel(),
    "place(A, B, [-1+2i -1-2i])": [3, -1], "acker(A, B, [-2 -2])": [2, 1],
}  # fmt: skip


def value(folder, text, variables=None, **callbacks):
    model = simulink.load(write(folder, {"c": B("Constant", Value=text)}, **callbacks), variables)
    exec(model.to_python(), names := {})
    np.testing.assert_array_equal(names["diagram"]()["c"].value, model.diagram["c"].value)
    return np.ravel(model.diagram["c"].value)


def after(folder, code):
    (folder / "setup.m").write_text(code)
    return value(folder, "x", [{"x": 9}, folder / "setup.m"])


@pytest.mark.parametrize("text", VALUES)
def test_an_expression(tmp_path, text):
    np.testing.assert_allclose(value(tmp_path, text, GIVEN), VALUES[text], atol=1e-12)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("clear all; clc\nx = [1 ... more\n 2]; x(4) = 3; % x = 0\nplot(x, 'x = 1')", [1, 2, 0, 3]),
        ("s = tf('s'); G = feedback(2/(s+1), 1); x = G.Denominator{1,1};", [1, 3]),
        ("d = c2d(ss(-1, 1, 1, 0), 2); x = d.A;", np.exp(-2)),
        ("p.a = 2; p.b = foo(1); [~, n] = size([1 2 3]); x = p.a * n;", 6),
        ("x = 1; if y, z = 2; end\nreturn\nx = 2", 1),
    ],
)
def test_a_script(tmp_path, code, expected):
    np.testing.assert_allclose(after(tmp_path, code), expected)


@pytest.mark.parametrize(
    "code",
    [
        "x = foo(2)", "[y, x] = foo(2)", "x(2) = rand", "if y, x = 2; end", "if (y) x = 2; end",
        "for x = 1:3\nend", "for i = 1:2, x = x + 1; end", "load other", "other", "eval('x=2')",
        "if y, return, end\nx = 2", "y = foo(1); x = y", "global x", "x += 1", "x = zeros(1e9)",
        "x = tf(1, [1 1]); set(x, 'InputDelay', 1)",
        "try, load other, end", "x = 1:1e12", "x = " + "(" * 999 + "1" + ")" * 999,
    ],
    ids=lambda code: code[:30],
)  # fmt: skip
def test_what_is_not_understood_is_never_stale(tmp_path, code):
    with pytest.raises(ValueError, match="The variable x is unknown, as setup.m, line"):
        after(tmp_path, code)


def test_files_beside_a_script_are_read_with_their_orientation(tmp_path):
    savemat(tmp_path / "data.mat", {"column": [[1], [2]], "p": {"row": [3, 4]}})
    (tmp_path / "second.m").write_text("load data")
    assert after(tmp_path, "second\nx = p.row * column") == 11


def test_the_users_variables_win_and_the_callbacks_follow_them(tmp_path):
    callbacks = {"PreLoadFcn": "a = 1; b = 2 * a;", "InitFcn": "a = 3; c = a + b;"}
    assert value(tmp_path, "c", **callbacks) == 5
    assert value(tmp_path, "c", [{"a": 7}, {"a": 10}], **callbacks) == 30
