"""Against dense formulas, SciPy's least squares and pandapower's estimator."""

import functools

import numpy as np
import pandapower
import pandas as pd
import pytest
from pandapower import estimation, networks
from pypower import api
from scipy import stats
from scipy.linalg import null_space
from scipy.optimize import least_squares

from gridloop import blocks as b
from gridloop import models
from gridloop.solver import respond, simulate
from support import chain

R = 1e-4


class Dense:
    """A standard case's meters from PYPOWER's matrices, with angles and then sizes as the state."""

    def __init__(self, name):
        self.grid, case = models.load_grid(name), api.ext2int(getattr(api, name)())
        Y, Yf, Yt = (
            M.toarray() for M in api.makeYbus(case["baseMVA"], case["bus"], case["branch"])
        )
        self.Y, self.n, buses = Y, len(Y), self.grid.buses
        self.slack = np.flatnonzero(case["bus"][:, 1] == 3)[0]
        self.rows = {str(bus): (i, Y[i]) for i, bus in enumerate(buses)}
        for k, (f, t) in enumerate(case["branch"][:, :2].astype(int)):
            for near, far, row in (f, t, Yf[k]), (t, f, Yt[k]):
                end = f"{buses[near]}-{buses[far]}"
                self.rows[f"{end}#2" if end in self.rows else end] = near, row
        self.flow = np.r_[np.radians(self.grid.va), self.grid.vm]
        change = 0.003 * np.random.default_rng(1).normal(size=2 * self.n)
        self.true = self.flow + change * (np.arange(2 * self.n) != self.slack)

    def V(self, state):
        return state[self.n :] * np.exp(1j * state[: self.n])

    def h(self, meters):
        kinds = [name.rstrip("0123456789-#") for name in meters]
        at, rows = zip(
            *(self.rows[m[len(k) :]] for m, k in zip(meters, kinds, strict=True)), strict=True
        )
        order = ["V", "P", "Q", "Re V", "Im V", "Re I", "Im I"]
        at, rows, choice = np.array(at), np.array(rows), [order.index(kind) for kind in kinds]

        def readings(state):
            V, current = self.V(state)[at], rows @ self.V(state)
            S = V * current.conj()
            return np.choose(
                choice, [abs(V), S.real, S.imag, V.real, V.imag, current.real, current.imag]
            )

        return readings

    def noisy(self, meters, seed=0, R=R):
        return self.h(meters)(self.true) + np.sqrt(R) * np.random.default_rng(seed).normal(
            size=len(meters)
        )

    def free(self, meters):
        phasors = any(name[0] in "RI" for name in meters)
        return np.arange(2 * self.n) != (-1 if phasors else self.slack)

    def fit(self, meters, y, R=R):
        h, free, state = self.h(meters), self.free(meters), self.flow.copy()

        def residuals(values):
            state[free] = values
            return (h(state) - y) / np.sqrt(R)

        residuals(least_squares(residuals, state[free], "3-point", xtol=1e-14, ftol=1e-14).x)
        return self.V(state)

    def H(self, meters):
        h, steps = self.h(meters), 1e-5 * np.eye(2 * self.n)[self.free(meters)]
        return np.array([h(self.flow + d) - h(self.flow - d) for d in steps]).T / 2e-5


dense = functools.cache(Dense)


def estimate(grid, meters, y, R=R, **options):
    out = respond(b.ScadaEstimator(grid, meters, R, **options), y=np.atleast_2d(y))
    return out | {"V": [1, 1j] @ out["x"].reshape(len(out["x"]), 2, -1)}


def some(case, share, seed=0):
    meters = np.array(case.grid.meters())
    return list(np.random.default_rng(seed).permutation(meters)[: round(share * len(meters))])


@pytest.mark.parametrize("name", ["case14", "case57"])
def test_the_meters_read_the_textbooks_formulas(name):
    case = dense(name)
    meters, V = case.grid.meters() + case.grid.channels([4, 9]), case.V(case.true)
    assert len(case.grid.meters()) == case.n + 2 * len(case.rows)
    np.testing.assert_allclose(case.grid.Y.toarray(), case.Y, atol=1e-12)
    y = respond(b.Meters(case.grid, meters, 0), x=[np.r_[V.real, V.imag]])["y"][0]
    np.testing.assert_allclose(y, case.h(meters)(case.true), atol=1e-12)


