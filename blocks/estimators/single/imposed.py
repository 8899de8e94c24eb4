"""A gain that takes the place of Kalman's: a step after the correction of the covariance."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Part, Scratch, State
from gridloop.blocks.declaring.declarations import Option
from gridloop.blocks.estimators.core import complete_joseph
from gridloop.blocks.kernels.lanes import anywhere, copy_where, where
from gridloop.blocks.kernels.linalg import SET, SUBTRACT, copy, product
from gridloop.checks import Array


class ImposedGain(Part):
    """A steady gain, and one for the first whole packet. Each is transposed, or has no rows."""

    steady_Kt: Any
    first_Kt: Any

    used = Option(lambda g: len(g.steady_Kt) or len(g.first_Kt))
    always = Derived(lambda g: len(g.steady_Kt) > 0)
    waiting = State(lambda g: len(g.first_Kt) > 0, 1)
    starting = Scratch(1)

    def starts(self, whole: Any) -> Any:
        starting = whole & (self.waiting[0] == 1)
        self.starting[0], self.waiting[0] = starting, where(starting, 0.0, self.waiting[0])
        return starting

    def replace(self, kalman: Any, P: Array, prior: Array, y: Array, R: Array) -> None:
        """P = (I - K C) P- (I - K C)' + K R K', with no weight for the readings that are lost."""
        Kt, U, starting = kalman.Kt, kalman.MP, self.starting[0] == 1
        if not self.used or not anywhere(starting | self.always):
            return
        for j in range(len(self.steady_Kt)):
            for i in range(Kt.shape[1]):
                Kt[j, i] = where(np.isnan(y[j]), 0.0, self.steady_Kt[j, i])
        if anywhere(starting):
            copy_where(starting, Kt, self.first_Kt)
        copy(U, prior)
        product(kalman.CP, SET, kalman.C, prior)
        product(U, SUBTRACT, kalman.CP.T, Kt)
        complete_joseph(U, Kt, kalman.CP, kalman.C, 0, R, True)
        copy_where(starting | self.always, P, U)
