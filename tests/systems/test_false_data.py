"""The reference table of false data has 100 runs a cell, so its own errors reach 10 to 30%."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.examples import false_data as study
from gridloop.experiments import MSE, ablate

D = study.diagram
JAMMED = D.without("attack")


def errors(d, metric=study.at_first, steps=150):
    report = ablate(study.variants(d), metric, steps, runs=200)
    return {variant: report[variant, *metric] for variant in report.variants}


@pytest.mark.parametrize(
    ("d", "expected", "tolerance"),
    [
        (JAMMED, [0.0127] * 5, 0.05),
        (D, [6.10, 6.10, 6.10, 0.219, 0.219], 0.15),
        (D.with_params({"attack.bias": 0.5}), [0.073] * 5, 0.05),
        (
            D.replace("attack", b.RampAttack(200, elements=[0], start=study.start - 1e-4)),
            [0.0896] * 5,
            0.05,
        ),
        (JAMMED.with_params({"jammer.flips": 8}), [22.3, 1.75, 0.0156, 0.193, 0.0149], 0.3),
    ],
)
def test_the_reference_table(d, expected, tolerance):
    np.testing.assert_allclose(list(map(float, errors(d).values())), expected, rtol=tolerance)


def test_the_code_does_nothing_against_false_data_and_a_lone_gate_does_harm():
    found = errors(D, {"late": MSE("plant.x", "filter.x", skip=300)}, 400)
    assert found["code"].mean == pytest.approx(found["uncoded"].mean, rel=1e-4)
    assert found["uncoded"].mean == pytest.approx(6.65, rel=0.03)
    assert found["gate"] > found["uncoded"]
    assert found["gate"].mean == pytest.approx(108, rel=0.3)


def test_against_bit_errors_a_gate_wins_the_typical_run_but_can_lock_itself_out():
    noisy = study.variants(JAMMED.with_params({"channel.ebn0_db": 4}))
    report = ablate(noisy, {"m": MSE("plant.x", "filter.x", skip=20)}, 200, runs=600)
    medians = [np.median(report.values(v, "m")) for v in ("gate", "code + gate", "code + CRC")]
    np.testing.assert_allclose(medians, [0.0175, 0.0131, 0.0141], rtol=0.05)
    assert report["code + CRC", "m"] < report["code", "m"] < report["uncoded", "m"]
    assert 0 < np.mean(report.values("gate", "m") > 0.1) < 0.05
