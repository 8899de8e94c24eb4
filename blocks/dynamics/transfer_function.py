"""TransferFunction."""

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, State
from gridloop.blocks.declaring.declarations import PERIOD
from gridloop.blocks.declaring.icons import Icon, polynomial
from gridloop.blocks.declaring.parameters import Polynomial
from gridloop.blocks.declaring.signals import Real
from gridloop.checks import Array


def _trimmed(coefficients: Array) -> Array:
    flat = coefficients.ravel()
    return flat[next((i for i, value in enumerate(flat.tolist()) if value), len(flat)) :]


class Ratio(Block):
    """A ratio of polynomials. `b` and `a` are of one length, and a[0] is 1."""

    numerator: Polynomial
    denominator: Polynomial

    u = Input(Real, feedthrough=lambda b: b.b[0] != 0)
    y = Output(Real)
    b = Derived(lambda b: b._normalised(b.numerator))
    a = Derived(lambda b: b._normalised(b.denominator))
    _direct = Derived(lambda b: b.b[0] != 0)
    facts = Facts(transparent=lambda b: len(b.a) == 1)

    def check(self) -> None:
        zeros, poles = (len(_trimmed(p)) - 1 for p in (self.numerator, self.denominator))
        if poles < 0:
            raise ValueError("denominator is zero; give it a coefficient that is not")
        if zeros > poles:
            raise ValueError(
                f"it is improper (degree {zeros} over {poles}): the numerator needs "
                + self._if_improper(zeros - poles)
            )

    def _if_improper(self, excess: int) -> str:
        raise NotImplementedError

    def _fraction(self, letter: str) -> Icon:
        return Icon(polynomial(self.numerator, letter), below=polynomial(self.denominator, letter))

    def _normalised(self, coefficients: Array) -> Array:
        given, denominator = _trimmed(coefficients), _trimmed(self.denominator)
        padded = np.zeros(len(denominator))
        padded[len(padded) - len(given) :] = given / denominator[0]
        return padded


class TransferFunction(Ratio):
    """Y(z) = numerator(z) / denominator(z) U(z), from rest, for each element.

    Coefficients are in descending powers of z, as in `scipy.signal.dlti`. For those in powers of
    1/z, as `lfilter` takes, pad the shorter list with zeros at its end. A loop may close through
    the block if the numerator has the lower degree. For powers of s, use
    `ContinuousTransferFunction`.

    >>> respond(b.TransferFunction([1], [1, -0.5]), u=[1, 0, 0, 0])["y"].ravel()
    array([0.  , 1.  , 0.5 , 0.25])
    """

    # Transposed direct form II. The last column stays zero, which spares a special case.
    x = State(size=lambda b: (b.u.size, len(b.a)))
    facts = Facts(suspicion=lambda b: b._looks_continuous())

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.x[i, 0]
            if self._direct:
                self.y[i] += self.b[0] * self.u[i]

    def update(self) -> None:
        for i in range(len(self.y)):
            for j in range(1, len(self.a)):
                self.x[i, j - 1] = self.x[i, j] + self.b[j] * self.u[i] - self.a[j] * self.y[i]

    def _if_improper(self, excess: int) -> str:
        return (
            "future inputs. Coefficients are in descending powers of z; if yours are in powers of "
            f"1/z, append {excess} zero(s) to the denominator."
        )

    def _looks_continuous(self) -> str:
        """A denominator in s has no sign change. One in z mostly has, and mostly starts with 1."""
        if PERIOD in vars(self) or (self.a < 0).any() or not self.a[1:].any():
            return ""
        poles = np.roots(self.a)
        unusual = abs(poles).max() >= 1 or _trimmed(self.denominator)[0] != 1
        return (
            "has coefficients that look like powers of s, but a TransferFunction takes powers "
            "of z. For s, use ContinuousTransferFunction."
        ) * bool(unusual and poles.real.max() < 1e-9)

    def icon(self) -> Icon:
        return self._fraction("z")
