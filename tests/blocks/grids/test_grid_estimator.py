"""The sparse estimator against dense least squares, and its gate against the textbook's."""

import decimal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pypower.case9 import case9
from pypower.case30 import case30
from scipy import io, stats
from scipy.linalg import null_space

from gridloop import blocks as b
from gridloop.blocks.grids import bad_data
from gridloop.blocks.grids.gate import surprise
from gridloop.experiments import MSE, ablate
from gridloop.models import load_grid
from gridloop.solver import respond, simulate
from support import chain, svg_texts

R = 0.003**2
NINE = [2, 4, 5, 6, 7, 8, 9, 11, 13]  # PMUs on case14 that see each bus twice


def readings(grid, pmus, frames, R=R):
    """Also the dense C, and each reading's PMU."""
    rng, C = np.random.default_rng(0), grid.pmu_model(pmus).C
    owners = np.repeat(range(len(pmus)), [len(grid.channels([bus])) for bus in pmus])
    x = grid.x + 0.02 * rng.normal(size=(frames, len(grid.x)))
    return x @ C.T + R**0.5 * rng.normal(size=(frames, len(C))), C, owners


def dense(C, R, y):
    """The fit to what arrived, and the buses that it does not determine."""
    arrived = ~np.isnan(y)
    scale = np.broadcast_to(R, len(y))[arrived] ** -0.5
    x = np.linalg.lstsq(C[arrived] * scale[:, None], y[arrived] * scale, rcond=1e-13)[0]
    free = null_space(C[arrived] / np.linalg.norm(C[arrived], axis=1, keepdims=True), 1e-11)
    return x, (np.linalg.norm(free, axis=1) > 1e-9).reshape(2, -1).any(axis=0)


def in_80_digits(C, R, y):
    """LAPACK's own answer is good to only 1e-16 times the largest admittance."""
    with decimal.localcontext(prec=80):
        M = np.frompyfunc(decimal.Decimal, 1, 1)(np.c_[C, y][~np.isnan(y)])
        M = M.T[:-1] @ M
        for k in range(len(M)):
            M[k] /= M[k, k] or 1
            M -= np.outer(M[:, k] * (np.arange(len(M)) != k), M[k])
    return M[:, -1].astype(float), dense(C, R, y)[1]


def assert_dense(grid, pmus, R, y, C, atol, dense=dense):
    out, last = respond(b.GridEstimator(grid, pmus, R), y=y), grid.x
    for frame, x, unseen in zip(y, out["x"], out["unseen"], strict=True):
        fit, free = dense(C, R, frame)
        np.testing.assert_array_equal(unseen, free)
        np.testing.assert_allclose(x, np.where(np.tile(free, 2), last, fit), rtol=0, atol=atol)
        last = x
    return out


def saved(case, folder):
    io.savemat(folder / "case.mat", {"mpc": case})
    return load_grid(folder / "case.mat")


