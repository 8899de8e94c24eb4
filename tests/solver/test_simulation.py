import copy
import pickle

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram
from gridloop.solver import Simulation, simulate
from support import ENGINES, chain, python, subsystem


@pytest.mark.parametrize("engine", ENGINES)
def test_inputs_are_fed_and_held(engine):
    sim = Simulation(subsystem(b.Real(2), delay=b.Delay(), gain=b.Gain(2)), engine=engine)
    assert sim.step(u=[1, 2])["y"].tolist() == [0, 0]
    assert sim.step({"u": 5})["y"].tolist() == [2, 4]
    sim.advance(2)
    assert (sim["y"].tolist(), sim["delay.y"].tolist(), sim.steps, sim.t) == (
        [10, 10],
        [5, 5],
        4,
        4,
    )
    sim.reset()
    assert sim.step(u=1)["y"].tolist() == [0, 0]


def test_it_repeats_a_run_of_simulate():
    sim = Simulation(diagram, seed=4, run=2)
    sim.advance(30)
    np.testing.assert_array_equal(
        sim["plant.x"], simulate(diagram, 30, seed=4, runs=3)["plant.x"][2, -1]
    )


def test_a_checkpoint_continues_in_a_new_process_bit_for_bit(tmp_path):
    sim = Simulation(diagram, seed=7)
    sim.advance(50)
    sim.save(tmp_path / "half.npz")
    script = """
from gridloop.examples.coded_feeder import diagram
from gridloop.solver import Simulation
sim = Simulation.load("half.npz", diagram)
for _ in range(50):
    sim.step()
    print(sim["filter.x"].tobytes().hex())
"""
    unbroken = simulate(diagram, 100, seed=7)["filter.x"][50:]
    assert python("-c", script, cwd=tmp_path).stdout.split() == [
        x.tobytes().hex() for x in unbroken
    ]


@pytest.mark.parametrize("taken", [0, 1, 4, 6])
def test_a_checkpoint_holds_slow_blocks_between_their_steps(tmp_path, taken):
    d = Diagram()
    d.add("noise", b.GaussianNoise(1), period=3)
    d.add("sum", b.Integrator(), period=2)
    d.chain(*d)
    sim = Simulation(d)
    sim.advance(taken)
    sim.save(tmp_path / "file")
    resumed = Simulation.load(tmp_path / "file", d)
    for expected in simulate(d, 12)["sum.y"][taken:]:
        resumed.step()
        assert resumed["sum.y"] == expected


def test_a_checkpoint_of_another_diagram_is_refused(tmp_path):
    Simulation(diagram).save(tmp_path / "file")
    with pytest.raises(ValueError, match=r"another diagram \('channel': other ebn0_db\)"):
        Simulation.load(tmp_path / "file", diagram.with_params({"channel.ebn0_db": 5}))


def test_bad_inputs_change_nothing():
    sim = Simulation(subsystem(b.Real(2), gain=b.Gain(2)))
    with pytest.raises(ValueError, match="Input 'u' has no value yet"):
        sim.step()
    sim.step(u=[1, 2])
    for inputs, message in [
        ({"u": [1, 2, 3]}, "u must have 2 values"),
        ({"u": [1, np.nan]}, "only a Packet"),
        ({"u": [7, 7], "v": 1}, "no input 'v'"),
    ]:
        with pytest.raises(ValueError, match=message):
            sim.step(inputs)
    assert (sim.step()["y"].tolist(), sim.steps) == ([2, 4], 2)


def test_it_does_not_go_on_from_a_failed_step_or_past_its_data():
    sim = Simulation(chain(data=b.Playback([1, 1e300]), gain=b.Gain(1e300)))
    with pytest.raises(ValueError, match="holds 2 rows"):
        sim.advance(3)
    with pytest.raises(RuntimeError, match="gain.y became infinite at step 1"):
        sim.advance(2)
    with pytest.raises(RuntimeError, match="Call reset"):
        sim.step()


def rig():
    d = Diagram(0.1)
    d.connect(d.input("u", b.Real(1)), d.add("plant", b.Plant(UNSTABLE, P0=1)))
    d.chain("plant", d.add("sensor", b.Sensor(1, 0.01)))
    d.output("y", "sensor")
    return d


UNSTABLE = models.LinearModel(A=1.3, B=1, Q=0.01, dt=0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_controller_outside_matches_one_inside(engine):
    plant, sensor = rig()["plant"], rig()["sensor"]
    closed = chain(0.1, plant=plant, sensor=sensor, control=b.StateFeedback(-1.1))
    closed.connect("control", "plant")
    sim, seen = Simulation(rig(), seed=3, engine=engine), []
    for _ in range(30):
        seen.append(sim.peek()["y"])
        assert sim.step(u=-1.1 * seen[-1])["y"] == seen[-1]
    np.testing.assert_allclose(seen, simulate(closed, 30, seed=3)["sensor.y"], 1e-13)


def test_peek_leaves_out_what_needs_an_input():
    d = rig()
    d.add("ratio", b.Product("*/"))  # which would divide by the input's 0
    d.connect("sensor", "ratio.u1")
    d.connect("u", "ratio.u2")
    d.output("ratio", "ratio")
    d.output("echo", "u")
    sim = Simulation(d)
    assert list(sim.peek()) == ["y"]
    assert sim.steps == 0
    with pytest.raises(
        KeyError, match="need no input in the same step: y. If 'ratio' is no output"
    ):
        sim.peek()["ratio"]


def test_peek_sees_through_delays_loops_and_continuous_states():
    d = subsystem(
        b.Real(1),
        late=b.TransportDelay(0.4),
        lag=b.ContinuousTransferFunction([1], [1, 1]),
        error=b.Sum("+-"),
        solve=b.SolveLoop(),
        gain=b.Gain(9),
    )
    d.connect("gain", "error.u2")
    sim = Simulation(d)
    for k in range(5):
        coming = sim.peek()["y"]
        assert coming == sim.step(u=1)["y"]
        assert coming == pytest.approx(0.9 * (1 - np.exp(-max(k - 0.4, 0))), abs=1e-6)


@pytest.mark.parametrize("copier", [Simulation.copy, copy.copy, copy.deepcopy])
def test_a_copy_goes_its_own_way(copier):
    sim = Simulation(rig(), seed=1)
    sim.step(u=1)
    twin = copier(sim)
    twin.step(u=3)
    sim.step()
    assert twin.peek()["y"] - sim.peek()["y"] == pytest.approx(2)
    twin.reset(seed=2)
    assert (sim.steps, twin.steps) == (2, 0)
    with pytest.raises(TypeError, match="Use save"):
        pickle.dumps(sim)


def test_a_reset_keeps_its_new_noise_and_a_refused_one_changes_nothing(tmp_path):
    sim, expected = Simulation(rig()), Simulation(rig(), seed=2**100, run=5).peek()
    sim.reset(seed=2**100)
    sim.reset(run=5)
    for bad in {"seed": 3, "run": -1}, {"seed": 0.5}, {"run": 2**70}:
        with pytest.raises(ValueError, match="seed|run"):
            sim.reset(**bad)
    sim.reset()
    sim.save(tmp_path / "file")
    assert sim.peek() == Simulation.load(tmp_path / "file", rig()).peek() == expected
