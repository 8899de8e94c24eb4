import numpy as np

from gridloop.examples import pmu_grid as study
from gridloop.experiments import ablate
from gridloop.solver import respond


def test_the_pmus_see_every_bus():
    assert np.linalg.matrix_rank(study.model.C) == 236


def test_spoofing_turns_one_pmu_by_two_degrees():
    y = np.tile(study.model.C @ study.grid.x, (16, 1))
    sent = respond(study.spoofing(), u=y, dt=study.dt)["y"]
    np.testing.assert_array_equal(sent[:15], y[:15])
    names = study.grid.channels(study.pmus)[::2]
    hit = np.array([name == "Re V49" or name.startswith("Re I49-") for name in names])
    turn = np.exp(1j * np.radians(2) * hit)
    np.testing.assert_allclose(sent[15].view(complex), y[15].view(complex) * turn)


def test_the_findings_hold():
    report = ablate(study.variants(study.diagram), study.metrics, study.steps, runs=2, seed=1)
    before, home, spoofed = ({v: report.mean(v, m) for v in report.variants} for m in study.metrics)
    assert before["centralised"] < before["least squares"] / 5
    assert before["shared readings"] > 2 * before["centralised"]
    assert home["shared readings"] < 1.1 * home["centralised"]
    assert min(spoofed, key=spoofed.get) == "centralised"
    assert spoofed["centralised + gate"] > 2 * spoofed["centralised"]
