"""The plant against PYPOWER's own runpf, and its PMUs against the dense model."""

from importlib import import_module

import numpy as np
import pytest
from pypower.case9 import case9
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from gridloop import blocks as b
from gridloop.experiments import Mean, ablate
from gridloop.models import load_grid
from gridloop.solver import DivergenceError, Simulation, respond, simulate
from support import chain


def run_pf(name, loads):
    case = getattr(import_module(f"pypower.{name}"), name)()
    case |= {table: case[table].astype(float) for table in ("bus", "gen", "branch")}
    case["bus"][:, 2:4] = loads.reshape(2, -1).T * case["baseMVA"]
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11, PF_MAX_IT=30)
    result, converged = runpf(case, options)
    V = result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))
    return np.r_[V.real, V.imag] if converged else None


@pytest.mark.parametrize(
    ("name", "change"), [("case14", 0.3), ("case57", 0.1), ("case118", 1e-5), ("case300", 0.02)]
)
def test_the_voltages_are_pypowers_for_the_same_loads(name, change):
    out = respond(b.GridPlant(name, change), 5)
    np.testing.assert_allclose(out["x"][0], load_grid(name).x, rtol=0, atol=1e-8)
    assert np.ptp(out["x"], axis=0).max() > change / 10
    for x, loads in zip(out["x"], out["loads"], strict=True):
        np.testing.assert_allclose(x, run_pf(name, loads), rtol=0, atol=1e-9)


def test_each_load_wanders_about_its_nominal_value():
    nominal = case9()["bus"][4::2, 2:4] / 100
    loads = respond(b.GridPlant("case9", 0.02, pull=0.2), 20_000)["loads"]
    s, same = loads[:, 4:9:2] / nominal[:, 0] - 1, loads[:, 13::2] / nominal[:, 1] - 1
    np.testing.assert_allclose(s, same, atol=1e-14)
    np.testing.assert_allclose(s.mean(axis=0), 0, atol=0.003)
    np.testing.assert_allclose(np.cov((s[1:] - 0.8 * s[:-1]).T / 0.02), np.eye(3), atol=0.04)


def test_a_run_diverges_just_when_the_flow_has_no_solution():
    d = chain(grid=b.GridPlant("case14", 0.5, pull=0))
    for run in range(4):
        sim = Simulation(d, run=run)
        with pytest.raises(DivergenceError, match=r"voltages collapse.*Lower its load_change"):
            sim.advance(5000)
        assert run_pf("case14", sim["grid.loads"]) is None
    with pytest.warns(UserWarning, match="voltages collapse"):
        report = ablate(d, {"x": Mean("grid.x")}, 90, runs=8)
    assert 0 < report.diverged("diagram") < 8


def test_pmus_read_what_the_dense_model_does_with_the_stated_noise():
    grid, pmus = load_grid("case57"), [38, 4, 24]
    C = grid.pmu_model(pmus).C
    R = np.random.default_rng(0).uniform(1e-6, 1e-4, len(C))
    run = simulate(chain(grid=b.GridPlant(grid), pmus=b.PMUs(grid, pmus, R)), 3000)
    noise = (run["pmus.y"] - run["grid.x"] @ C.T) / R**0.5
    np.testing.assert_allclose(noise.T @ noise / len(noise), np.eye(len(C)), atol=0.1)
    exact = respond(b.PMUs(grid, pmus, 0), x=run["grid.x"][:3])["y"]
    np.testing.assert_allclose(exact, run["grid.x"][:3] @ C.T, atol=1e-12)


def test_one_setting_changes_the_grid_of_all_blocks():
    d = chain(
        grid=b.GridPlant("case14"),
        pmus=b.PMUs("case14", "fewest", 1e-12),
        link=b.LossyLink(1, per="sensor"),
        estimator=b.GridEstimator("case14", "fewest", 1e-12),
    )
    run = simulate(d.with_params({"*.grid": "case39"}), 3)
    assert run["grid.x"].shape == (3, 78)
    np.testing.assert_allclose(run["estimator.x"], run["grid.x"], atol=1e-5)
    with pytest.raises(ValueError, match=r"set '\*\.grid'"):
        simulate(d.with_params({"grid.grid": "case39"}), 3)


def test_a_checkpoint_tells_grids_apart(tmp_path):
    d = chain(grid=b.GridPlant("case14"))
    Simulation(d).save(tmp_path / "saved")
    Simulation.load(tmp_path / "saved", d.with_params({"grid.grid": load_grid("case14")}))
    flow = load_grid("case14")._flow
    other = type(d["grid"].grid)(flow._replace(Y=1.01 * flow.Y))
    with pytest.raises(ValueError, match="other grid"):
        Simulation.load(tmp_path / "saved", d.with_params({"grid.grid": other}))
