"""The local filter that needs no communication."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Input, Output, Readings, Scratch, State
from gridloop.blocks.declaring.parameters import Covariance, Positive, Vector
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.kernels.linalg import apply, copy
from gridloop.checks import Array
from gridloop.design.estimation.disturbance import (
    Augmented,
    augmented,
    held_observer,
    require_seen,
    sampled_gain,
)
from gridloop.models import LinearModel, LocalModel
from gridloop.models.local import as_local_model

_RECOVERED = 1e-9  # the relative distance of P- from its limit at which a loss is forgotten


class VirtualDisturbanceFilter(KalmanCore):
    """One bus's state `x` and total line current `J`, from its own reading and input alone.

    The rest of the network is taken for a current driven by unit white noise w, with
    om = 2 pi `frequency`. For DC the frequency is 0, and there is no z:

        dx/dt = A x + B u + N J         dJ/dt = -a J + om z + b w
        y     = C x + D J + v           dz/dt = -om J

    A current of variance s^2 that changes within tau seconds has a = 1 / tau and b^2 = 2 a s^2.
    The default b is for 1000 A^2 and 0.1 s. Any a above 0 biases a steady J towards 0.

    The form "sampled" is the steady Kalman filter of this model under a zero-order hold, where R
    is the variance of a reading. After a loss its gain varies until it has settled again. The
    form "continuous" is the source's: the steady continuous filter, with y held for a step. It
    takes R as a spectral density, which for readings of variance V is V dt. The source passes V.

    `u` is held for a step, so for a smooth input give its value at the middle of the step. `x0`
    is the prior of [x, J], or of [x, J, z]. From J. Liu, A. Benigni, D. Obradovic and A. Monti,
    "State Estimation and Branch Current Learning Using Independent Local Kalman Filter With
    Virtual Disturbance Model", whose disturbance is -J.

    A capacitor that stays at 10 V across 2 ohm, while its converter gives 3 A, lacks 2 A:

    >>> bus = models.LocalModel(A=-0.5, B=1, C=1, N=1)
    >>> y, u = [10, np.nan] + [10] * 38, [3] * 40
    >>> respond(b.VirtualDisturbanceFilter(bus, R=0.1, b=1), y=y, u=u)["J"][-1].round(3)
    array([2.])
    >>> source = b.VirtualDisturbanceFilter(bus, R=0.1, b=1, form="continuous")
    >>> respond(source, y=y, u=u)["J"][-1].round(3)
    array([2.])
    """

    local: Annotated[LocalModel, as_local_model]
    R: Covariance
    x0: Vector = 0
    _: KW_ONLY
    frequency: Annotated[float, checks.number] = 0
    a: Annotated[float, checks.number] = 0
    b: Positive = 20_000**0.5
    form: Literal["sampled", "continuous"] = "sampled"

    y = Readings(Packet, lambda b: len(b.local.C))
    u = Input(Real, lambda b: b.local.B.shape[1], feedthrough=False)
    x = Output(Real, lambda b: Real(len(b.local.A), names=b.local.states, units=b.local.units))
    J = Output(Real, lambda b: b.local.N.shape[1])
    C = Derived(lambda b: b.model.C)
    R_matrix = Derived(lambda b: checks.square("R", b.R, len(b.local.C)))
    steady_Kt = Derived(lambda b: checks.frozen(b._steady[0].T))
    steady_P = Derived(lambda b: b.P0)
    observer = Derived(lambda b: b._observer())  # empty in the sampled form
    estimate = State(0, lambda b: len(b.model.A))
    recovering = State(0, 1, dtype=int)
    P = Scratch(lambda b: b.model.A.shape)
    xud = Scratch(lambda b: b.observer.shape[1])
    facts = Facts(lanes=False, caption=lambda b: b._settings())

    def output(self) -> None:
        if len(self.observer):
            copy(self.estimate, self.prior_x)
        elif self.innovate(self.y, self.C) == len(self.y) and not self.recovering[0]:
            self.correct_state(self.estimate, self.steady_Kt)
        else:
            self.correct_at_once(self.P, self.C, self.R_matrix)
            self.correct_state(self.estimate, self.Kt)
            self.predict_covariance(self.P)
            self.recovering[0] = _differs(self.prior_P, self.steady_P)
        copy(self.x, self.estimate[: len(self.x)])
        copy(self.J, self.estimate[len(self.x) : len(self.x) + len(self.J)])

    def update(self) -> None:
        if len(self.observer) and self.innovate(self.y, self.C):
            n, m = len(self.estimate), len(self.u)
            copy(self.xud[:n], self.estimate)
            copy(self.xud[n : n + m], self.u)
            for j in range(len(self.d)):
                self.xud[n + m + j] = 0.0 if np.isnan(self.d[j]) else self.d[j]
            apply(self.prior_x, self.observer, self.xud)
        else:
            self.predict_state(self.estimate, self.u)

    def check(self) -> None:
        for name, value in (("frequency", self.frequency), ("a", self.a)):
            if value < 0:
                raise ValueError(f"{name} must be 0 or more, not {value:g}")
        if abs(self.b) > 1e100:
            raise ValueError(f"b must be below 1e100, not {self.b:g}")
        checks.vector("x0", self.x0, len(self._augmented.A))
        if np.linalg.eigvalsh(self.R_matrix)[0] <= 0 and self.form == "continuous":
            raise ValueError("the continuous form inverts R; give every reading some noise")
        if self.a == 0:
            require_seen(self.local, self.frequency)

    @cached_property
    def model(self) -> LinearModel:
        """The model of [x, J, z] at the block's period, which only a wired diagram knows."""
        if 2 * self.frequency * self.dt >= 1:
            raise ValueError(
                f"readings every {self.dt:g} s cannot follow frequency={self.frequency:g} Hz. "
                f"Use a dt well below {0.5 / self.frequency:g}."
            )
        return LinearModel.from_continuous(*self._augmented, dt=self.dt)

    @property
    def P0(self) -> Array:
        return self._steady[1]

    @cached_property
    def _augmented(self) -> Augmented:
        return augmented(self.local, self.a, self.b, self.frequency)

    @cached_property
    def _steady(self) -> tuple[Array, Array]:
        if self.form == "continuous":
            return np.zeros_like(self.model.C.T), np.zeros_like(self.model.A)
        return sampled_gain(self.model, self.R_matrix)

    def _observer(self) -> Array:
        if self.form == "sampled":
            return np.zeros((0, 0))
        return held_observer(self._augmented, self.R_matrix, self.dt)

    def _settings(self) -> list[str]:
        kind = f"{self.frequency:g} Hz" if self.frequency else "DC"
        return [f"form = {self.form}, {kind}", f"a = {self.a:.4g}", f"b = {self.b:.4g}"]


def _differs(P: Array, limit: Array) -> bool:
    for i in range(len(P)):
        for j in range(i + 1):
            if abs(P[i, j] - limit[i, j]) > _RECOVERED * abs(limit[i, i] * limit[j, j]) ** 0.5:
                return True
    return False