def test_a_stations_readings_are_lost_together():
    meters = ["V1", "P1", "P1-2", "Re V1", "Im V1", "V2"]
    link = b.LossyLink(0.5, per="sensor")
    d = chain(grid=b.GridPlant("case14"), meters=b.Meters("case14", meters, R), link=link)
    lost = np.isnan(simulate(d, 60)["link.y"])
    assert (lost == lost[:, [0, 0, 0, 3, 3, 5]]).all()
    assert len(np.unique(lost, axis=0)) == 8


@pytest.mark.parametrize(
    ("name", "share", "pmus"), [("case14", 1, 0), ("case30", 0.7, 0), ("case14", 0.7, 2)]
)
def test_it_agrees_with_scipy(name, share, pmus):
    case = dense(name)
    meters = some(case, share) + (case.grid.channels([2, 9]) if pmus else [])
    variances = R * np.random.default_rng(2).uniform(0.1, 2, len(meters))
    y = np.array([case.noisy(meters, seed, variances) for seed in range(2)])
    y[1, ::9] = np.nan
    y[1, -6:] = np.nan
    out = estimate(case.grid, meters, y, variances)
    assert out["converged"].all()
    assert not out["unseen"].any()
    for V, row in zip(out["V"], y, strict=True):
        kept = ~np.isnan(row)
        expected = case.fit(np.array(meters)[kept], row[kept], variances[kept])
        np.testing.assert_allclose(V, expected, rtol=0, atol=1e-7)


@pytest.mark.filterwarnings("ignore")
def test_it_agrees_with_pandapower():
    net = networks.case14()
    grid, rows = models.load_grid(net), {}
    for bus in net.bus.index:
        rows |= {f"{kind}{bus}": (kind.lower(), "bus", bus, None) for kind in "VPQ"}
    for i, line in net.line.iterrows():
        rows |= {f"{k}{line.to_bus}-{line.from_bus}": (k.lower(), "line", i, "to") for k in "PQ"}
    y = respond(b.Meters(grid, list(rows), R), x=[grid.x])["y"][0]
    table = pd.DataFrame(
        rows.values(), columns=["measurement_type", "element_type", "element", "side"]
    )
    unit = np.where(table.measurement_type == "v", 1, net.sn_mva)
    sign = np.where((table.element_type == "bus") & (unit != 1), -1, 1)
    net.measurement = table.assign(value=sign * unit * y, std_dev=unit * R**0.5, name=None)
    estimation.estimate(net, zero_injection=None, tolerance=1e-9)
    expected = net.res_bus_est.vm_pu * np.exp(1j * np.radians(net.res_bus_est.va_degree))
    np.testing.assert_allclose(estimate(grid, list(rows), y)["V"][0], expected, rtol=0, atol=1e-7)


def test_switches_windings_wards_and_islands():
    net = pandapower.create_empty_network(sn_mva=100)
    high, middle, low, far, joined, idle, apart, end = (
        pandapower.create_bus(net, kV) for kV in (110, 20, 10, 110, 20, 20, 110, 110)
    )
    net.bus.loc[idle, "in_service"] = False
    pandapower.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_lines(net, [far, apart], [high, end], 20, "149-AL1/24-ST1A 110.0")
    pandapower.create_switch(net, middle, joined, "b")
    pandapower.create_ext_grid(net, far)
    pandapower.create_ext_grid(net, apart, va_degree=30)
    pandapower.create_loads(net, [joined, low, end], [10, 5, 20], 2)
    pandapower.create_xward(net, high, 3, 1, 0, 0, 1, 10, 1.0)
    grid, plant = models.load_grid(net), b.GridPlant(net, 0.2)
    pandapower.runpp(net, numba=False)
    y = respond(b.Meters(grid, [f"P{high}", f"P{middle}", f"Q{high}"], 0), x=[grid.x])["y"][0]
    expected = -net.res_bus.p_mw[high], -10, -net.res_bus.q_mvar[high]
    np.testing.assert_allclose(100 * y, expected, atol=1e-5)
    d = chain(grid=plant, meters=b.Meters(grid, "all", 0), fit=b.ScadaEstimator(grid, "all", R))
    run = simulate(d, 4)
    np.testing.assert_allclose(run["fit.x"], run["grid.x"], atol=1e-8)
    assert not run["fit.unseen"].any()
    with pytest.raises(ValueError, match=f"switch joins it to bus {middle}"):
        b.Meters(grid, [f"P{joined}"], R)


