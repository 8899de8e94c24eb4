"""Estimation from a full set of SCADA meters, while the loads wander. Only the fit is timed."""

import resource
import warnings

import harness  # isort: skip
import numpy as np
import pandas as pd
from pandapower import estimation, networks, runpp
from peers import in_power_grid_model

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import Simulation, simulate

R, FRAMES = 0.01**2, 20


def readings_of(grid):
    d = Diagram()
    d.chain(d.add("grid", b.GridPlant(grid, 0.002)), d.add("meters", b.Meters(grid, "all", R)))
    run = simulate(d, FRAMES)
    return np.array(run["meters.y"]), [1, 1j] @ run["grid.x"].reshape(FRAMES, 2, -1)


def by_gridloop(grid, y, gate=None):
    d = Diagram()
    d.chain(d.add("y", b.Playback(y)), d.add("fit", b.ScadaEstimator(grid, "all", R, gate=gate)))
    simulation, run = Simulation(d), simulate(d, FRAMES, record=["fit.x", "fit.unseen"])
    assert not run["fit.unseen"].any()

    def work():
        simulation.reset()
        simulation.advance(FRAMES)

    return work, [1, 1j] @ run["fit.x"].reshape(FRAMES, 2, -1)


def by_place(grid, y):
    """The sizes of the voltages, and the powers at the buses and at both ends of each branch."""
    n, ends = len(grid.buses), grid._flow.ends
    voltmeters = np.char.startswith(grid.meters(), "V")
    order = np.argsort(np.r_[np.arange(n), ends.ravel()], kind="stable")
    S = np.ascontiguousarray(y[:, ~voltmeters]).view(complex)[:, np.argsort(order)]
    return y[:, voltmeters], S[:, :n], S[:, n:]


def in_pandapower(net, V, at_buses, at_ends):
    """One frame, from the power flow."""
    rows = [("v", "bus", bus, v, R**0.5, None) for bus, v in zip(net.bus.index, V, strict=True)]
    places = [("bus", bus, None) for bus in net.bus.index]
    places += [("line", i, side) for i in net.line.index for side in ("from", "to")]
    places += [("trafo", i, side) for i in net.trafo.index for side in ("hv", "lv")]
    for (kind, i, side), S in zip(places, net.sn_mva * np.r_[-at_buses, at_ends], strict=True):
        parts = ("p", S.real), ("q", S.imag)
        rows += [(part, kind, i, value, net.sn_mva * R**0.5, side) for part, value in parts]
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    net.measurement = pd.DataFrame(rows, columns=columns).assign(name=None)
    runpp(net, numba=False)

    def work():
        estimation.estimate(net, init="results", zero_injection=None)
        found = net.res_bus_est.loc[net.bus.index]
        return found.vm_pu.to_numpy() * np.exp(1j * np.radians(found.va_degree.to_numpy()))

    return work


def side_by_side(net):
    grid = models.load_grid(net)
    y, truth = readings_of(grid)
    (work, ours), measured = by_gridloop(grid, y), by_place(grid, y)
    works = {"gridloop": work, "gridloop with its gate": by_gridloop(grid, y, 0.999)[0]}
    slack = np.setdiff1d(np.arange(len(grid.buses)), np.r_[grid._flow.pv, grid._flow.pq])[0]
    # Its linear method fits a nearby problem, with up to 3.3 times the error, and fails at 9,241.
    methods = {"newton_raphson": 1.01} | ({"iterative_linear": 4} if len(grid.buses) < 2000 else {})
    for method, worse in methods.items():
        theirs = in_power_grid_model.scada(grid._flow, R, *measured, method)
        V = theirs()
        V = V * np.exp(1j * np.angle(truth / V))[:, [slack]]
        assert np.std(V - truth) < worse * np.std(ours - truth)
        works[f"power-grid-model's {method}"] = theirs
    times = {name: taken / FRAMES for name, taken in harness.best_times(works).items()}
    if len(grid.buses) < 2000:  # beyond that it needs too much memory
        theirs = in_pandapower(net, *(part[0] for part in measured))
        np.testing.assert_allclose(theirs(), ours[0], rtol=0, atol=1e-5)
        times |= harness.best_times({"pandapower": theirs}, 2)
    print(
        f"{len(grid.buses):,} buses:", ", ".join(f"{n} {t * 1e3:.3g} ms" for n, t in times.items())
    )
    for name in list(times)[2:]:
        least = 20 if name == "pandapower" else 1
        harness.verdict(f"  against {name}", times[name] / times["gridloop"], at_least=least)
    return times["gridloop"], len(b.ScadaEstimator(grid, "all", R).search.fit._pattern.updates)


def main():
    harness.pin_to_one_core()
    warnings.simplefilter("ignore")
    harness.heading("A SCADA frame")
    largest = models.load_grid(networks.case9241pegase())
    by_gridloop(largest, readings_of(largest)[0], 0.999)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    harness.verdict("Peak memory at 9,241 buses", peak, at_most=1, unit=" GB")
    nets = networks.case118, networks.case1354pegase, networks.case9241pegase
    _, small, large = (side_by_side(net()) for net in nets)
    harness.verdict("Growth from 1,354 buses", large[0] / small[0], at_most=large[1] / small[1])


if __name__ == "__main__":
    main()
