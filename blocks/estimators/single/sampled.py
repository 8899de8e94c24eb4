"""What the extended and the unscented filter share: both try f and h at points around x."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Input, Output, Readings, Scratch, State
from gridloop.blocks.declaring.parameters import Covariance, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.kernels.linalg import copy, real
from gridloop.blocks.maths.function import _as_function
from gridloop.blocks.plants.equations import AnyModel, Equations, size_of, states
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.models import LinearModel

ROUNDING = 2.0**-52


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

    y = Readings(Packet, lambda b: len(b.C))
    u = Input(Real, lambda b: b._model.inputs, feedthrough=False)
    x = Output(Real, state_type)
    P = Output(Matrix, states)
    prior_x = State(lambda b: checks.vector("x0", b.x0, states(b)))
    prior_P = State(lambda b: checks.square("P0", b.P0, states(b)))
    linear = Derived(lambda b: isinstance(b.model, LinearModel))
    A = Derived(lambda b: b.model.A if b.linear else checks.frozen(np.zeros((0, 0))))
    has_h = Derived(lambda b: b._model.h is not None)
    h = Derived(lambda b: _as_function("h", b._model.h) if b.has_h else _unused)
    C = Derived(lambda b: b._C)
    R_matrix = Derived(lambda b: checks.square("R", b.R, len(b.C)))
    hX = Scratch(lambda b: (2 * states(b) + 1, len(b.C)))
    H = Scratch(lambda b: b.C.shape)  # stands for C in the correction
    R_fitted = Scratch(lambda b: b.R_matrix.shape)  # and this for R
    facts = Facts(lanes=False)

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
        self.correct_at_once(self.P, self.H, self.R_fitted)
        self.correct_state(self.x, self.Kt)
        self.spread(self.x, self.P)

    def measure(self, X: Array, point: int) -> None:
        """hX = h(X), with 0 for a lost reading, where h need not be defined."""
        copy(self.given_x, X[point])
        result = np.asarray(real(self.h(self.given_x)))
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

    def _warn_of_rounding(self, reach: float, remedy: str = "") -> None:
        """Warn if, at the start, points `reach` deviations from x are hard to tell from it."""
        model, n = self._model, states(self)
        if self.linear:
            return
        x0 = checks.vector("x0", self.x0, n)
        if abs(x0).max() > 1e150:
            raise ValueError(f"x0 cannot be {abs(x0).max():g}, whose square overflows. Rescale it.")
        with np.errstate(all="ignore"):
            y0 = model.C @ x0 if model.h is None else np.ravel(model.h(x0.copy()))
        start = np.maximum(checks.square("P0", self.P0, n), model.Q)
        for kind, values, covariance in (("State", x0, start), ("Reading", y0, self.R_matrix)):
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
        try:
            with np.errstate(all="ignore"):
                result = model.h(checks.vector("x0", self.x0, n).copy())
        except Exception as error:
            raise ValueError(f"h fails at x0 with {error!r}. Change h or x0.") from error
        return checks.frozen(np.zeros((size_of("h", result), n)))
