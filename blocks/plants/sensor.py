"""The linear sensor."""

from dataclasses import KW_ONLY

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Noise, Output
from gridloop.blocks.declaring.parameters import Covariance, Groups, Numbers
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import add_applied, apply, deviations, root
from gridloop.blocks.maths.linear_map import as_map, columns, rows


class Sensor(Block):
    """y = C x + w, with w ~ N(0, R). A vector C is one row.

    `groups` are the sizes of the devices behind the readings, such as [2, 2, 4]. They travel in
    the type of y, to a `LossyLink(per="sensor")` or a `KalmanFilter(gate_per="sensor")`. With a
    diagonal C, they are those of x by default.

    >>> respond(b.Sensor(C=[1, -1], R=0), x=[[5, 3]])["y"]
    array([[2.]])
    """

    C: Numbers
    R: Covariance
    _: KW_ONLY
    groups: Groups | None = None

    x = Input(Real, lambda b: columns(b.C))
    y = Output(Real, lambda b: Real(rows(b.C, b, "x"), groups=b.groups or b._inherited()))
    w = Noise(lambda b: rows(b.C, b, "x"))
    M = Derived(lambda b: as_map(b.C, b.x.size))
    L = Derived(lambda b: root(checks.square("R", b.R, rows(b.C, b, "x"))))
    facts = Facts(
        role="plant",
        deviation=lambda b: deviations(b.R, rows(b.C, b, "x")),
        certain=lambda b: not b.R.any(),
        newer=["groups"],
    )

    def output(self) -> None:
        apply(self.y, self.M, self.x)
        add_applied(self.y, self.L, self.w)

    def check(self) -> None:
        if self.C.ndim:
            checks.square("R", self.R, len(np.atleast_2d(self.C)))
            Real(len(np.atleast_2d(self.C)), groups=self.groups or ())

    def _inherited(self) -> tuple[int, ...]:
        groups, C = getattr(getattr(self, "x", None), "groups", ()), self.C
        diagonal = groups and (
            C.ndim == 0 or (C.ndim == 2 and np.array_equal(C, np.diag(C.diagonal())))
        )
        return groups if diagonal else ()