@pytest.mark.parametrize("seed", range(12))
def test_unseen_is_what_dense_algebra_finds(seed):
    case = dense("case30")
    meters, rng = np.array(case.grid.meters()), np.random.default_rng(seed)
    kept, y = rng.random(len(meters)) < 0.35, case.noisy(meters, R=1e-8)
    first, out = (
        case.V(case.true),
        estimate(case.grid, meters, [y, np.where(kept, y, np.nan)], 1e-8),
    )
    H, free = case.H(meters[kept]), case.free(meters)
    moved, variance = np.zeros((2, 2 * case.n))
    moved[free] = np.linalg.norm(null_space(H, 1e-8), axis=1)
    variance[free] = 1e-8 * (np.linalg.pinv(H, 1e-8) ** 2).sum(axis=1)
    moved, deviation = (
        moved.reshape(2, -1).sum(axis=0),
        np.sqrt(variance.reshape(2, -1).sum(axis=0)),
    )
    unseen = out["unseen"][1] == 1
    assert unseen[(moved > 1e-4) | (deviation > 0.2)].all()
    _, values, directions = np.linalg.svd(np.vstack([H, 0 * np.eye(H.shape[1])]), False)
    vague = np.insert(np.linalg.norm(directions[values < 1e-4 / 0.05], axis=0), case.slack, 0)
    assert not unseen[vague.reshape(2, -1).sum(axis=0) < 1e-8].any()
    assert (out["V"][1] == out["V"][0])[unseen].all()
    assert (abs(out["V"][1] - first) < 5 * deviation + 1e-6)[~unseen].all()


def test_without_the_slack_or_any_reading_nothing_is_seen():
    case = dense("case14")
    meters = case.grid.meters()
    y = np.array([case.noisy(meters), np.full(len(meters), np.nan)])
    y[0, [m for m, name in enumerate(meters) if "1" in name[1:].split("-") or name[1:] in "25"]] = (
        np.nan
    )
    out = estimate(case.grid, meters, y, gate=0.999)
    assert out["unseen"][:, 1:].all()
    assert not out["rejected"].any()


def test_phasors_let_the_whole_grid_turn():
    grid = models.load_grid("case30")
    meters, V = grid.meters() + grid.channels([6]), [1, 1j] @ grid.x.reshape(2, -1)
    V = V * np.exp(1j * np.arange(0, 8, 0.7))[:, None]
    y = respond(b.Meters(grid, meters, 0), x=np.c_[V.real, V.imag])["y"]
    np.testing.assert_allclose(estimate(grid, meters, y, gate=0.999)["V"], V, atol=1e-8)


def test_honest_frames_surprise_as_often_as_they_should():
    case = dense("case14")
    meters = some(case, 0.8)
    out = estimate(case.grid, meters, [case.noisy(meters, seed) for seed in range(1000)], gate=0.9)
    alarms = out["surprise"][:, 0] > 1
    assert stats.binomtest(alarms.sum(), 1000, 0.1).pvalue > 0.01
    assert (alarms == out["rejected"].any(axis=1)).all()


