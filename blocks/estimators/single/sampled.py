"""What the extended and the unscented filter share: both try f and h at points around x."""

import warnings
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Holds, Input, Output, Readings, Scratch, State
from gridloop.blocks.declaring.declarations import Option
from gridloop.blocks.declaring.parameters import Count, Covariance, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real, devices
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.estimators.gate import Gate, Quantile
from gridloop.blocks.kernels.linalg import copy, real
from gridloop.blocks.plants.equations import (
    ARGUMENTS,
    AnyModel,
    Equations,
    model_function,
    size_of,
    states,
)
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.models import LinearModel

ROUNDING = 2.0**-52
_MISTAKES = IndexError, NameError, TypeError, AttributeError  # which no other u would mend


def points(block: Any) -> tuple[int, int]:
    """Row 0 is the centre. Rows 2j + 1 and 2j + 2 lie on either side of it, in direction j."""
    return 2 * states(block) + 1, states(block)


def _unused(x: Array) -> Array:
    return x


class SampledCore(Equations, KalmanCore):
    """A subclass chooses the points, and turns their images into means and covariances."""

    model: AnyModel
    R: Covariance
    x0: Vector = 0
    P0: Covariance = 1
    _: KW_ONLY
    gate: Quantile | None = None
    alarm_after: Count = 5
    gate_per: Literal["packet", "sensor"] = "packet"
    residuals: bool = False

    y = Readings(Packet, lambda b: len(b.C), check=lambda b, y: b._by_sensor and devices(y))
    u = Input(Real, lambda b: b._model.inputs, feedthrough=lambda b: b.h_reads_u)
    x = Output(Real, state_type)
    P = Output(Matrix, states)
    rejected = Output(Real, lambda b: len(b._judged()))
    alarm = Output(Real, rejected.size)
    innovation = Output(Packet, lambda b: len(b.C) if b.residuals else 0)
    score = Output(Real, lambda b: int(b.residuals), may_be_infinite=True)
    prior_x = State(lambda b: checks.vector("x0", b.x0, states(b)))
    prior_P = State(lambda b: checks.square("P0", b.P0, states(b)))
    linear = Derived(lambda b: isinstance(b.model, LinearModel))
    A = Derived(lambda b: b.model.A if b.linear else checks.frozen(np.zeros((0, 0))))
    has_h = Derived(lambda b: b._model.h is not None)
    h = Derived(lambda b: model_function("h", b._model.h) if b.has_h else _unused)
    h_arguments = Derived(lambda b: ARGUMENTS[b._model._h_arity or 1])
    h_p = Derived(lambda b: b.p if b._model._h_arity == 3 else 0.0)  # p's type is compiled in
    h_reads_u = Option(lambda b: b._model._h_arity > 1 and b._model.inputs > 0)
    C = Derived(lambda b: b._C)
    R_matrix = Derived(lambda b: checks.square("R", b.R, len(b.C)))
    hX = Scratch(lambda b: (2 * states(b) + 1, len(b.C)))
    H = Scratch(lambda b: b.C.shape)  # stands for C in the correction
    R_fitted = Scratch(lambda b: b.R_matrix.shape)  # and this for R
    origin = Derived(lambda b: np.zeros(states(b)) if b.gate or b.residuals else None)
    chi_square = Holds(Gate, lambda b: (len(b.C), b.gate, b.alarm_after, b._judged(), b.residuals))
    facts = Facts(lanes=False, newer=["gate", "alarm_after", "gate_per", "residuals"])

    def spread(self, x: Array, P: Array) -> None:
        """Choose the points."""
        raise NotImplementedError

    def fit_measurement(self) -> None:
        """Put the expected y in d, fill H, and add to R_fitted the variance that H leaves out."""
        raise NotImplementedError

    def predict(self) -> None:
        """From what the last step has left, find x- and P-."""
        raise NotImplementedError

    def propagate(self) -> None:
        """Put the points through f. The rest waits for `predict`, so that a new f compiles less."""
        raise NotImplementedError

    def output(self) -> None:
        y, d = self.y, self.d
        if self.step and self.linear:
            self.predict_covariance(self.P)
        elif self.step:
            self.predict()
        copy(self.R_fitted, self.R_matrix)
        if self.has_h:
            self.fit_measurement()
            for j in range(len(d)):
                # A NaN from h must stop the run, and not pass for a lost reading.
                d[j] = np.inf if np.isnan(d[j]) else y[j] - d[j]
        else:
            copy(self.H, self.C)
            self.innovate(y, self.H)
        self.screen(self.origin)
        self.correct_at_once(self.P, self.H, self.R_fitted)
        self.correct_state(self.x, self.Kt)
        self.spread(self.x, self.P)

    def screen(self, origin: Array | None) -> None:
        """To the gate, d is a reading of x - x- through H, whose prior is the origin.

        Numba compiles a branch on an `Option` in any case, but not one on an argument of None.
        """
        if origin is not None:
            self.chi_square.screen(self, self.d, self.H, origin, self.R_fitted, self.h_failed())

    def h_failed(self) -> bool:
        """Whether h is not finite at some point. The gate must not blame that on the readings."""
        failed = False
        for j in range(len(self.d)):
            failed |= abs(self.d[j]) == np.inf
            for i in range(len(self.x)):
                failed |= not abs(self.H[j, i]) < np.inf
        return failed

    def measure(self, X: Array, point: int) -> None:
        """hX = h(X), with 0 for a lost reading, where h need not be defined."""
        copy(self.given_x, X[point])
        if self.h_reads_u:
            copy(self.given_u, self.u)
        result = np.asarray(real(self.h(*self.h_arguments(self.given_x, self.given_u, self.h_p))))
        if result.size != len(self.y):
            raise ValueError("h returned another number of values than at x0. Keep it fixed.")
        values = result.flat
        for j in range(len(self.y)):
            self.hX[point, j] = 0.0 if np.isnan(self.y[j]) else values[j]

    def update(self) -> None:
        if self.linear:
            self.advance(self.prior_x, self.x, self.u)
        else:
            self.propagate()

    def check(self) -> None:
        super().check()
        _ = self.R_matrix

    @property
    def _by_sensor(self) -> bool:
        return self.gate is not None and self.gate_per == "sensor"

    def _judged(self) -> tuple[int, ...]:
        """The sizes of the parts of y that the gate judges apart. A whole packet is one part."""
        if self._by_sensor:
            return self.y.groups  # type: ignore[no-any-return]
        return (len(self.C),) if self.gate else ()

    def _warn_of_rounding(self, reach: float, remedy: str = "") -> None:
        """Warn if, at the start, points `reach` deviations from x are hard to tell from it."""
        model, n = self._model, states(self)
        if self.linear:
            return
        x0 = checks.vector("x0", self.x0, n)
        if abs(x0).max() > 1e150:
            raise ValueError(f"x0 cannot be {abs(x0).max():g}, whose square overflows. Rescale it.")
        starts = [("State", x0, np.maximum(checks.square("P0", self.P0, n), model.Q))]
        if not self.h_reads_u:  # else only the run knows how large the readings are
            with np.errstate(all="ignore"):
                y0 = model.C @ x0 if model.h is None else np.ravel(self._h_at_x0(0.0))
            starts.append(("Reading", y0, self.R_matrix))
        for kind, values, covariance in starts:
            deviations = np.sqrt(np.diag(covariance))
            blurred = (deviations > 0) & (ROUNDING * abs(values) > reach * deviations / 100)
            for i in np.flatnonzero(blurred)[:1]:
                warnings.warn(
                    f"{type(self).__name__}: {kind} {i + 1} starts at {values[i]:.3g} with a "
                    f"deviation of {deviations[i]:.3g}, so rounding may spoil x and P. Write it as "
                    f"a difference from an operating point{remedy}.",
                    stacklevel=5,
                )

    @cached_property
    def _C(self) -> Array:
        """With h, only the shape counts. It is found where h is first needed, at x0."""
        model, n = self._model, states(self)
        if model.h is None:
            return np.asarray(model.C)
        return checks.frozen(np.zeros((self._count_readings(), n)))

    def _count_readings(self) -> int:
        """u is not known yet. So h may fail at the values tried, and be sound in the run."""
        checks.vector("x0", self.x0, states(self))
        for level in (0.0, 1.0) if self.h_reads_u else (0.0,):
            try:
                result = self._h_at_x0(level)
            except Exception as error:
                failure = error
            else:
                return size_of("h", result)
        if not self.h_reads_u:
            raise ValueError(f"h fails at x0 with {failure!r}. Change h or x0.") from failure
        if self.R.ndim and not isinstance(failure, _MISTAKES):
            return len(self.R)
        remedy = "" if self.R.ndim else " If it needs another u, give R a value for each reading."
        raise ValueError(
            f"h fails at x0, with u at 0 and near 1, with {failure!r}. Change h or x0.{remedy}"
        ) from failure

    def _h_at_x0(self, level: float) -> Any:
        """The inputs differ a little, in case h divides by a difference of two."""
        model: Any = self._model
        x0 = checks.vector("x0", self.x0, states(self)).copy()
        u = level * np.linspace(0.9, 0.6, model.inputs)
        with np.errstate(all="ignore"):
            return model.h(*self.h_arguments(x0, u, None if model.p is None else model.p[()]))
