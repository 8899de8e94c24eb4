"""Linear systems, and the functions of the Control System Toolbox that design with them."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.matlab.values import Unreadable, Value, is_numeric

_HIGHEST_ORDER = 500


class Fraction(NamedTuple):
    """A transfer function with one input and one output. `Ts` is 0 in continuous time."""

    num: Array
    den: Array
    Ts: float


class States(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array
    Ts: float


System = Fraction | States


def field(system: System, name: str) -> Any:
    """MATLAB chooses its own states for a transfer function, so that has no A here."""
    name = name.lower()
    if name == "ts":
        return system.Ts
    if isinstance(system, States) and name in ("a", "b", "c", "d"):
        return getattr(system, name.upper())
    if isinstance(system, Fraction) and name in ("num", "numerator", "den", "denominator"):
        return [_padded(system)[name[0] == "d"]]
    raise Unreadable(f"the field {name!r} of such a system is not supported")


def combine(sign: str, left: Any, right: Any) -> Fraction:
    Ts = max(side.Ts for side in (left, right) if isinstance(side, System))
    if any(isinstance(side, System) and side.Ts != Ts for side in (left, right)):
        raise Unreadable("the two systems have different sample times")
    (a, b, _), (c, d, _) = _fraction(left), _fraction(right)
    if sign == "^" and isinstance(right, float) and right % 1 == 0 and abs(right) < 50:
        a, b = (reduce(np.convolve, [p] * int(abs(right)), np.ones(1)) for p in (a, b))
        return tf(*((a, b) if right > 0 else (b, a)), Ts)
    if sign in ("+", "-"):
        c = c if sign == "+" else -c
        return tf(np.polyadd(np.convolve(a, d), np.convolve(c, b)), np.convolve(b, d), Ts)
    if sign in ("*", "/"):
        c, d = (c, d) if sign == "*" else (d, c)
        return tf(np.convolve(a, c), np.convolve(b, d), Ts)
    raise Unreadable(f"{sign} is not supported for such systems")


def tf(num: Any, den: Any = None, Ts: float = 0.0) -> Fraction:
    if isinstance(num, str) and num in ("s", "z"):
        return tf(np.array([1.0, 0.0]), 1.0, 0.0 if num == "s" else float(den or -1))
    if den is None:
        return _fraction(num)
    num, den = (np.trim_zeros(_vector(p), "f") for p in (num, den))
    if not 0 < len(den) <= _HIGHEST_ORDER >= len(num):
        raise Unreadable(f"a transfer function needs an order from 0 to {_HIGHEST_ORDER}")
    return Fraction(num if len(num) else np.zeros(1), den, float(Ts))


def ss(A: Any, B: Any = None, C: Any = None, D: Any = None, Ts: float = 0.0) -> System:
    if B is None:
        return A if isinstance(A, System) else tf(A)
    A, B, C, D = map(_matrix, (A, B, C, D))
    B = B.T if len(B) == 1 and B.shape[1] == len(A) else B
    D = D if D.any() else np.zeros((len(C), B.shape[1]))
    if not A.shape == (len(B), C.shape[1]) == A.T.shape or D.shape != (len(C), B.shape[1]):
        raise Unreadable("the sizes of A, B, C and D do not fit")
    return States(A, B, C, D, float(Ts))


def c2d(system: Any, *rest: Any) -> Any:
    from scipy.signal import cont2discrete

    if is_numeric(system):
        return tuple(c2d(ss(system, rest[0], np.eye(len(_matrix(system))), 0.0), rest[1])[0][:2])
    Ts, method = (*rest, "zoh")[:2]
    method = {"zoh": "zoh", "foh": "foh", "tustin": "bilinear"}.get(method, "")
    if not method or system.Ts or len(rest) > 2 or (method != "zoh" and len(system) == 5):
        raise Unreadable("c2d is supported with zoh, and for transfer functions with foh or tustin")
    found = cont2discrete(tuple(system[:-1]), Ts, method)
    return (tf(*found) if isinstance(system, Fraction) else States(*found),)


def _regulator(discrete: bool, A: Any, *rest: Any) -> tuple[Array, Array, Array]:
    from scipy import linalg

    if isinstance(A, States):
        return _regulator(bool(A.Ts), A.A, A.B, *rest)
    A, B, Q, R, *cross = map(_matrix, (A, *rest))
    B = B.T if len(B) == 1 and B.shape[1] == len(A) else B
    (N,) = cross or [np.zeros(B.shape)]
    Q, R = (
        M * np.eye(n) if M.size == 1 else (M + M.T) / 2 for M, n in ((Q, len(A)), (R, len(B.T)))
    )
    if discrete:
        S = linalg.solve_discrete_are(A, B, Q, R, s=N)
        K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A + N.T)
    else:
        S = linalg.solve_continuous_are(A, B, Q, R, s=N)
        K = np.linalg.solve(R, B.T @ S + N.T)
    return K, S, np.linalg.eigvals(A - B @ K)[:, None]


def _lqe(A: Any, G: Any, C: Any, Q: Any, R: Any) -> tuple[Array, Array, Array]:
    A, G, C, Q = map(_matrix, (A, G, C, Q))
    L, P, poles = _regulator(False, A.T, C.T, G @ Q @ G.T, R)
    return L.T, P, poles


def _place(A: Any, B: Any, poles: Any) -> Array:
    from scipy.signal import place_poles

    A, B = _matrix(A), _matrix(B).reshape(len(_matrix(A)), -1)
    return np.asarray(
        place_poles(A, B, _vector(poles), "KNV0" if np.isrealobj(poles) else "YT").gain_matrix
    )


def _acker(A: Any, B: Any, poles: Any) -> Array:
    A, polynomial = _matrix(A), np.poly(_vector(poles)).real
    wanted = reduce(lambda M, c: M @ A + c * np.eye(len(A)), polynomial, np.zeros(A.shape))
    return np.asarray(np.linalg.solve(_ctrb(A, B), wanted)[-1])


def _ctrb(A: Any, B: Any = None) -> Array:
    A, B = A[:2] if B is None else (_matrix(A), _matrix(B))
    return np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(len(A))])


def _obsv(A: Any, C: Any = None) -> Array:
    A, C = (A.A, A.C) if C is None else (_matrix(A), _matrix(C))
    return _ctrb(A.T, C.T).T


def _feedback(G: Any, H: Any, sign: float = -1.0) -> Fraction:
    loop, G, H = combine("*", G, H), _fraction(G), _fraction(H)
    return tf(np.convolve(G.num, H.den), np.polyadd(loop.den, -sign * loop.num), loop.Ts)


def _tfdata(system: System, form: str = "") -> tuple[Any, ...]:
    pair = _padded(_fraction(system))
    return (*(pair if form.lower() == "v" else ([p] for p in pair)), system.Ts)


def _ss2tf(*matrices: Any) -> tuple[Array, Array]:
    from scipy.signal import ss2tf

    chosen = int(matrices[4]) - 1 if len(matrices) == 5 else 0
    return tuple(ss2tf(*ss(*matrices[:4])[:4], input=chosen))


def _tf2ss(num: Any, den: Any) -> tuple[Array, ...]:
    from scipy.signal import tf2ss

    return tuple(tf2ss(*tf(num, den)[:2]))


def _fraction(data: Any) -> Fraction:
    if isinstance(data, States) and data.D.size == 1:
        return tf(*_ss2tf(*data[:4]), data.Ts)
    if not isinstance(data, Fraction | float):
        raise Unreadable("this is supported only for systems with one input and one output")
    return data if isinstance(data, Fraction) else tf(data, 1.0)


def _padded(system: Fraction) -> list[Array]:
    longest = max(len(system.num), len(system.den))
    return [np.pad(p, (longest - len(p), 0)) for p in (system.num, system.den)]


def _matrix(data: Any) -> Array:
    return Value(data).matrix


def _vector(data: Any) -> Array:
    if min(_matrix(data).shape) > 1:
        raise Unreadable("a vector is needed here, not a matrix")
    return _matrix(data).ravel()


# A function with several results, or whose result is a system, returns a plain tuple of them.
DESIGNS: dict[str, Callable[..., Any]] = {
    "tf": lambda *given: (tf(*given),),
    "ss": lambda *given: (ss(*given),),
    "zpk": lambda z, p, k, Ts=0.0: (tf(k * np.poly(_vector(z)), np.poly(_vector(p)), Ts),),
    "c2d": c2d,
    "feedback": lambda *given: (_feedback(*given),),
    "series": lambda G, H: (combine("*", G, H),),
    "parallel": lambda G, H: (combine("+", G, H),),
    "tfdata": _tfdata,
    "ssdata": lambda system: tuple(field(system, name) for name in ("a", "b", "c", "d", "ts")),
    "ss2tf": _ss2tf,
    "tf2ss": _tf2ss,
    "pole": lambda G: (np.roots(G.den) if len(G) == 3 else np.linalg.eigvals(G.A))[:, None],
    "lqr": lambda *given: _regulator(False, *given),
    "dlqr": lambda *given: _regulator(True, *given),
    "lqe": _lqe,
    "place": _place,
    "acker": _acker,
    "ctrb": _ctrb,
    "obsv": _obsv,
}
