import numpy as np
import pytest

from gridloop.examples import networked_frequency as study
from gridloop.experiments import ablate, plot_curves
from gridloop.solver import simulate


def test_the_filter_knows_how_wrong_it_is():
    ports = ["errors.y", "receiver.errors", "receiver/filter.P", "receiver/filter.dropped"]
    result = simulate(study.diagram, 2000, runs=32, record=ports)
    truth, estimate, P, dropped = (result[port] for port in ports)
    claimed = np.diag(study.C @ P.mean(axis=(0, 1)) @ study.C.T)
    np.testing.assert_allclose(((truth - estimate) ** 2).mean(axis=(0, 1)), claimed, rtol=0.1)
    assert not dropped.any()


def test_the_filter_beats_holding_when_packets_are_few():
    forms = study.variants(study.diagram.with_params({"sender*.seconds": 2}))
    report = ablate(forms, study.metrics, 2000, runs=16)
    assert report.mean("periodic, hold", "cost") > 3 * report.mean("periodic, filter", "cost")
    assert report.mean("periodic, hold", "share of steps sent") == pytest.approx(0.05)


def test_each_curve_may_have_its_own_x():
    x, curves = {"b": [3], "a": [1, 2]}, {"a": [4, 5], "b": [6]}
    assert [list(line.get_xdata()) for line in plot_curves(x, curves).axes[0].lines] == [
        [1, 2],
        [3],
    ]
    with pytest.raises(ValueError, match="x has no values for the curve 'b'"):
        plot_curves({"a": [1, 2]}, curves)
