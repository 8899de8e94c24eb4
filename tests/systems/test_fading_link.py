import pytest

from gridloop import blocks as b
from gridloop.examples import fading_link as study
from gridloop.experiments import ablate


@pytest.mark.parametrize(
    ("channel", "ranking"),
    [
        (b.AWGN(3), ["LDPC", "RSC", "uncoded"]),
        (b.RayleighChannel(6), ["LDPC", "RSC", "uncoded"]),
        (b.RayleighChannel(3), ["RSC", "LDPC", "uncoded"]),
    ],
)
def test_ldpc_wins_only_on_a_good_enough_channel(channel, ranking):
    variants = study.variants(study.diagram.replace("channel", channel))
    report = ablate(variants, study.metrics, study.steps, runs=32)
    best, second, worst = (report[name, "MSE"] for name in ranking)
    assert best.high < second.low
    assert second.high < worst.low