@pytest.mark.parametrize("error", [0.5, -5, 1e5, 1e200])
def test_a_gross_error_in_a_full_set_is_dropped_alone(error):
    case = dense("case14")
    meters = case.grid.meters()
    out = estimate(case.grid, meters, case.noisy(meters) + error * np.eye(len(meters)), gate=0.999)
    np.testing.assert_array_equal(out["rejected"], np.eye(len(meters)))
    assert not out["unseen"].any()
    expected = case.fit(meters[1:], case.noisy(meters)[1:])
    np.testing.assert_allclose(out["V"][0], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("error", [0.3, -2])
def test_a_bus_that_counts_as_seen_is_right_after_any_one_error(seed, error):
    case = dense("case30")
    meters = some(case, 0.55, seed)
    y = case.noisy(meters, R=1e-6) + error * np.eye(len(meters))
    out = estimate(case.grid, meters, y, 1e-6, gate=0.999)
    H, errors = case.H(meters), abs(out["V"] - case.V(case.true))
    for rejected, unseen, found in zip(out["rejected"], out["unseen"], errors, strict=True):
        variance = np.insert(
            (np.linalg.pinv(H[rejected == 0], 1e-8) ** 2).sum(axis=1), case.slack, 0
        )
        deviation = 1e-3 * np.sqrt(variance.reshape(2, -1).sum(axis=0))
        assert (found < 20 * deviation)[unseen == 0].all()
    assert out["unseen"].mean() < 0.5


@pytest.mark.parametrize("error", [3, -3, 10, 1e4])
@pytest.mark.parametrize("flows", [False, True])
def test_an_error_that_drags_the_fit_far_leaves_no_seen_bus_wrong(error, flows):
    case = dense("case14")
    meters = [name for name in case.grid.meters() if "-" not in name]
    if flows:
        ends = [name for name in case.grid.meters() if "-" in name]
        meters = ["V1", "V6", "V11", *(n for n in ends if np.less(*map(int, n[1:].split("-"))))]
    y = case.h(meters)(case.flow) + error * np.eye(len(meters))
    frames = np.stack([y * np.nan, y], axis=1).reshape(-1, len(meters))  # each from the power flow
    out = estimate(case.grid, meters, frames, gate=0.999)
    assert abs(out["V"] - case.V(case.flow))[out["unseen"] == 0].max() < 0.02
    assert out["unseen"][1::2].mean() < 0.7


def test_powers_in_megawatts_do_not_pass():
    case = dense("case14")
    meters = case.grid.meters()
    y = case.noisy(meters) * [1 if name[0] == "V" else 100 for name in meters]
    out = estimate(case.grid, meters, y, gate=0.999)
    assert not out["converged"].any()
    assert out["unseen"].all()


def test_critical_meters_are_reported_and_a_pair_is_dropped_together():
    case = dense("case14")
    meters = [name for name in case.grid.meters() if "8" not in name and name[1:] != "7"]
    meters += ["V8", "P8", "P7-8"]
    y = case.noisy(meters) + np.outer([0, 1, 1], [0] * (len(meters) - 3) + [0, 1, 0])
    y[2, -3] += 0.3
    out, H = estimate(case.grid, meters, y, gate=0.999), case.H(meters)
    redundancy = 1 - (H * np.linalg.pinv(H).T).sum(axis=1)
    assert list(out["critical"][0].nonzero()[0]) == list(np.flatnonzero(redundancy < 1e-3)) != []
    assert [meters[m] for m in out["rejected"][1].nonzero()[0]] == ["P8", "P7-8"]
    assert (out["unseen"] == (case.grid.buses == 8)).all()
    assert not estimate(case.grid, meters, y[0])["unseen"].any()


def test_a_frame_that_does_not_converge_is_reported_and_leaves_no_trace():
    case = dense("case14")
    meters = case.grid.meters()
    y = np.tile(case.noisy(meters), (4, 1))
    y[1, 1], y[2] = 1e200, 0
    out = estimate(case.grid, meters, y)
    assert list(out["converged"][:, 0]) == [1, 0, 0, 1]
    assert list(out["unseen"].mean(axis=1)) == [0, 1, 1, 0]
    np.testing.assert_allclose(out["V"], out["V"][[0] * 4], rtol=0, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-16, 1e-8, 1])
def test_the_scale_of_r_and_exact_meters_do_not_matter(scale):
    case = dense("case57")
    meters = case.grid.meters()
    variances = scale * np.where(np.isin(meters, ["P7", "Q7"]), 1e-16, R)
    out = estimate(case.grid, meters, case.h(meters)(case.true), variances, gate=0.999)
    np.testing.assert_allclose(out["V"][0], case.V(case.true), rtol=0, atol=1e-9)
    assert not out["rejected"].any()


@pytest.mark.parametrize(
    ("meters", "message"),
    [
        (["P4-6"], "no meter 'P4-6'.*P4-"),
        (["V15"], "has no bus 15 in service"),
        (["I4"], "Names look like"),
        ([4], "each of meters"),
        ([], "is empty"),
    ],
)
def test_an_unknown_meter_is_refused(meters, message):
    for kind in b.Meters, b.ScadaEstimator:
        with pytest.raises(ValueError, match=message):
            kind("case14", meters, R)


def test_meters_in_another_order_are_refused():
    meters, estimator = (
        b.Meters("case9", ["P4", "V4"], R),
        b.ScadaEstimator("case9", ["V4", "P4"], R),
    )
    with pytest.raises(ValueError, match="'P4' in the place of 'V4'"):
        chain(meters=meters, estimator=estimator)
