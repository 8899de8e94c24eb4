"""The laws, for the blocks that only `power_system` makes."""

import copy
import pickle

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import Around, Highest, ablate, linearise, power_system
from gridloop.solver import Simulation, simulate
from machines import FIRST, GENROU, SECOND, diagram, dyr, every_model, load, raw, run
from support import svg_texts

EVENTS = [
    models.Fault(8, start=0.013, stop=0.097, impedance=0.01j),
    models.Trip(7, 8, start=0.097),
    models.LoadStep(9, -0.02, start=0.31),
]
GRIDS = {
    "mixed": every_model,
    "first": lambda folder: load(folder, dyr(FIRST)),
    "second": lambda folder: load(folder, dyr(SECOND)),
}


@pytest.fixture(params=GRIDS)
def grid(request, tmp_path):
    return GRIDS[request.param](tmp_path)


def test_it_stays_at_rest_also_with_other_parameters(grid):
    d = diagram(grid)
    other = d.with_params({"*.X2": 0.23, "*.Xd": 1.9, "*.Ra": 0.004, "*.S10": 0.08, "*.KA": 50})
    for result in run(d, 10), run(other, 10):
        assert abs(result["grid.x"] - grid.x).max() < 1e-8
        assert abs(result["grid.speed"]).max() < 1e-10


def test_dt_does_not_matter(grid):
    fine, coarse = (run(diagram(grid, EVENTS, dt), 3) for dt in (0.004, 1))
    for port in "grid.x", "grid.angle":
        np.testing.assert_allclose(fine[port][::250], coarse[port], rtol=0, atol=2e-6)


def test_the_engines_agree(grid):
    d = diagram(grid, [models.Fault(8, start=0, stop=1, impedance=0.01j)], dt=0.002)
    compiled, python = (simulate(d, 2, engine=engine) for engine in ("compiled", "python"))
    for port in compiled:
        np.testing.assert_allclose(compiled[port], python[port], rtol=0, atol=1e-11)


def test_a_run_is_the_same_in_lanes_with_its_own_numbers(grid):
    d, metric = diagram(grid, EVENTS), {"peak": Highest("grid.speed")}
    assert simulate(d, 3, runs=8, workers=1, profile=True).profile.lanes["grid/network"]
    vary = {"*.H": Around(0.2), "*.X2": Around(0.05), "*.KA": Around(0.1)}
    report = ablate(d, metric, 20, runs=8, vary=vary, workers=1)
    alone = simulate(d.with_params(report.drawn.loc[5].to_dict()), 20)["grid.speed"].max()
    assert report.values(report.baseline, "peak")[5] == alone


def test_runs_whose_faults_differ_share_lanes():
    def faulted(stop=0.1):
        return diagram("kundur", [models.Fault(8, start=0.013, stop=stop)])

    metric = {"peak": Highest("grid.speed")}
    report = ablate({"": faulted}, metric, 20, runs=8, vary={"stop": Around(0.5)}, workers=1)
    alone = [simulate(faulted(stop), 20)["grid.speed"].max() for stop in report.drawn["stop"]]
    assert list(report.values("", "peak")) == alone


def test_it_resumes_and_is_copied(grid, tmp_path):
    d = diagram(grid, EVENTS)
    d.output("x", "grid.x")
    expected, first = simulate(d, 10)["x"], Simulation(d)
    first.step()
    first.save(tmp_path / "saved.npz")
    resumed = Simulation.load(tmp_path / "saved.npz", pickle.loads(pickle.dumps(d)))
    for simulation in resumed, copy.deepcopy(first):
        np.testing.assert_array_equal([simulation.step()["x"] for _ in range(9)], expected[1:])


def test_idle_inputs_events_and_strangers_change_nothing(grid):
    expected = run(diagram(grid, EVENTS), 1)["grid.x"]
    idle = [models.LoadStep(7, 0, start=0.31), models.Fault(5, start=0.31, stop=0.31)]
    d = diagram(grid, idle + EVENTS[::-1], pmus="all", inputs=["pref", "vref"])
    d.connect(d.add("zero", b.Constant([0] * 4)), "grid.vref", "grid.pref")
    d.chain(d.add("huge", b.Constant(1e150)), d.add("stranger", b.ContinuousIntegrator()))
    np.testing.assert_allclose(run(d, 1)["grid.x"], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("port", ["vref", "pref"])
def test_small_changes_follow_the_linear_system(grid, port):
    from scipy.signal import lsim

    d, step = diagram(grid, inputs=[port]), 1e-5 * np.array([1, -2, 0.5, 1])
    d.connect(d.add("step", b.Constant(step)), f"grid.{port}")
    found = run(d, 3)
    linear = linearise(d.with_params({"step.value": [0] * 4}), "step.y", "grid.speed")
    _, expected, _ = lsim((linear.A, linear.B, linear.C, linear.D), [step] * 61, found.t)
    assert abs(found["grid.speed"] - expected).max() < 1e-3 * abs(expected).max()


def test_the_bases_do_not_matter(tmp_path):
    def swing(size):
        """The same machine, on a base that is `size` times its rating."""
        times = np.array([1, 1, 1, 1, 1 / size, 1 / size, *[size] * 6, 1, 1])
        values = np.array(GENROU.split()[2:], float) * times
        case = raw(
            tmp_path,
            [(1, 2), (2, 3)],
            [(1, 1, 80, 0, 1, 100 * size, 1), (2, 1, 0, 0, 1, 100, 0.01)],
            [(1, 2, 1, 0.02, 0.3)],
        )
        text = f"1 GENROU 1 {' '.join(map(str, values))} /\n2 GENCLS 1 0 0 /\n1 {sexs} /\n"
        grid = load(tmp_path, text + f"1 TGOV1 1 {0.05 * size} .3 9 0 2 7 0 /", case)
        return run(diagram(grid, [models.Fault(1, start=0.1, stop=0.2)]), 2)["grid.angle"]

    sexs = "SEXS 1 .1 10 100 .1 0 4"
    np.testing.assert_allclose(swing(1000), swing(1), rtol=0, atol=1e-5)


def test_it_is_drawn_with_its_kinds(grid):
    assert set(power_system(grid)) <= set(svg_texts(diagram(grid).to_svg()))


def test_a_period_is_refused():
    d = Diagram(0.01)
    d.add("grid", power_system("kundur"), period=0.02)
    with pytest.raises(ValueError, match="Give the period to the sensors"):
        simulate(d, 2)
