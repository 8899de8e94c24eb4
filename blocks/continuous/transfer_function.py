"""ContinuousTransferFunction."""

import numpy as np

from gridloop.blocks.declaring import Derivative, Derived, State
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.dynamics.transfer_function import Ratio


class ContinuousTransferFunction(Ratio):
    """Y(s) = numerator(s) / denominator(s) U(s), from rest, for each element.

    Coefficients are in descending powers of s. A loop may close through the block if the numerator
    has the lower degree.

    >>> respond(b.ContinuousTransferFunction([1], [1, 1]), u=[1, 1, 1])["y"].ravel().round(6)
    array([0.      , 0.632121, 0.864665])
    """

    # The observable form, with state j divided by rate^j so that all are of one size.
    x = State(size=lambda b: (b.u.size, len(b.a) - 1))
    dx = Derivative(x)
    scales = Derived(lambda b: b.rate ** -np.arange(len(b.a) - 1.0))

    @Derived
    def rate(self) -> float:
        """The geometric mean of the poles that are not 0."""
        last = self.a.nonzero()[0][-1]
        return float(abs(self.a[last]) ** (1 / last)) if last else 1.0

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.x[i, 0] if len(self.scales) else 0.0
            if self._direct:
                self.y[i] += self.b[0] * self.u[i]

    def derivative(self) -> None:
        n = len(self.scales)
        for i in range(len(self.x)):
            for j in range(n):
                b = self.b[j + 1] - self.b[0] * self.a[j + 1]
                self.dx[i, j] = self.scales[j] * (b * self.u[i] - self.a[j + 1] * self.x[i, 0])
                if j + 1 < n:
                    self.dx[i, j] += self.rate * self.x[i, j + 1]

    def _if_improper(self, excess: int) -> str:
        return (
            f"derivatives of the input. Multiply the denominator by {excess} fast lag(s) "
            "such as 0.001 s + 1."
        )

    def icon(self) -> Icon:
        return self._fraction("s")
