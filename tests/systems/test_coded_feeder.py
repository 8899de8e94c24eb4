"""The feeder under H2 control, with its readings sent over a coded radio link."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import simulate

LINK = ["adc", "encoder", "bpsk", "channel", "demodulator", "decoder", "slicer", "dac"]
STATES = ["plant.x", "filter.x"]


def feeder(ebn0_db=4, without=()):
    model = models.four_bus_feeder()
    parts = {
        "plant": b.Plant(model, x0=np.ones(4)),
        "sensor": b.Sensor(model.C, R=0.05),
        "adc": b.Quantiser(bits=16, limit=32),
        "encoder": b.RSCEncoder(feedback=0o7, forward=0o5),
        "bpsk": b.BPSK(),
        "channel": b.AWGN(ebn0_db=ebn0_db),
        "demodulator": b.BPSKDemodulator(),
        "decoder": b.LogMAPDecoder(feedback=0o7, forward=0o5),
        "slicer": b.HardDecision(),
        "dac": b.Dequantiser(bits=16, limit=32),
        "filter": b.KalmanFilter(model, R=0.05),
        "controller": b.H2Controller(model, Q=np.diag([0.01, 0.01, 10, 0.001]), R=0.01),
    }
    d = Diagram(dt=model.dt, name="coded feeder")
    for name, block in parts.items():
        d.add(name, block)
    d.chain(*parts)
    d.connect("controller.u", "plant.u", "filter.u")
    return d.without(*without) if without else d


def mse(d, runs=100):
    result = simulate(d, 200, seed=1, runs=runs, record=STATES)
    return np.mean((result["plant.x"] - result["filter.x"])[:, 20:] ** 2, axis=(1, 2))


def standard_error(values):
    return values.std(ddof=1) / np.sqrt(len(values))


def test_the_shapes_of_a_run():
    result = simulate(feeder(), steps=200, seed=1)
    sizes = {"plant.x": 4, "adc.y": 64, "channel.y": 132, "decoder.y": 64, "filter.x": 4}
    assert {port: result[port].shape for port in sizes} == {p: (200, n) for p, n in sizes.items()}


def test_the_engines_agree():
    compiled, python = (simulate(feeder(2), 15, engine=e) for e in ("compiled", "python"))
    for port, values in compiled.items():
        assert_allclose(python[port], values, rtol=1e-10, atol=1e-12, err_msg=port)


def test_an_ideal_link_gives_the_steady_error_of_the_filter():
    values = mse(feeder(without=LINK), runs=1000)
    assert abs(values.mean() - 0.051242088 / 4) < 4 * standard_error(values)
    assert round(values.mean(), 4) == 0.0128


def test_the_steady_spread_of_the_controlled_state():
    x = simulate(feeder(without=LINK), 1200, seed=1, runs=200, record=STATES)["plant.x"]
    values = np.sum(x[:, 200:] ** 2, axis=2).mean(axis=1)
    assert abs(values.mean() - 0.31903818) < 4 * standard_error(values)


def test_a_clean_channel_adds_only_quantisation():
    coded, uncoded, ideal = (
        simulate(feeder(30, without), 200, seed=1, record=STATES)["filter.x"]
        for without in ([], ["encoder", "decoder"], LINK)
    )
    assert_array_equal(coded, uncoded)
    assert_allclose(coded, ideal, rtol=0, atol=64 / 2**16)


@pytest.mark.parametrize(
    ("ebn0_db", "coded", "uncoded"), [(0, 11.2, 14.6), (2, 2.28, 6.96), (4, 0.143, 2.43)]
)
def test_the_code_lowers_the_error(ebn0_db, coded, uncoded):
    with_code, plain = mse(feeder(ebn0_db)), mse(feeder(ebn0_db, ["encoder", "decoder"]))
    for values, expected in (with_code, coded), (plain, uncoded):
        # The references are means of 100 runs too.
        assert abs(values.mean() - expected) < 4 * np.sqrt(2) * standard_error(values)
    assert np.mean(plain - with_code) > 4 * standard_error(plain - with_code)


def test_removing_the_code_leaves_the_other_noise_alone():
    A, B = models.four_bus_feeder().A, models.four_bus_feeder().B
    noises = []
    for without in [], ["encoder", "decoder"]:
        result = simulate(feeder(2, without), 100, seed=1)
        x, u = result["plant.x"], result["controller.u"]
        noises.append(np.vstack([result["sensor.y"] - x, x[1:] - (x @ A.T + u @ B.T)[:-1]]))
    assert_allclose(*noises, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.without("encoder"), r"decoder\.u.*not coded"),
        (lambda d: d.without("decoder"), r"dac\.u.*still coded with RSC\(7, 5\)"),
        (lambda d: d.without("bpsk"), r"channel\.u.*Put BPSK"),
        (lambda d: d.without("slicer"), r"dac\.u.*Put HardDecision"),
        (lambda d: d.replace("decoder", b.LogMAPDecoder(0o13, 0o15)), r"is for RSC\(13, 15\)"),
        (lambda d: d.with_params({"adc.limit": 16}), r"dac\.u.*bits=16, limit=16"),
        (lambda d: d.with_params({"dac.bits": 8}), r"dac\.u.*bits=16, limit=32"),
    ],
)
def test_changing_one_end_of_the_link_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        simulate(edit(feeder()), 1)


def test_both_ends_can_change_together():
    changes = {"adc.bits": 12, "dac.bits": 12, "encoder.feedback": 0o13, "decoder.feedback": 0o13}
    result = simulate(feeder(30).with_params(changes), 20)
    assert result["channel.y"].shape == (20, 2 * (48 + 3))
    assert_array_equal(result["slicer.y"], result["adc.y"])
