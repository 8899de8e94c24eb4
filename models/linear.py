"""The discrete linear model that plants, filters and controllers share."""

import contextlib
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.models import foreign, sampling


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """x(k+1) = A x + B u + n, with n ~ N(0, Q), measured through C every `dt` seconds.

    Without B the model has no inputs. C is I by default. A vector B is one column and a vector C
    one row. `states` names the states, and `units` gives one unit for all or one for each.

    >>> LinearModel([[1, 0.1], [0, 1]], B=[0, 0.1], dt=0.1, states=["angle", "speed"])
    LinearModel(2 states, 1 inputs, 2 outputs, dt=0.1)
    """

    A: Any
    B: Any = None
    C: Any = None
    Q: Any = 0
    dt: float = 1.0
    _: KW_ONLY
    states: Any = None
    units: Any = None

    def __post_init__(self) -> None:
        A = np.atleast_2d(checks.array("A", self.A))
        n = len(A)
        if A.shape != (n, n):
            raise ValueError(f"A must be square, not of shape {np.shape(self.A)}")
        states = [f"x{i + 1}" for i in range(n)] if self.states is None else self.states
        units = [self.units or ""] * n if isinstance(self.units, str | None) else self.units
        vars(self).update(
            A=A,
            B=_input_matrix(self.B, n),
            C=_output_matrix(self.C, n),
            Q=checks.square("Q", self.Q, n),
            dt=self.dt
            if isinstance(self.dt, foreign.AnyPeriod)
            else checks.positive("dt", self.dt),
            states=_labels("states", states, n),
            units=_labels("units", units, n),
        )

    @classmethod
    def from_continuous(
        cls,
        A: Any,
        B: Any = None,
        C: Any = None,
        Q: Any = 0,
        *,
        dt: float,
        method: Literal["zoh", "euler"] = "zoh",
        states: Any = None,
        units: Any = None,
    ) -> "LinearModel":
        """Sample dx/dt = A x + B u + w, where w is white noise of spectral density Q.

        "zoh" is exact for an input that is held between steps, however stiff the plant. "euler"
        gives I + A dt, B dt and Q dt, and warns if that makes a stable mode unstable.

        >>> models.LinearModel.from_continuous(A=-1, B=1, dt=np.log(2)).A
        array([[0.5]])
        """
        rule = sampling.RULES[checks.choice("method", method, sampling.RULES)]
        given = cls(A, B, C, Q, dt, states=states, units=units)
        A, B, Q = rule(given.A, given.B, given.Q, given.dt)
        return cls(A, B, given.C, Q, dt, states=given.states, units=given.units)

    @classmethod
    def from_system(cls, system: Any, Q: Any = 0) -> "LinearModel":
        """A discrete python-control or scipy.signal system, with the process noise it lacks."""
        return cls(**foreign.matrices("system", system), Q=Q)

    def equilibrium(self, u: Any) -> checks.Array:
        """The x for which x = A x + B u. A scalar u applies to every input."""
        u, identity = checks.vector("u", u, self.B.shape[1]), np.eye(len(self.A))
        with contextlib.suppress(np.linalg.LinAlgError):
            # A condition number that the units of the states do not change.
            sensitivity = abs(np.linalg.inv(identity - self.A)) @ (identity + abs(self.A))
            if abs(np.linalg.eigvals(sensitivity)).max() < 1e14:
                return np.linalg.solve(identity - self.A, self.B @ u)
        raise ValueError(
            "The model has no single equilibrium: A has a mode at 1, such as an integrator. "
            "Close the loop first, with A + B F in place of A."
        )

    def __repr__(self) -> str:
        n, m = self.B.shape
        return f"LinearModel({n} states, {m} inputs, {len(self.C)} outputs, dt={self.dt:g})"


def as_model(name: str, value: Any) -> LinearModel:
    """The check for every argument that takes a model."""
    return value if isinstance(value, LinearModel) else LinearModel(**foreign.matrices(name, value))


def _input_matrix(value: Any, n: int) -> checks.Array:
    if value is None or getattr(value, "shape", None) == (n, 0):
        return checks.frozen(np.zeros((n, 0)))
    B = checks.array("B", value)
    if B.ndim == 0:
        return checks.frozen(B * np.eye(n))
    if len(B) != n:
        raise ValueError(f"B must have {n} rows, one for each state, not shape {B.shape}")
    return B.reshape(n, -1)


def _output_matrix(value: Any, n: int) -> checks.Array:
    C = checks.array("C", 1 if value is None else value)
    if C.ndim == 0:
        return checks.frozen(C * np.eye(n))
    if C.shape[-1] != n:
        raise ValueError(f"C must have {n} columns, one for each state, not shape {C.shape}")
    return C.reshape(-1, n)


def _labels(name: str, value: Any, n: int) -> tuple[str, ...]:
    labels = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if len(labels) != n or not all(isinstance(label, str) for label in labels):
        raise ValueError(f"{name} must be {n} strings, one for each state, not {value!r}")
    return tuple(map(str, labels))
