"""The library's linear blocks as (A, B, C, D), with their inputs and their outputs end to end."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gridloop import blocks as b
from gridloop.blocks.declaring.outline import same_equations
from gridloop.blocks.kernels.linalg import apply
from gridloop.checks import Array
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models.sampling import observable_form

Form: TypeAlias = tuple[Array, Array, Array, Array]


def static(D: Array) -> Form:
    return np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D


def _mapping(block: Any, inputs: int, outputs: Any) -> Form:
    D = np.zeros((inputs, outputs))
    for column, unit in zip(D, np.eye(inputs), strict=True):
        apply(column, block.M, unit)
    return static(D.T)


def _sum(block: Any) -> Form:
    width = block._positions.shape[1]
    D = np.zeros((width, block.u.size))
    D[np.arange(width), block._positions] = block.sign[:, None]
    return static(D)


def _through(block: Any) -> Form:
    return static(np.eye(block.u.size))


def _each(forms: list[Form]) -> Form:
    """Scalar systems side by side."""
    from scipy.linalg import block_diag

    A, B, C, D = (block_diag(*parts) for parts in zip(*forms, strict=True))
    return A, B, C, D


def _pid(block: Any) -> Form:
    forms = []
    for kp, ki, kd, time in zip(block.kp, block.ki, block.kd, block.filter_time, strict=True):
        pole, gain = time / (time + block.dt), kd / (time + block.dt)
        used = [ki != 0, kd != 0]  # a term that is absent must leave no pole behind
        A, C = np.diag([1, pole])[used][:, used], np.array([[ki * block.dt, gain * (pole - 1)]])
        forms.append((A, np.ones((len(A), 1)), C[:, used], np.array([[kp + gain]])))
    return _each(forms)


def _continuous_pid(block: Any) -> Form:
    forms = []
    for kp, ki, kd, corner in zip(block.kp, block.ki, block.kd, block.corner, strict=True):
        used = [ki != 0, kd != 0]
        A, C = np.diag([0, -corner])[used][:, used], np.array([[ki, -kd * corner**2]])
        forms.append((A, np.ones((len(A), 1)), C[:, used], np.array([[kp + kd * corner]])))
    return _each(forms)


def _integrator(block: Any, gain: float, pole: float) -> Form:
    return _each([observable_form(np.array([0, gain]), np.array([1, -pole]))] * block.u.size)


def delay_line(block: Any) -> Form:
    return _each([observable_form(*np.eye(block.steps + 1)[[-1, 0]])] * block.u.size)


def _plant(block: Any) -> Form:
    A, B = block.model.A, block.model.B
    return A, B, np.eye(len(A)), np.zeros(B.shape)


def _kalman(block: Any) -> Form:
    """At its steady gain, with the prior as its state."""
    A, B, C = block.model.A, block.model.B, block.model.C
    K = steady_filter(A, C, block.model.Q, block.R_matrix).K
    M = np.eye(len(A)) - K @ C
    outputs = np.hstack([M, K, 0 * B])
    if block.residuals:  # P and the gate's flags stand between x and the innovation
        sizes = (len(A) ** 2, 2 * type(block).rejected.size(block))
        innovation = np.hstack([-C, np.eye(len(C)), 0 * C @ B])
        outputs = np.vstack([outputs, np.zeros((sum(sizes), outputs.shape[1])), innovation])
    return A @ M, np.hstack([A @ K, B]), outputs[:, : len(A)], outputs[:, len(A) :]


def late_kalman(block: Any, age: int) -> Form:
    """From [y; age; u]. Its states are the prior of the readings' step, and the inputs since."""
    A, B, C = block.model.A, block.model.B, block.model.C
    K = steady_filter(A, C, block.model.Q, block.R_matrix).K
    sizes = [len(A), *[B.shape[1]] * age, len(C), block.age.size, B.shape[1]]
    prior, *past, y, _, u = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    x = corrected = prior + K @ (y - C @ prior)
    for earlier in past:
        x = A @ x + B @ earlier
    oldest, *others = *past, u
    top = np.vstack([A @ corrected + B @ oldest, *others])
    return top[:, : len(top)], top[:, len(top) :], x[:, : len(top)], x[:, len(top) :]


def _feedback(block: Any) -> Form:
    return _mapping(
        block, block.x.size, len(np.atleast_2d(block.F)) if block.F.ndim else block.x.size
    )


FORMS: dict[type, Callable[[Any], Form]] = {
    b.Gain: lambda k: _mapping(k, k.u.size, len(k.K) if k.K.ndim else k.u.size),
    b.Sensor: lambda k: _mapping(k, k.x.size, len(np.atleast_2d(k.C)) if k.C.ndim else k.x.size),
    b.Sum: _sum,
    b.Select: lambda k: static(np.eye(k.u.size)[k.positions]),
    b.Delay: delay_line,
    **dict.fromkeys(
        [b.TransferFunction, b.ContinuousTransferFunction],
        lambda k: _each([observable_form(k.b, k.a)] * k.u.size),
    ),
    **dict.fromkeys(
        [b.StateSpace, b.ContinuousStateSpace],
        lambda k: (k._model().A, k._model().B, k._model().C, k._full_D()),
    ),
    b.ContinuousPID: _continuous_pid,
    b.ContinuousIntegrator: lambda k: _integrator(k, 1, 0),
    b.TransportDelay: _through,
    b.SolveLoop: _through,
    b.PID: _pid,
    b.Integrator: lambda k: _integrator(k, k.dt, 1),
    b.Plant: _plant,
    b.KalmanFilter: _kalman,
    **dict.fromkeys([b.StateFeedback, b.H2Controller, b.SparseController], _feedback),
    **dict.fromkeys([b.Mux, b.Demux, b.Stack, b.HoldLast, b.ZeroFill, b.LossyLink], _through),
}


def rule_for(block: Any, rules: Mapping[type, Any]) -> Any:
    """That of its class, or of a base with the same equations. Else None."""
    kinds = (kind for kind in type(block).__mro__ if kind in rules)
    return next((rules[kind] for kind in kinds if same_equations(type(block), kind)), None)


def obstacle(block: Any) -> str:
    """Why its form does not hold at every operating point."""
    if not rule_for(block, FORMS):
        return f"it is a {type(block).__name__}"
    if isinstance(block, b.PID | b.ContinuousPID) and np.isfinite(block.limit).any():
        return "it has a limit"
    if isinstance(block, b.Integrator | b.ContinuousIntegrator):
        return "it has limits" * bool(np.isfinite([block.lower, block.upper]).any())
    if isinstance(block, b.LossyLink) and block.delivery != 1:
        return "it loses packets"
    if isinstance(block, b.TransportDelay) and block.seconds:
        return "a delay has no finite form but an approximation, such as Padé's"
    if isinstance(block, b.KalmanFilter):
        return "it has a gate" if block.gate else "its score is not linear" * block.residuals
    return ""