@pytest.mark.parametrize("lost", ["PMUs", "phasors", "values", "voltages"])
@pytest.mark.parametrize(("name", "frames"), [("case14", 30), ("case57", 10), ("case300", 2)])
def test_it_is_dense_least_squares_on_what_arrived(name, frames, lost):
    grid, rng = load_grid(name), np.random.default_rng(1)
    pmus = grid.place_pmus()[::-1]
    R = 1e-5 * 10 ** rng.uniform(-1, 1, len(grid.channels(pmus)))
    y, C, owners = readings(grid, pmus, frames, R)
    each = np.arange(len(C))
    packets = {"phasors": each // 2, "values": each}.get(lost, owners)
    hit = np.array([lost != "voltages" or " V" in name for name in grid.channels(pmus)])
    y[(rng.random(y.shape) < 0.3)[:, packets] & hit] = np.nan
    assert assert_dense(grid, pmus, R, y, C, 1e-9)["unseen"].any()


def test_with_nothing_it_keeps_every_estimate():
    grid = load_grid("case9")
    y = readings(grid, [4, 6, 8], 3)[0]
    y[[0, 2]] = np.nan
    out = respond(b.GridEstimator(grid, [4, 6, 8], R, gate=0.9999), y=y)
    np.testing.assert_array_equal(out["x"], [grid.x, out["x"][1], out["x"][1]])
    assert out["unseen"].sum(axis=1).tolist() == [9, 0, 9]
    assert not out["rejected"].any()


def test_admittances_may_span_nine_decades(tmp_path):
    case = case30()
    case["branch"][[3, 6, 22, 26], 2:5] = np.outer([1e-4, 1e-6, 1e-7, 1e-9], [0.3, 1, 0])
    grid = saved(case, tmp_path)
    for pmus in grid.place_pmus(), grid.buses.tolist():
        y, C, owners = readings(grid, pmus, 3)
        y[(np.random.default_rng(1).random(y.shape) < 0.3)[:, owners]] = np.nan
        assert_dense(grid, pmus, R, y, C, 1e-9, in_80_digits)
    flow = respond(b.GridPlant(grid, 0), 1)["x"][0]
    np.testing.assert_allclose(flow, grid.x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["case14", "case118"])
def test_false_alarms_come_at_the_stated_rate(name):
    for pmus in "fewest", "all":
        d = chain(
            grid=b.GridPlant(name),
            pmus=b.PMUs(name, pmus, R),
            link=b.LossyLink(0.95, per="sensor"),
            estimator=b.GridEstimator(name, pmus, R, gate=0.9),
        )
        run = simulate(d, 5000, record=["estimator.rejected", "estimator.surprise"])
        alarms, level = run["estimator.rejected"].any(axis=1), run["estimator.surprise"][:, 0]
        np.testing.assert_array_equal(alarms, level > 1)
        assert alarms.mean() == pytest.approx(0.1, abs=0.013)
        assert (level > 2).mean() == pytest.approx(0.01, abs=0.0045)


def spoofed(y, owners, bad, degrees):
    turns = np.exp(1j * np.radians(degrees) * np.isin(owners[::2], bad))
    return (y.view(complex) * turns).view(float)


@pytest.mark.parametrize("count", [1, 2, 8])
def test_bad_pmus_are_dropped_and_the_rest_solved_again(count):
    grid, rng = load_grid("case118"), np.random.default_rng(count)
    pmus = grid.buses.tolist()
    y, C, owners = readings(grid, pmus, 12)
    bad = [rng.choice(118, count, replace=False) for _ in y]
    y = np.array([spoofed(frame, owners, some, 3) for frame, some in zip(y, bad, strict=True)])
    out = respond(b.GridEstimator(grid, pmus, R, gate=0.9999), y=y)
    assert [set(np.flatnonzero(row)) for row in out["rejected"]] == list(map(set, bad))
    fit, free = dense(C, R, np.where(np.isin(owners, bad[0]), np.nan, y[0]))
    np.testing.assert_allclose(out["x"][0], np.where(np.tile(free, 2), grid.x, fit), atol=1e-9)


def test_it_goes_by_normalised_residuals_where_plain_ones_mislead():
    """A precise PMU pulls the fit to itself, so its own residuals are the smallest."""
    grid, bad = load_grid("case30"), 5
    pmus = grid.buses.tolist()
    R = np.where(readings(grid, pmus, 1)[2] == bad, 1e-10, 1e-5)
    y, C, owners = readings(grid, pmus, 1, R)
    y, A = spoofed(y[0], owners, [bad], 1), C / R[:, None] ** 0.5
    spread = np.eye(len(A)) - A @ np.linalg.pinv(A)
    r = spread @ (y / R**0.5)
    own = [owners == pmu for pmu in range(30)]
    normalised = [r[i] @ np.linalg.pinv(spread[i][:, i], 1e-10) @ r[i] for i in own]
    assert np.argmax(normalised) == bad
    assert sum(r[i] @ r[i] > r[own[bad]] @ r[own[bad]] for i in own) > 10
    rejected = respond(b.GridEstimator(grid, pmus, R, gate=0.999), y=[y])["rejected"]
    assert np.flatnonzero(rejected).tolist() == [bad]


def test_an_honest_pmu_between_bad_ones_is_kept():
    grid = load_grid("case9")
    y, _, owners = readings(grid, grid.buses, 5)
    y = spoofed(y, owners, [3, 5], 5)  # buses 4 and 6, on either side of bus 5
    rejected = respond(b.GridEstimator(grid, "all", R, gate=0.9999), y=y)["rejected"]
    np.testing.assert_array_equal(rejected, np.tile(np.isin(range(9), [3, 5]), (5, 1)))


def test_what_cannot_be_checked_or_told_apart():
    grid, pmus = load_grid("case14"), [1, 3, 8]  # 1 and 3 share only bus 2, and 8 shares none
    assert grid.critical_pmus(pmus, wholly=True) == [8]
    y, _, owners = readings(grid, pmus, 1)
    y = np.vstack([spoofed(y, owners, [bad], 10) for bad in range(3)])
    out = respond(b.GridEstimator(grid, pmus, R, gate=0.999), y=y)
    assert out["rejected"].tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 0]]
    assert grid.buses[out["unseen"][0] == 0].tolist() == [7, 8]


def gated(grid, pmus, y, gate=0.999):
    return respond(b.GridEstimator(grid, pmus, R, gate=gate), y=y)


