"""Systems of python-control and scipy.signal. Neither library is imported unless its user did."""

from typing import Any

import numpy as np

from gridloop import checks


class AnyPeriod(float):
    """The `dt` of a system that says only that it is discrete. It fits a block of any period."""


def library_of(value: Any) -> str | None:
    for base in type(value).__mro__:
        if (base.__module__.partition(".")[0], base.__name__) in _BASES:
            return base.__module__.partition(".")[0]
    return None


_BASES = ("control", "LTI"), ("scipy", "LinearTimeInvariant")


def matrices(name: str, system: Any) -> dict[str, Any]:
    """The arguments of a LinearModel, from a discrete system with no direct feedthrough."""
    library = library_of(system)
    if library is None:
        raise ValueError(
            f"{name} must be a LinearModel, or a discrete system of python-control or "
            f"scipy.signal, not a {type(system).__name__}; "
            "build one with models.LinearModel(A, B, C, Q, dt)"
        )
    if hasattr(system, "omega") or not hasattr(system, "to_ss"):
        raise ValueError(f"{name} is a frequency response; give a state-space system instead")
    if not system.dt:
        call = "control.c2d(system, dt)" if library == "control" else "system.to_discrete(dt)"
        raise ValueError(
            f"{name} is in continuous time. Discretise it with {call}, or with "
            "models.LinearModel.from_continuous(A, B, C, Q, dt=dt), which also samples the noise."
        )
    try:
        realised = system.to_ss()
    except (ValueError, NotImplementedError) as error:
        raise ValueError(f"{name} has no state-space form: {error}") from None
    if np.any(realised.D):
        raise ValueError(
            f"{name} has direct feedthrough, D != 0, which a plant model cannot have. "
            "Use the block StateSpace(A, B, C, D) for it."
        )
    dt = AnyPeriod(1) if system.dt is True else checks.positive(f"the dt of {name}", system.dt)
    states = getattr(realised, "state_labels", None)
    return {"A": realised.A, "B": realised.B, "C": realised.C, "dt": dt, "states": states}
