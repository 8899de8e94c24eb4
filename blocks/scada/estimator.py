"""The state estimator of a whole grid, from powers and magnitudes."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Current, Derived, Facts, Holds, Output, State
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.estimators.gate import Quantile
from gridloop.blocks.grids.base import check_weights, one_each, voltages
from gridloop.blocks.kernels.linalg import fill
from gridloop.blocks.scada.bad_meters import CRITICAL, BadMeterSearch
from gridloop.blocks.scada.meters import AtMeters


def _each_meter(block: Any) -> Real:
    names = block._readings.names if block.gate else ()
    return Real(len(names), names=names)


def _check_order(block: Any, given: Packet) -> None:
    own = block._readings.names
    if len(set(own) & set(given.names)) > len(set(given.names)) / 2:
        for name, wanted in zip(given.names, own, strict=True):
            if name != wanted:
                raise ValueError(
                    f"It has {name!r} in the place of {wanted!r}. Give both ends the same meters, "
                    "or a Recording columns=meters."
                )


class ScadaEstimator(AtMeters):
    """The x with the least (y - h(x))' R^-1 (y - h(x)), over the readings of `Meters` that arrived.

    It takes sparse Gauss-Newton steps from its last estimate, at first `grid.x`. While no phasor
    arrives, the slack has its angle of the power flow. A bus that the readings do not determine to
    0.1 pu keeps its estimate, and `unseen` has a 1 for it, in the order of `grid.buses`. If a frame
    does not converge, `converged` is 0 and every bus is unseen.

    `gate` and `surprise` are as for `GridEstimator`. `rejected` has a 1 for each meter that was
    dropped, and `critical` for each that the others hardly check. With a gate, a bus that rests on
    such meters counts as unseen too, though x has its fit.

    >>> grid = models.load_grid("case9")
    >>> y = respond(b.Meters(grid, "all", R=0), x=[grid.x])["y"].copy()
    >>> y[0, 1] += 0.5  # P1
    >>> out = respond(b.ScadaEstimator(grid, "all", R=1e-4, gate=0.999), y=y)
    >>> out["rejected"].nonzero()[1], bool(np.allclose(out["x"], grid.x))
    (array([1]), True)
    """

    _: KW_ONLY
    gate: Quantile | None = None

    y = Current(Packet, lambda b: b._readings.size, check=_check_order)
    x = Output(Real, voltages)
    unseen = Output(Real, lambda b: one_each("bus", b.grid.buses.tolist()))
    rejected = Output(Real, _each_meter)
    surprise = Output(Real, lambda b: int(b.gate is not None))
    critical = Output(Real, _each_meter)
    converged = Output(Real(1))
    last = State(lambda b: b.search.fit.nominal)
    start = State(lambda b: b.search.fit.nominal)
    state_of = Derived(lambda b: np.array(list(b.grid._phasors.voltage.values())))
    search = Holds(BadMeterSearch, lambda b: (b.gate, (b.grid, b._set, b._variances)))
    facts = Facts(role="estimator", lanes=False)

    def output(self) -> None:
        search, fit, n = self.search, self.search.fit, len(self.last)
        good, found = search.fit_honest(self.y, self.start)
        if good:
            fit.prepare_start(self.start)
        search.find_unchecked()
        fill(self.surprise, found)
        self.converged[0] = good
        for meter in range(len(self.rejected)):
            self.rejected[meter] = search.dropped[meter]
            self.critical[meter] = good and fit.W[meter] > 0 and search.redundancy[meter] < CRITICAL
        for i in range(n):
            k = fit.place[i]
            if good and not fit.unseen[k]:
                self.last[k, 0], self.last[k, 1] = fit.V[k, 0], fit.V[k, 1]
            self.x[i], self.x[n + i] = self.last[k, 0], self.last[k, 1]
        for bus in range(len(self.unseen)):
            k = fit.place[max(self.state_of[bus], 0)]
            doubtful = not good or fit.unseen[k] + search.unchecked[k] > 0
            self.unseen[bus] = self.state_of[bus] >= 0 and doubtful

    def check(self) -> None:
        super().check()
        check_weights(self.R)
