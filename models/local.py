"""What one bus knows: its own circuit, and nothing of the network."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel


@dataclass(frozen=True, eq=False, repr=False)
class LocalModel:
    """dx/dt = A x + B u + N J and y = C x + D J, in continuous time.

    J is the total current that the lines bring to the bus, with a column of N for each phase.
    B is None without inputs, and a scalar D fills its matrix. The rest is as in `LinearModel`.

    >>> LocalModel(A=-2, B=1, C=1, N=1, states=["v"], units="V")
    LocalModel(1 states, 1 inputs, 1 outputs, 1 currents)
    """

    A: Any
    B: Any
    C: Any
    N: Any
    D: Any = 0
    _: KW_ONLY
    states: Any = None
    units: Any = None

    def __post_init__(self) -> None:
        own = LinearModel(self.A, self.B, self.C, states=self.states, units=self.units)
        N, D = np.atleast_1d(checks.array("N", self.N)), checks.array("D", self.D)
        if len(N) != len(own.A):
            raise ValueError(
                f"N must have {len(own.A)} rows, one for each state, not shape {np.shape(self.N)}"
            )
        N = N.reshape(len(N), -1)
        shape = len(own.C), N.shape[1]
        if D.ndim and D.shape != shape and not (1 in shape and D.shape == (max(shape),)):
            raise ValueError(
                f"D must have a row for each reading and a column for each current: shape {shape}, "
                f"not {D.shape}"
            )
        D = D.reshape(shape) if D.ndim else checks.frozen(np.full(shape, D))
        vars(self).update(A=own.A, B=own.B, C=own.C, N=N, D=D, states=own.states, units=own.units)

    def __repr__(self) -> str:
        (n, m), (p, q) = self.B.shape, self.D.shape
        return f"LocalModel({n} states, {m} inputs, {p} outputs, {q} currents)"


def as_local_model(name: str, value: Any) -> LocalModel:
    if not isinstance(value, LocalModel):
        raise ValueError(
            f"{name} must be a LocalModel, not a {type(value).__name__}; "
            "build one with models.LocalModel(A, B, C, N, D)"
        )
    return value
