import binascii
import itertools

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import respond, simulate
from support import chain


def test_against_binascii():
    data = np.random.default_rng(0).integers(0, 256, (50, 8), np.uint8)
    frames = respond(b.CRCEncoder(), u=np.unpackbits(data, axis=1))["y"]
    found = [int.from_bytes(np.packbits(frame[64:]).tobytes()) for frame in frames]
    assert found == [binascii.crc_hqx(row.tobytes(), 0xFFFF) for row in data]


def test_every_error_of_up_to_three_bits_loses_the_frame():
    frame = respond(b.CRCEncoder(), u=[[1, 0, 1, 1, 0]])["y"][0]
    errors = [c for n in range(4) for c in itertools.combinations(range(21), n)]
    frames = [frame ^ np.isin(range(21), places) for places in errors]
    y = respond(b.CRCCheck(), u=(frames, b.Bits(21, code="CRC-16")))["y"]
    assert y[0].tolist() == [1, 0, 1, 1, 0]
    assert np.isnan(y[1:]).all()


def link(**end):
    return chain(
        data=b.Constant([0.5, -1.5]), adc=b.Quantiser(3, 4), crc=b.CRCEncoder(), bpsk=b.BPSK(),
        jam=b.SymbolAttack(1, start=1), demodulator=b.BPSKDemodulator(), slicer=b.HardDecision(),
        **end,
    )  # fmt: skip


def test_a_bad_frame_becomes_a_lost_packet():
    y = simulate(link(check=b.CRCCheck(), dac=b.Dequantiser(3, 4)), 2)["dac.y"]
    np.testing.assert_array_equal(y, [[0.5, -1.5], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("end", "message"),
    [
        ({"dac": b.Dequantiser(3, 4)}, "still coded with CRC-16"),
        ({"check": b.CRCCheck(), "again": b.BPSK()}, "BitPacket"),
        ({"check": b.CRCCheck(), "dac": b.Dequantiser(3, 4), "gain": b.Gain(1)}, "HoldLast"),
    ],
)
def test_a_frame_that_may_be_lost_never_passes_for_a_whole_one(end, message):
    with pytest.raises(ValueError, match=message):
        simulate(link(**end), 1)
