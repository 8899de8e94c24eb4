"""The PMU state estimator of a whole grid."""

from dataclasses import KW_ONLY

import numpy as np

from gridloop.blocks.declaring import Current, Derived, Facts, Holds, Output, State
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.estimators.gate import Quantile
from gridloop.blocks.grids.bad_data import SUSPECTED, BadDataSearch
from gridloop.blocks.grids.base import AtPMUs, check_channels, check_weights, one_each, voltages
from gridloop.blocks.grids.gate import CERTAIN
from gridloop.blocks.kernels.linalg import fill


class GridEstimator(AtPMUs):
    """Sparse least squares on whichever readings of `PMUs` arrived in this step:

        x = (C' R^-1 C)^-1 C' R^-1 y

    A bus that they do not determine keeps its estimate, at first that of `grid.x`. `unseen` has a
    1 for it, in the order of `grid.buses`. `grid`, `pmus` and `R` are as for `PMUs`.

    With a `gate` such as 0.999, that share of honest frames passes whole. From any other, the PMU
    with the least likely normalised residual is dropped, together with each that could be the bad
    one in its place, until the rest pass. `rejected` has a 0 or 1 for each PMU. `surprise` is
    -log10 of the chance that an honest frame fits as badly as all that arrived, so this gate acts
    above 3. An error in a reading that no other checks passes; see `grid.critical_pmus`.

    >>> grid = models.load_grid("case9")
    >>> y = grid.pmu_model([4, 5, 6, 7, 8]).C @ grid.x
    >>> y[8] += 0.1  # Re V5
    >>> out = respond(b.GridEstimator(grid, [4, 5, 6, 7, 8], R=1e-5, gate=0.999), y=[y])
    >>> out["rejected"], bool(np.allclose(out["x"], grid.x))
    (array([[0., 1., 0., 0., 0.]]), True)
    """

    _: KW_ONLY
    gate: Quantile | None = None

    y = Current(Packet, lambda b: b._meters.readings.size, check=check_channels)
    x = Output(Real, voltages)
    unseen = Output(Real, lambda b: one_each("bus", b.grid.buses.tolist()))
    rejected = Output(Real, lambda b: one_each("PMU", b._meters.buses if b.gate else ()))
    surprise = Output(Real, lambda b: int(b.gate is not None))
    last = State(lambda b: b.search.fit.nominal)
    state_of = Derived(lambda b: np.array(list(b.grid._phasors.voltage.values())))
    search = Holds(
        BadDataSearch,
        lambda b: (
            b.gate,
            (b._meters, b._variances, b.grid.x),
            b.grid._phasors.touched(b._meters.buses),
        ),
    )
    facts = Facts(role="estimator", lanes=False)

    def output(self) -> None:
        search, fit = self.search, self.search.fit
        wild = search.mark_wild(self.y)
        found = search.fit_honest(self.y)
        for pmu in range(len(self.rejected)):
            self.rejected[pmu] = search.verdict[pmu] >= SUSPECTED
        fill(self.surprise, CERTAIN if wild else found)
        fit.find_free()
        n = len(fit.place)
        for i in range(n):
            k = fit.place[i]
            if not fit.is_free(k):
                self.last[k, 0], self.last[k, 1] = fit.v[k, 0], fit.v[k, 1]
            self.x[i], self.x[n + i] = self.last[k, 0], self.last[k, 1]
        for bus in range(len(self.unseen)):
            i = self.state_of[bus]
            self.unseen[bus] = i >= 0 and fit.is_free(fit.place[i])

    def check(self) -> None:
        super().check()
        check_weights(self.R)
