"""What a release stored in the middle of its work must go on as it did there."""

import shutil

import numpy as np
import pytest

import stored
from gridloop.experiments import Report
from gridloop.solver import Simulation, simulate
from support import ENGINES, ROOT

OLD = ROOT / "tests" / "files" / "format-1"
# One stored diagram has a filter behind a delay.
pytestmark = pytest.mark.filterwarnings("ignore:.*Use a TimestampedFilter")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", stored.CHECKPOINTS)
def test_a_checkpoint_continues_with_the_released_values(name, engine):
    d, ports = stored.CHECKPOINTS[name]()
    sim, expected = Simulation.load(OLD / f"{name}.npz", d, engine=engine), following(name)
    for step in range(20):
        sim.step()
        for port in ports:
            np.testing.assert_allclose(sim[port], expected[port][step], **accuracy(name))


@pytest.mark.parametrize("name", stored.CHECKPOINTS)
def test_a_seed_keeps_its_draws(name):
    d, ports = stored.CHECKPOINTS[name]()
    result = simulate(d, 35, seed=7, record=ports)
    for port, values in following(name).items():
        np.testing.assert_allclose(result[port][15:], values, **accuracy(name))


def accuracy(name):
    """Rounding, but for continuous states. A last bit moves their substeps, and so their error."""
    return {"atol": 1e-6} if name == "continuous-loop" else {"rtol": 1e-8, "atol": 1e-11}


def following(name):
    with np.load(OLD / f"{name}-next.npz") as arrays:
        return dict(arrays)


def test_a_half_finished_experiment_resumes(tmp_path):
    folder = shutil.copytree(OLD / "experiment", tmp_path / "experiment")
    kept = {file: file.stat().st_ino for file in (folder / "batches").iterdir()}
    report, expected = stored.experiment(folder), Report.load(OLD / "experiment.npz")
    assert len(kept) == 7
    assert {file: file.stat().st_ino for file in kept} == kept, "a kept batch was run again"
    for variant in expected.variants:
        for metric in expected.metrics:
            np.testing.assert_allclose(
                report.mean(variant, metric), expected.mean(variant, metric), rtol=1e-10
            )
