"""PMU state estimation on the PEGASE cases, with a PMU at every bus and 5% of them lost.

gridloop's time includes making the readings and losing them. The others are handed theirs.
"""

import resource
import sys
import time
import tracemalloc
from functools import partial

import harness  # isort: skip
import numpy as np
from pandapower import networks
from peers import in_power_grid_model
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, Mean, ablate
from gridloop.solver import Simulation, simulate

R, DELIVERY, RATE, FRAMES = 0.003**2, 0.95, 60, 20
SYMMETRIC = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}  # its fastest setting


def diagram(grid, source, gate=None):
    d = Diagram(1 / RATE)
    d.add("grid", source)
    d.add("pmus", b.PMUs(grid, "all", R))
    d.add("link", b.LossyLink(DELIVERY, per="sensor"))
    d.add("estimator", b.GridEstimator(grid, "all", R, gate=gate))
    d.chain(*d)
    return d


def as_complex(x):
    re, im = np.split(x, 2, axis=-1)
    return re + 1j * im


def factored(G):
    return splu(G.tocsc(), "MMD_AT_PLUS_A", **SYMMETRIC)


def by_splu(H, readings, V):
    """The complex normal equations. An unseen bus keeps its estimate."""
    estimates = []
    for y in readings.view(complex):
        arrived = H[~np.isnan(y)]
        adjoint = arrived.conj().T
        G = adjoint @ arrived
        unseen = G.diagonal() == 0
        right = adjoint @ y[~np.isnan(y)] + unseen * V
        estimates.append(V := factored(G + sparse.diags(unseen * 1.0)).solve(right))
    return np.array(estimates)


def side_by_side(grid):
    """Returns gridloop's seconds a frame, and the multiplications in one factorisation."""
    d, H = diagram(grid, b.Constant(grid.x)), grid._phasors.measured(grid.buses.tolist())
    run = simulate(d, FRAMES, record=["link.y", "estimator.x"])
    readings, ours, truth = np.array(run["link.y"]), as_complex(run["estimator.x"]), grid._flow.V
    works = {
        "gridloop": partial(Simulation(d).advance, FRAMES),
        "SciPy's splu": partial(by_splu, H, readings, truth),
        "power-grid-model": in_power_grid_model.estimator(grid._flow, R, readings, ours),
    }
    np.testing.assert_allclose(works["SciPy's splu"](), ours, rtol=0, atol=1e-6)
    # It weighs currents in polar form, which gives another estimate of the same quality.
    assert np.std(works["power-grid-model"]() - truth) < 1.1 * np.std(ours - truth)
    times = {name: taken / FRAMES for name, taken in harness.best_times(works).items()}
    print(f"{len(truth):,} buses:", ", ".join(f"{n} {t * 1e3:.3g} ms" for n, t in times.items()))
    for name in list(works)[1:]:
        harness.verdict(f"against {name}", times[name] / times["gridloop"], at_least=5)
    counts = np.diff(factored(H.conj().T @ H).L.tocsc().indptr)
    return times["gridloop"], (counts * (counts + 1) // 2 - 1).sum()


def whole_run(net, frames):
    """From loading the case to the metrics, with the power flow at each step and the gate on."""
    grid = models.load_grid(net)
    d = diagram(grid, b.GridPlant(grid), gate=0.999)
    metrics = {"MSE": MSE("grid.x", "estimator.x"), "rejected": Mean("estimator.rejected")}
    report = ablate(d, metrics, frames, runs=1, workers=1)
    assert report.mean(d.name, "MSE") < R / 10
    assert report.mean(d.name, "rejected") < 1e-4


def allocated(net):
    tracemalloc.start()
    whole_run(net, 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main():
    nets = networks.case1354pegase(), networks.case9241pegase()
    harness.heading("Ten seconds of 9,241 buses at 60 frames a second, with the gate on")
    whole_run(nets[0], 2)  # compiles
    started = time.perf_counter()
    whole_run(nets[1], 10 * RATE)
    harness.verdict("against real time", 10 / (time.perf_counter() - started), at_least=1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    harness.verdict("peak memory of the process", peak / 1e9, at_most=1, unit=" GB")

    harness.heading("Readings, link and estimate for a frame")
    small, large = (side_by_side(models.load_grid(net)) for net in nets)
    harness.heading("From 1,354 to 9,241 buses, against the growth of the factor's work")
    work = large[1] / small[1]
    harness.verdict("time", large[0] / small[0], at_most=work)
    harness.verdict("memory", allocated(nets[1]) / allocated(nets[0]), at_most=work)


if __name__ == "__main__":
    main()
