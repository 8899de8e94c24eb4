"""Units and levels do not matter."""

import dataclasses

import numpy as np
import pytest

from cases import feeds, heard, random_diagram, variations
from gridloop import blocks as b
from gridloop import models
from gridloop.solver import respond, simulate
from support import LIBRARY, chain

# The power of the signals' unit in each parameter and output. A new name must be entered here.
PARAMETERS = dict.fromkeys(["R", "P0", "covariance"], 2) | dict.fromkeys([
    "x0", "initial", "limit", "lower", "upper", "threshold", "bias", "slope", "deviation", "value",
    "values", "amplitude", "offset", "mean", "rate", "guess", "b", "rising", "falling", "width",
    "on", "off", "high", "low", "breakpoints",
], 1)  # fmt: skip
OUTPUTS = dict.fromkeys(["P", "D", "variance"], 2) | dict.fromkeys(
    ["age", "alarm", "clipped", "dropped", "rejected", "score", "w"], 0
)
# Their equations are not homogeneous, or their signals have a fixed unit.
UNIT_BOUND = {
    b.Clock, b.Function, b.Product, b.Recording, b.NonlinearPlant, b.ExtendedKalmanFilter,
    b.UnscentedKalmanFilter, b.GridEstimator, b.GridPlant, b.H2Controller, b.SparseController,
    b.SaturationBoundEstimator, b.Dequantiser, b.ThreePhaseSensor, b.Meters, b.ScadaEstimator,
}  # fmt: skip


def in_unit(block, scale):
    changes = {}
    for field in dataclasses.fields(block):
        value = getattr(block, field.name)
        if isinstance(value, models.LinearModel):
            changes[field.name] = dataclasses.replace(value, Q=value.Q * scale**2)
        elif field.name == "neighbours" and isinstance(value, tuple):
            changes[field.name] = [
                (C, R * scale**2, *np.multiply(rest, scale)) for C, R, *rest in value
            ]
        elif field.name in PARAMETERS and value is not None:
            changes[field.name] = value * scale ** PARAMETERS[field.name]
    return dataclasses.replace(block, **changes)


@pytest.mark.parametrize(
    "kind", [kind for kind in LIBRARY if kind not in UNIT_BOUND], ids=lambda kind: kind.__name__
)
def test_a_block_gives_the_scaled_answer(kind):
    for block, steps, given in variations(kind):
        inputs = {port: (f.values, f._signal()) for port, f in feeds(block, given).items()}
        if not all(isinstance(signal, b.Packet) for _, signal in inputs.values()):
            return  # bits and symbols have no unit
        for scale in 1e9, 1e-9:
            scaled = {p: (v * powers(block, p, scale), s) for p, (v, s) in inputs.items()}
            with heard():
                first = respond(block, steps, engine="python", **given)
                second = respond(in_unit(block, scale), steps, engine="python", **given | scaled)
            for port, values in first.items():
                power = OUTPUTS.get(port, values.dtype.kind == "f")
                found = second[port] / scale**power
                np.testing.assert_allclose(found, values, 1e-7, 1e-9, err_msg=f"{block} {port}")


def powers(block, port, scale):
    """A fusion centre hears x and then P."""
    if hasattr(block, "stations"):
        n = len(block.model.A)
        return np.repeat([scale, scale**2], [n, n * n])
    return 1 if port == "age" else scale


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("scale", [2.0**30, 2.0**-30])
def test_a_random_diagram_gives_the_scaled_answer(seed, scale):
    """A power of two scales exactly, so that no quantiser can round the other way."""
    with heard() as said:
        first = simulate(random_diagram(seed), 40, seed=seed)
    with heard() as again:
        second = simulate(random_diagram(seed, scale), 40, seed=seed)
    assert said == again
    for port, values in first.items():
        on_air = any(f"/{name}." in port for name in ("adc", "bpsk", "channel", "llr", "slicer"))
        power = 0 if on_air else OUTPUTS.get(port.rpartition(".")[2], 1)
        np.testing.assert_allclose(second[port] / scale**power, values, 1e-12, err_msg=port)


LEVEL = models.LinearModel(A=[[1, 1], [0, 0.5]], C=[[1, 0]], Q=0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda x0: b.KalmanFilter(LEVEL, 1, x0, gate=0.99),
        lambda x0: b.KalmanFilter(LEVEL, 1, x0, gain="steady"),
        lambda x0: b.ExtendedKalmanFilter(LEVEL, 1, x0),
        lambda x0: b.UnscentedKalmanFilter(LEVEL, 1, x0),
        lambda x0: b.ExtendedKalmanFilter(LEVEL, 1, x0, gate=0.9),
        lambda x0: b.UnscentedKalmanFilter(LEVEL, 1, x0, gate=0.9),
        lambda x0: b.StackedFilter(LEVEL, 1, x0),
        lambda x0: b.NeighbourSumFilter(LEVEL, 1, x0),
        lambda x0: b.ArrivalRateFilter(LEVEL, 1, x0, delivery=0.7),
        lambda x0: b.ConsensusFilter(LEVEL, 1, x0),
        lambda x0: b.ConsensusObserver(LEVEL, 1, x0, K=[[0.5], [0.1]], L=0, threshold=4),
    ],
)
def test_a_raised_loop_gives_the_raised_answer(make):
    def estimate(level):
        d = chain(
            plant=b.Plant(LEVEL, [level, 0]),
            sensor=b.Sensor(LEVEL.C, 1),
            limit=b.Saturation(lower=level - 3, upper=level + 3),
            rate=b.RateLimit(2, level),
            sender=b.SendOnDelta(0.3),
            link=b.LossyLink(0.7),
            filter=make([level, 0]),
        )
        return simulate(d, 60, engine="python")["filter.x"] - [level, 0]

    np.testing.assert_allclose(estimate(1e6), estimate(0), atol=1e-7)