def redundancy(C, y, channel):
    """The share of an error in one reading that the residuals show."""
    arrived = ~np.isnan(y)
    error = (np.arange(len(y)) == channel)[arrived] * 1.0
    return np.linalg.norm(error - C[arrived] @ np.linalg.lstsq(C[arrived], error, 1e-13)[0])


@pytest.mark.parametrize("lost", ["nothing", "PMUs", "values"])
@pytest.mark.parametrize("placement", ["fewest", "twice", "all", "random"])
@pytest.mark.parametrize("name", ["case14", "case30"])
def test_a_gross_error_in_any_channel_is_dropped_unless_nothing_checks_it(name, placement, lost):
    grid, rng = load_grid(name), np.random.default_rng(2)
    pmus = {
        "fewest": grid.place_pmus(),
        "twice": grid.place_pmus(seen_by=2),
        "all": grid.buses,
        "random": rng.choice(grid.buses, len(grid.buses) // 2, replace=False),
    }[placement]
    m = len(grid.channels(pmus))
    y, C, owners = readings(grid, pmus, m)
    missing = rng.random((m, m)) < (0 if lost == "nothing" else 0.3)
    missing = missing[:, owners] & (owners != owners[:, None]) if lost == "PMUs" else missing
    y[missing & ~np.eye(m, dtype=bool)] = np.nan
    errors = rng.choice([-1, 1], m) * 10.0 ** rng.choice([-1, 0, 1, 3, 8, 14, 200], m)
    out = gated(grid, pmus, y + np.diag(errors), gate=0.9999)
    for channel, frame in enumerate(y):
        if out["rejected"][channel, owners[channel]]:
            fit, free = dense(C, R, np.where(out["rejected"][channel, owners], np.nan, frame))
            np.testing.assert_array_equal(out["unseen"][channel], free)
            seen = ~np.tile(free, 2)
            np.testing.assert_allclose(out["x"][channel, seen], fit[seen], rtol=1e-7, atol=1e-7)
        else:
            assert abs(errors[channel]) <= 1e8
            assert abs(errors[channel]) * (redundancy(C, frame, channel) - 1e-9) < 12 * R**0.5
    assert out["rejected"].sum(axis=1).mean() < 2


def test_of_two_pmus_that_explain_an_error_both_go_whatever_their_freedom():
    grid = load_grid("case14")
    y = grid.pmu_model(NINE).C @ grid.x + (np.array(grid.channels(NINE)) == "Re I4-3")
    out = gated(grid, NINE, [y])
    assert np.compress(out["rejected"][0], NINE).tolist() == [2, 4]
    assert grid.buses[out["unseen"][0] == 1].tolist() == [3]
    np.testing.assert_allclose(out["x"][0], grid.x, atol=1e-10)


def test_a_rival_shows_once_another_bad_pmu_has_gone():
    grid = load_grid("case14")
    y, names = readings(grid, NINE, 40)[0], np.array(grid.channels(NINE))
    y += (names == "Re I4-3") + np.outer(np.geomspace(0.1, 1e7, 40), names == "Im V5")
    assert gated(grid, NINE, y)["rejected"][:, [1, 2]].all()


@pytest.mark.parametrize("size", [1e15, -1e200, 1.7e308])
def test_a_wild_reading_is_rejected_even_if_nothing_checks_it(size):
    grid, pmus = load_grid("case14"), [1, 3, 8]
    y = readings(grid, pmus, 1)[0]
    y[0, -1] = size
    out = gated(grid, pmus, y)
    assert out["rejected"].tolist() == [[0, 0, 1]]
    assert out["surprise"][0, 0] > 3


def test_without_a_gate_a_wild_frame_does_not_spoil_the_next():
    grid = load_grid("case14")
    y, C, _ = readings(grid, NINE, 2)
    y[0, 5] = 1e200
    x = respond(b.GridEstimator(grid, NINE, R), y=y)["x"]
    np.testing.assert_allclose(x[1], dense(C, R, y[1])[0], rtol=0, atol=1e-9)


def test_with_most_values_lost_the_unseen_buses_are_those_of_dense_algebra():
    grid = load_grid("case118")
    y, C, _ = readings(grid, grid.buses, 1)
    y[0, np.random.default_rng(7).random(len(C)) >= 0.35] = np.nan
    assert assert_dense(grid, grid.buses, R, y, C, 1e-5)["unseen"].sum() == 9


def test_lost_values_leave_the_degrees_of_freedom_right():
    grid, rng = load_grid("case30"), np.random.default_rng(3)
    y = readings(grid, grid.buses, 3000)[0]
    y[rng.random(y.shape) < 0.65] = np.nan
    out = gated(grid, grid.buses, y, gate=0.9)
    assert out["unseen"].any(axis=1).mean() > 0.5
    assert out["rejected"].any(axis=1).mean() == pytest.approx(0.1, abs=0.017)


def test_a_frame_with_too_many_bad_pmus_is_dropped_whole(monkeypatch):
    monkeypatch.setattr(bad_data, "MOST_ROUNDS", 2)
    grid = load_grid("case9")
    y = readings(grid, grid.buses, 1)[0]
    out = respond(b.GridEstimator(grid, "all", R / 1e6, gate=0.999), y=y, engine="python")
    assert out["rejected"].all()
    assert out["unseen"].all()


def test_an_attack_of_the_form_C_c_passes_unseen():
    grid = load_grid("case30")
    C, c = grid.pmu_model(grid.buses).C, 0.1 * np.isin(range(60), [9, 45])
    d = chain(
        grid=b.GridPlant(grid),
        pmus=b.PMUs(grid, "all", R),
        attack=b.BiasAttack(C @ c),
        link=b.LossyLink(0.95, per="sensor"),
        estimator=b.GridEstimator(grid, "all", R, gate=0.99),
    )
    attacked, honest = simulate(d, 50), simulate(d.without("attack"), 50)
    np.testing.assert_allclose(attacked["estimator.x"] - c, honest["estimator.x"], atol=1e-9)
    for port in "estimator.surprise", "estimator.rejected":
        np.testing.assert_allclose(attacked[port], honest[port], atol=1e-6)
    crude = simulate(d.with_params({"attack.bias": np.roll(C @ c, 2)}), 50)
    assert crude["estimator.rejected"].any(axis=1).all()


def test_a_recording_feeds_it_if_the_columns_are_in_order(tmp_path):
    grid, pmus = load_grid("case14"), [2, 6, 7, 9]
    y, C, owners = readings(grid, pmus, 4)
    y[2, owners == 1] = np.nan
    table = pd.DataFrame(y, columns=grid.channels(pmus)).iloc[:, ::-1]
    table.assign(time=np.arange(4) / 50).to_csv(tmp_path / "pmus.csv", index=False)
    block = b.GridEstimator(grid, pmus, R)
    log = b.Recording(tmp_path / "pmus.csv", columns=grid.channels(pmus))
    x = simulate(chain(0.02, log=log, estimator=block), 4)["estimator.x"]
    np.testing.assert_allclose(x, assert_dense(grid, pmus, R, y, C, 1e-9)["x"], atol=1e-12)
    with pytest.raises(ValueError, match=r"in the place of 'Re V2'.*columns=grid.channels"):
        chain(0.02, log=b.Recording(tmp_path / "pmus.csv"), estimator=block)
    with pytest.raises(ValueError, match="'Re V6' in the place of 'Re V2'"):
        chain(pmus=b.PMUs(grid, [6, 2, 7, 9], R), link=b.LossyLink(0.9), estimator=block)


def test_nothing_is_dense_in_the_buses(tmp_path):
    n, case = 4000, case9()
    bus, branch = np.tile(case["bus"][4], (n, 1)), np.tile(case["branch"][0], (n - 1, 1))
    bus[:, 0], bus[:, 2:4], bus[0, 1] = np.arange(n) + 1, 0.02, 3
    branch[:, 0], branch[:, 1] = np.arange(n - 1) // 3 + 1, np.arange(n - 1) + 2
    grid = saved(case | {"bus": bus, "branch": branch, "gen": case["gen"][:1]}, tmp_path)
    tracemalloc.start()
    d = chain(
        grid=b.GridPlant(grid),
        pmus=b.PMUs(grid, "fewest", R),
        estimator=b.GridEstimator(grid, "fewest", R, gate=0.999),
    )
    report = ablate(d, {"MSE": MSE("grid.x", "estimator.x")}, 2, runs=1)
    assert len(grid.critical_pmus(grid.place_pmus())) == len(grid.place_pmus())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4 * n * n
    assert R / 10 < report.mean("diagram", "MSE") < R
    assert "buses = 4000" in svg_texts(d.to_svg())


@pytest.mark.parametrize("freedom", [1, 2, 5, 84, 3001, 64_000])
def test_the_tail_of_the_chi_square_law(freedom):
    chances = np.array([0.999, 0.6, 0.5, 0.3, 0.1, 1e-3, 1e-12, 1e-250])
    found = [surprise(score, freedom) for score in stats.chi2.isf(chances, freedom)]
    np.testing.assert_allclose(found, -np.log10(chances), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pmus": [2, 15]}, "no bus 15 in case14"),
        ({"pmus": "most"}, "fewest"),
        ({"R": 0}, "its inverse is the weight"),
        ({"R": [1, 2]}, "one number or 4"),
        ({"R": np.ones((4, 4))}, "correlated"),
        ({"grid": "case15"}, "no standard case"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        b.GridEstimator(**{"grid": "case14", "pmus": [8], "R": 1} | change)
