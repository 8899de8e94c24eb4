import math
from fractions import Fraction

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import respond, simulate
from support import ENGINES, chain


def words(bits, width):
    return [int("".join(map(str, word)), 2) for word in bits.reshape(-1, width)]


def round_trip(values, engine="compiled", **settings):
    d = chain(source=b.Playback(values), adc=b.Quantiser(**settings), dac=b.Dequantiser(**settings))
    return simulate(d, len(values), engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_check_values(engine):
    out = respond(b.Quantiser(bits=16, limit=16), u=[[-20, -1, 0, 1.2345, 20]], engine=engine)
    assert words(out["y"], 16) == [0, 30720, 32768, 35296, 65535]
    assert out["clipped"].tolist() == [[1, 0, 0, 0, 1]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("bits", [1, 8, 33, 52])
def test_the_range_holds_its_lower_end_only(bits, engine):
    u = [[-1e308, -2, np.nextafter(2, 0), 2, 1e308]]
    out = respond(b.Quantiser(bits, limit=2), u=u, engine=engine)
    assert words(out["y"], bits) == [0, 0] + [2**bits - 1] * 3
    assert out["clipped"].tolist() == [[1, 0, 0, 1, 1]]


@pytest.mark.parametrize("bits", [1, 5, 16, 32])
def test_words_match_exact_arithmetic(bits):
    u = np.random.default_rng(bits).uniform(-3, 3, 100)
    expected = [math.floor((Fraction(value) + 3) / 6 * 2**bits) for value in u]
    assert words(respond(b.Quantiser(bits, limit=3), u=u)["y"], bits) == expected


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("bits", [1, 7, 16, 40])
@pytest.mark.parametrize("limit", [32, [0.25, 4, 1024]])
def test_a_round_trip_errs_by_half_a_step_at_most(limit, bits, engine):
    u = np.random.default_rng(0).uniform(-1, 1, (30, 3)) * limit
    error = round_trip(u, engine, bits=bits, limit=limit)["dac.y"] - u
    assert (np.abs(error) <= np.divide(limit, 2**bits)).all()


def test_every_midpoint_comes_back_unchanged():
    midpoints = np.arange(-7.5, 8)
    result = round_trip(midpoints, bits=4, limit=8)
    assert words(result["adc.y"], 4) == list(range(16))
    assert result["dac.y"].ravel().tolist() == midpoints.tolist()


@pytest.mark.parametrize("block", [b.Quantiser, b.Dequantiser])
@pytest.mark.parametrize(
    ("bits", "limit", "message"),
    [
        (0, 1, "bits must be at least 1"),
        (53, 1, "bits must be at most 52"),
        (2.5, 1, "bits must be a whole number"),
        (8, 0, "limit must be above 0"),
        (8, [1, -1], "limit must be above 0"),
        (8, np.inf, "limit holds an infinity"),
    ],
)
def test_bad_settings_are_refused(block, bits, limit, message):
    with pytest.raises(ValueError, match=message):
        block(bits, limit)


@pytest.mark.parametrize(("bits", "limit"), [(8, 32), (16, 16), (16, [32, 16])])
def test_a_dequantiser_with_other_settings_is_refused(bits, limit):
    with pytest.raises(ValueError, match=r"adc\.y.*dac\.u.*bits=16, limit=32"):
        chain(source=b.Constant([1, 2]), adc=b.Quantiser(16, 32), dac=b.Dequantiser(bits, limit))


def test_one_limit_matches_the_same_limit_repeated():
    d = chain(source=b.Constant([1, -3]), adc=b.Quantiser(3, 4), dac=b.Dequantiser(3, [4, 4]))
    assert simulate(d, 1)["dac.y"].tolist() == [[1.5, -2.5]]


@pytest.mark.parametrize(
    ("size", "limit", "message"), [(7, 1, "no whole number of 4-bit"), (8, [1, 2, 3], "limit must")]
)
def test_bits_that_do_not_fill_the_words_are_refused(size, limit, message):
    with pytest.raises(ValueError, match=message):
        respond(b.Dequantiser(4, limit), u=np.zeros((1, size)))


def test_packets_cannot_be_quantised():
    with pytest.raises(ValueError, match=r"link\.y.*Packet.*adc\.u.*Real"):
        chain(source=b.Constant(1), link=b.LossyLink(0.5), adc=b.Quantiser(8, 1))
