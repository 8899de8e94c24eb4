"""Sums, products, functions and comparisons."""

import math
import re
from functools import reduce
from typing import Any

import numpy as np

from gridloop.simulink.matlab.functions import TEMPLATES
from gridloop.simulink.matlab.parsing import Tree
from gridloop.simulink.matlab.values import Value, apply, negated, require_small
from gridloop.simulink.rules.context import Context, Refused, Shape, Signal
from gridloop.simulink.rules.table import rule
from gridloop.simulink.scopes import parsed

_ALL = "CollapseMode=All dimensions"
# As in Simulink, a multiple but for rounding has no remainder.
_UNEVEN = "(np.abs({0} / {1} - np.rint({0} / {1})) > 3e-16 * np.abs({0} / {1}))"
_REMAINDERS = {"mod": "np.mod({0}, {1}) * " + _UNEVEN, "rem": "np.fmod({0}, {1}) * " + _UNEVEN}
_MATH = {
    **{name: f"np.{name}(u)" for name in ["exp", "log", "log10", "square", "sqrt"]},
    **{"10^u": "10.0**u", "magnitude^2": "np.square(u)", "reciprocal": "1 / u", "conj": "1.0 * u"},
    **{"signedSqrt": "np.sign(u) * np.sqrt(np.abs(u))", "rSqrt": "1 / np.sqrt(u)"},
    **{"hypot": "np.hypot(u1, u2)"},
    **{name: text.format("u1", "u2") for name, text in _REMAINDERS.items()},
    **{"atan2": "np.arctan2(u1, u2)"},
    **{
        name: f"np.{name}(u)"
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil"]
    },
    **{f"a{name}": f"np.arc{name}(u)" for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    "pow": "np.abs(u1) ** u2 * np.where((u1 < 0) & (u2 % 2 != 0), -1.0, 1.0)",
    **{"fix": "np.trunc(u)", "round": "np.trunc(u + np.copysign(0.5, u))"},
}
_RELATIONS = ">", "<", "<=", ">=", "~=", "=="


def _signs(c: Context, both: str) -> str:
    signs = re.sub(r"[|\s']", "", c.settings["Inputs"])
    return signs if signs and set(signs) <= set(both) else both[0] * c.whole("Inputs")[0]


@rule("Sum", "Inputs=++", only=_ALL, idle="CollapseDim")
def sum_(c: Context) -> Signal:
    signs = _signs(c, "+-")
    if len(signs) == 1 < c.u.size:
        return c.block("Gain({})", _row(f"{signs}1", c.u.size), c.u, shape=(1,))
    return c.add(signs, *c.inputs(len(signs)))


def _row(number: str, size: int) -> Value:
    return Value(np.full((1, size), float(number)), f"[[{number.lstrip('+')}] * {size}]")


def as_matrix(K: Value) -> Value:
    """Two dimensions, also for a row."""
    if np.ndim(K.data) == 2:
        return K
    listed = K.code is None or K.code.startswith("[")
    code = None if K.code is None else f"[{K.code}]" if listed else f"np.atleast_2d({K.code})"
    return Value(K.matrix, code, live=K.live, fixed=K.fixed)


@rule("Gain", "Gain=1; Multiplication=Element-wise(K.*u)")
def gain(c: Context) -> Signal:
    K, u = c["Gain"], c.u
    mode = c.choice("Multiplication", "Element-wise*", "Matrix(K*u)*", "Matrix(u*K)")
    if mode == 0 or K.is_scalar:
        return c.gain(K, u)
    (rows, columns), vector = K.matrix.shape, len(u.shape) == 1
    inner, outer = (columns, rows) if mode == 1 else (rows, columns)
    if vector and (u.size in (1, inner) or inner > 1):
        K = K if mode == 1 else apply("np.atleast_2d({}).T", K)
        return c.block("Gain({})", as_matrix(K), c.spread(u, inner), shape=(outer,))
    have = u.shape if not vector else (1, u.size) if mode == 1 else (u.size, 1)
    if have[mode - 1] != inner and min(have) == 1:  # a vector that stands the other way
        have = have[::-1]
    c.require(have[mode - 1] == inner, f"A gain of {rows}x{columns} does not fit {u.shape}.")
    other = have[2 - mode]
    require_small(K.size, other, other)
    template = (
        f"np.kron({{}}, np.eye({other}))"
        if mode == 1
        else f"np.kron(np.eye({other}), np.atleast_2d({{}}).T)"
    )
    shape = (outer, other) if mode == 1 else (other, outer)
    return c.block("Gain({})", as_matrix(apply(template, K)), u, shape=shape)


@rule("/Slider Gain", "gain=1", idle="low|high")
def slider_gain(c: Context) -> Signal:
    return c.gain(c["gain"], c.u)


@rule("Bias", "Bias=0")
def bias(c: Context) -> Signal:
    return c.add("++", c.u, c.each("Constant({})", c["Bias"]))


@rule("UnaryMinus")
def minus(c: Context) -> Signal:
    return c.gain(-1, c.u)


@rule("Product", "Inputs=2; Multiplication=Element-wise(.*)", only=_ALL, idle="CollapseDim")
def product(c: Context) -> Signal:
    signs = _signs(c, "*/")
    factors = c.inputs(len(signs))
    if c.choice("Multiplication", "Element-wise*", "Matrix*") and any(u.size > 1 for u in factors):
        pairs = zip(signs, factors, strict=True)
        factors = [u if sign == "*" else _inverse(c, u) for sign, u in pairs]
        return reduce(lambda left, right: _times(c, left, right), factors)
    if len(signs) == 1 < c.u.size:
        body = "np.prod(u)" if signs == "*" else "1 / np.prod(u)"
        return c.block(f"Function(lambda u: {body}, size=1)", c.u, shape=(1,))
    return c.each(f'Product("{signs}")', *factors)


def _inverse(c: Context, u: Signal) -> Signal:
    if u.size == 1:
        return c.each('Product("/")', u)
    n = math.isqrt(u.size)
    c.require(u.shape == (n, n), f"A signal of shape {u.shape} has no inverse.")
    return c.block(f"Function(lambda u: np.linalg.inv(u.copy().reshape({n}, {n})).flatten())", u)


def _times(c: Context, left: Signal, right: Signal) -> Signal:
    """A vector stands whichever way fits."""
    if 1 in (left.size, right.size):
        return c.each('Product("**")', left, right)
    for first in _matrices(left.shape)[::-1]:
        for second in _matrices(right.shape):
            if first[1] == second[0]:
                a, b = f"u1.copy().reshape{first}", f"u2.copy().reshape{second}"
                size, plain = first[0] * second[1], len(left.shape) == 1 or len(right.shape) == 1
                shape = (size,) if plain and 1 in (first[0], second[1]) else (first[0], second[1])
                template = f"Function(lambda u1, u2: ({a} @ {b}).ravel(), size={size})"
                return c.block(template, left, right, shape=shape)
    c.require(False, f"Signals of shapes {left.shape} and {right.shape} cannot be multiplied.")
    return Signal((left.shape[0], right.shape[-1]), -1)


def _matrices(shape: Shape) -> list[Shape]:
    return [shape] if len(shape) == 2 else [(shape[0], 1), (1, shape[0])]


@rule("DotProduct")
def dot_product(c: Context) -> Signal:
    terms = c.each('Product("**")', *c.inputs(2))
    return c.block("Gain({})", _row("1", terms.size), terms, shape=(1,))


@rule("Abs")
def absolute(c: Context) -> Signal:
    return c.function("np.abs(u)", c.u)


@rule("Signum")
def sign(c: Context) -> Signal:
    return c.function("np.sign(u)", c.u)


_METHODS = "Algorithm.*|.*Iterations|InterpMethod|NumberOfDataPoints|SignedPower"


@rule("Math", "Operator=exp", idle=_METHODS)
@rule("Sqrt", "Operator=sqrt", idle=_METHODS)
@rule("Rounding", "Operator=floor")
@rule(
    "Trigonometry", "Operator=sin", only="ApproximationMethod=None; AngleUnit=radian", idle=_METHODS
)
def math_function(c: Context) -> Signal | list[Signal]:
    names = [*_MATH, "transpose", "hermitian", "sincos"]
    name = names[c.choice("Operator", *names)]
    if name == "sincos":
        return [c.function(_MATH[part], c.u) for part in ("sin", "cos")]
    if name not in _MATH:
        rows, columns = _matrices(c.u.shape)[0]
        order = np.arange(c.u.size).reshape(rows, columns).T.ravel()
        return c.block("Select({})", order, c.u, shape=(columns, rows))
    body = _MATH["signedSqrt" if (name, c.node.type) == ("sqrt", "Math") else name]
    return c.function(body, *c.inputs(2 if "u2" in body else 1))


@rule("/Polar to Cartesian")
def polar(c: Context) -> list[Signal]:
    return [c.function(f"u1 * np.{part}(u2)", *c.inputs(2)) for part in ("cos", "sin")]


def _extreme(c: Context, name: str, inputs: list[Signal]) -> Signal:
    if len(inputs) == 1:
        return c.block(f"Function(lambda u: np.{name}(u), size=1)", *inputs, shape=(1,))
    return reduce(lambda a, b: c.function(f"np.{name}imum(u1, u2)", a, b), inputs)


@rule("MinMax", "Function=min; Inputs=1")
def min_max(c: Context) -> Signal:
    name = ["min", "max"][c.choice("Function", "min", "max")]
    return _extreme(c, name, c.inputs(c.whole("Inputs")[0]))


@rule(
    "/Maximum, /Minimum",
    "fcn=Value and Index; indexBase=One; operateOver=Each column",
    only="roiEnable=off; InputProcessing=Columns*|Elements*|Inherited*",
    idle="reset|Dimension|operation|roi.*|additionalParams|allowOverrides|accum.*|prodOutput.*|.*Mode",
)
def maximum(c: Context) -> list[Signal]:
    name, mode = c.node.type[-7:-4].lower(), c.choice("fcn", "Value", "Index", "Value and Index")
    whole = c.choice("operateOver", "Each column", "Entire input")
    c.require(whole or c.u.size == c.u.shape[0], "It takes only a vector, or the entire input.")
    first = c.choice("indexBase", "Zero", "One")
    index = c.block(f"Function(lambda u: np.arg{name}(u) + {first}, size=1)", c.u, shape=(1,))
    return [[_extreme(c, name, [c.u])], [index], [_extreme(c, name, [c.u]), index]][mode]


def choose(c: Context, relation: str, u: Signal, level: Value, yes: Signal, no: Signal) -> Signal:
    """`yes` where u is so related to the level. A Switch lets the solver find the instant."""
    if relation in ("==", "~="):
        u, level = c.function("np.abs(u - {0:2})", level, u), Value(0.0)
    elif relation in ("<", ">="):
        u, level = c.gain(-1, u), negated(level)
    yes, no = (no, yes) if "=" in relation and relation != "~=" else (yes, no)
    return c.each("Switch({})", level, yes, no, u)


def _compare(c: Context, key: str, u: Signal, level: Value) -> Signal:
    relation = _RELATIONS[c.choice(key, *_RELATIONS)]
    return choose(c, relation, u, level, c.block("Constant(1)"), c.block("Constant(0)"))


@rule("RelationalOperator", "Operator=>=", idle=".*DataType.*")
def relational(c: Context) -> Signal:
    return _compare(c, "Operator", c.add("+-", *c.inputs(2)), Value(0.0))


@rule("/Compare To Constant, /Compare To Zero", "relop=<=; const=0", idle=".*DataType.*")
def compare_to_constant(c: Context) -> Signal:
    return _compare(c, "relop", c.u, c["const"])


@rule("Logic", "Operator=AND; Inputs=2", idle="AllPortsSameDT|.*DataType.*")
def logic(c: Context) -> Signal:
    tests = {"AND": "== {}", "NAND": "< {}", "OR": "> 0", "NOR": "== 0"}
    tests |= {"XOR": "% 2 == 1", "NXOR": "% 2 == 0"}
    if (chosen := c.choice("Operator", *tests, "NOT")) == len(tests):
        return c.function("1.0 * (u == 0)", c.u)
    true = [c.function("1.0 * (u != 0)", u) for u in c.inputs(c.whole("Inputs")[0])]
    if len(true) == 1:
        count, total = c.u.size, c.block("Gain({})", _row("1", c.u.size), *true, shape=(1,))
    else:
        count, total = len(true), c.add("+" * len(true), *true)
    return c.function(f"1.0 * (u {list(tests.values())[chosen].format(count)})", total)


@rule("Fcn", "Expr=sin(u[1])", aliases="Expression=Expr")
def fcn(c: Context) -> Signal:
    values: list[Value] = []
    try:
        tree = parsed(re.sub(r"\s*\[", "(", c.settings["Expr"]).replace("]", ")"))
        body = _translated(c, tree, values, 0)
    except RecursionError:
        raise Refused("Its expression is too long. Split it over several blocks.") from None
    return c.block(f"Function(lambda u: {body}, size=1)", *values, c.u, shape=(1,))


_IN_FCN = TEMPLATES | {"fabs": "np.abs({})", "ln": "np.log({})", "sgn": "np.sign({})"}
_IN_FCN |= {"pow": "np.power({}, {})", "power": "np.power({}, {})"}
_OPERATORS: dict[str, tuple[Any, ...]] = {  # each with its level, and those that its operands need
    **{sign: (f"{{}} {sign} {{}}", 1, 1, 2) for sign in "+-"},
    **{sign: (f"{{}} {sign} {{}}", 2, 2, 3) for sign in "*/"},
    **{sign: (f"1.0 * ({{}} {sign} {{}})", 2, 1, 1) for sign in ("<", "<=", ">", ">=", "==", "!=")},
    **{"~=": ("1.0 * ({} != {})", 2, 1, 1), "^": ("{} ** {}", 4, 5, 3), "minus": ("-{}", 3, 4)},
    **{
        "&&": ("1.0 * ({} != 0 and {} != 0)", 2, 1, 1),
        "||": ("1.0 * ({} != 0 or {} != 0)", 2, 1, 1),
    },
    "not": ("1.0 * ({} == 0)", 2, 1),
}


def _translated(c: Context, tree: Tree, values: list[Value], level: int) -> str:
    """A template. Whatever does not depend on u becomes one of the `values`."""
    head, given = (tree.parts[0].detail, tree.parts[1:]) if tree.kind == "call" else (None, ())
    if head == "u" or (tree.kind, tree.detail) == ("name", "u"):
        index = c.fix(c.evaluated("Expr", given[0])) if given else 1.0
        if len(given) > 1 or not isinstance(index, float) or not 1 <= index < 1e6 or index % 1:
            raise Refused("An index of u must be one whole number from 1.")
        c.require(index <= c.u.size, f"It reads u({index:g}) of an input of size {c.u.size}.")
        return f"u[{int(index) - 1}]"
    if "u" not in tree.names() and not {"fabs", "ln", "sgn", "pow"} & set(tree.names()):
        values.append(c.evaluated("Expr", tree))
        if not isinstance(values[-1].data, float):
            raise Refused("Each term of its expression must be one real number.")
        return f"{{{len(values) - 1}:{level}}}"
    if head in _REMAINDERS and len(given) == 2:
        text = _REMAINDERS[head].format(*(_translated(c, part, values, 3) for part in given))
        if len(text) < 10_000:  # nested ones grow fourfold
            return f"({text})"
    if head in _IN_FCN and _IN_FCN[head].count("{}") == len(given):
        return _IN_FCN[head].format(*(_translated(c, part, values, 0) for part in given))
    if tree.kind not in _OPERATORS:
        raise Refused(f"Its expression {c.settings['Expr'][:80]!r} is not understood. Simplify it.")
    template, own, *needed = _OPERATORS[tree.kind]
    pairs = zip(tree.parts, needed, strict=True)
    text = str(template).format(*(_translated(c, part, values, int(n)) for part, n in pairs))
    return f"({text})" if int(own) < level else text
