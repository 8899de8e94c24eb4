import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop.blocks.declaring.binding import Binding
from gridloop.solver import respond, simulate
from support import ENGINES, chain

SIGMAS = 4  # standard errors allowed
BITS = np.random.default_rng(0).integers(2, size=(20_000, 64))


def link(ebn0_db, frames, coded):
    d = chain(
        source=b.Playback(BITS[:frames], b.Bits),
        encoder=b.RSCEncoder(0o7, 0o5),
        bpsk=b.BPSK(),
        channel=b.AWGN(ebn0_db),
        demodulator=b.BPSKDemodulator(),
        decoder=b.LogMAPDecoder(0o7, 0o5),
        slicer=b.HardDecision(),
    )
    return d if coded else d.without("encoder", "decoder")


def errors(ebn0_db, frames, coded):
    result = simulate(link(ebn0_db, frames, coded), frames, seed=1, record=["slicer.y"])
    return result["slicer.y"] != BITS[:frames]


@pytest.mark.parametrize(
    ("ebn0_db", "rate"),
    list(enumerate([7.865e-2, 5.628e-2, 3.751e-2, 2.288e-2, 1.250e-2, 5.954e-3, 2.388e-3])),
)
def test_without_the_code_the_bit_error_rate_is_that_of_plain_bpsk(ebn0_db, rate):
    wrong = errors(ebn0_db, 5000, coded=False)
    assert abs(wrong.mean() - rate) < SIGMAS * np.sqrt(rate * (1 - rate) / wrong.size)


@pytest.mark.parametrize(
    ("ebn0_db", "bit_rate", "frame_rate", "reference_frames"),
    [
        (0, 8.70e-2, 0.898, 20_000),
        (1, 4.59e-2, 0.656, 20_000),
        (2, 1.84e-2, 0.336, 20_000),
        (3, 5.76e-3, 0.118, 20_000),
        (4, 1.26e-3, 0.0267, 20_000),
        (5, 1.9e-4, 0.0041, 100_000),
        (6, 1.7e-5, 0.0004, 100_000),
    ],
)
def test_coded_error_rates(ebn0_db, bit_rate, frame_rate, reference_frames):
    frames = reference_frames // 5
    wrong = errors(ebn0_db, frames, coded=True)
    # The references are samples too. Bit errors come in bursts, so the frame is the unit.
    allowed = SIGMAS * np.sqrt(1 / frames + 1 / reference_frames)
    assert abs(wrong.mean() - bit_rate) < allowed * wrong.mean(axis=1).std()
    assert abs(wrong.any(1).mean() - frame_rate) < allowed * np.sqrt(frame_rate * (1 - frame_rate))


@pytest.mark.parametrize(("coded", "symbols"), [(True, 132), (False, 64)])
def test_the_noise_charges_for_redundancy(coded, symbols):
    result = simulate(link(3, 1000, coded), 1000, seed=2)
    noise = result["channel.y"] - result["bpsk.y"]
    variance = symbols / 64 / (2 * 10**0.3)
    assert noise.shape == (1000, symbols)
    assert abs(np.mean(noise**2) / variance - 1) < SIGMAS * np.sqrt(2 / noise.size)
    assert_allclose(result["demodulator.y"], 2 * result["channel.y"] / variance)


def test_the_demodulator_knows_the_noise_of_two_channels():
    d = chain(
        source=b.Playback(BITS[:3], b.Bits),
        bpsk=b.BPSK(),
        first=b.AWGN(0),
        second=b.AWGN(10),
        demodulator=b.BPSKDemodulator(),
    )
    result = simulate(d, 3)
    assert_allclose(result["demodulator.y"], 2 * result["second.y"] / (0.5 + 0.05))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ebn0_db", [-3000, -100, -10, 12, 14, 16, 20, 60, 1000, 1e9, np.inf])
def test_no_snr_gives_nan(ebn0_db, engine):
    result = simulate(link(ebn0_db, 3, coded=True), 3, engine=engine)
    assert all(np.isfinite(values).all() for values in result.values())
    if ebn0_db > 0:
        assert_array_equal(result["slicer.y"], BITS[:3])


@pytest.mark.parametrize("ebn0_db", [np.nan, -np.inf, "4", [1, 2]])
def test_a_bad_snr_is_refused(ebn0_db):
    with pytest.raises(ValueError, match="AWGN: ebn0_db must be"):
        b.AWGN(ebn0_db)


def test_only_a_negative_ratio_is_a_one():
    y = respond(b.HardDecision(), u=[[-np.inf, -1e-300, -0.0, 0, np.inf]])["y"]
    assert y.tolist() == [[1, 1, 0, 0, 0]]


def test_bits_cannot_go_straight_to_the_channel():
    with pytest.raises(ValueError, match=r"source\.y.*Bits.*channel\.u.*Symbols.*Put BPSK"):
        chain(source=b.Playback(BITS[:1], b.Bits), channel=b.AWGN(4))


@pytest.mark.parametrize("delivery", [0, 0.3, 0.9, 1])
def test_a_lossy_link_delivers_whole_packets_independently(delivery):
    u = np.random.default_rng(0).normal(size=(20_000, 3))
    y = respond(b.LossyLink(delivery), u=u)["y"]
    arrived = ~np.isnan(y[:, 0])
    assert_array_equal(y, np.where(arrived[:, None], u, np.nan))
    for events, p in (arrived, delivery), (arrived[::2] & arrived[1::2], delivery**2):
        assert abs(events.mean() - p) <= SIGMAS * np.sqrt(p * (1 - p) / len(events))


def test_a_lossy_link_passes_earlier_losses_on():
    assert_array_equal(respond(b.LossyLink(1), u=[[1, np.nan]])["y"], [[1, np.nan]])


@pytest.mark.parametrize("delivery", [-0.1, 90, np.nan])
def test_delivery_must_be_a_probability(delivery):
    with pytest.raises(ValueError, match="delivery must be"):
        b.LossyLink(delivery)


class Repeat(b.Block):
    u = b.Input(b.Bits)
    y = b.Output(b.Bits, 192)

    def output(self):
        for i in range(192):
            self.y[i] = self.u[i % 64]


def test_a_users_code_pays_for_its_redundancy():
    bits = b.Playback(np.zeros((1000, 64)), b.Bits)
    d = chain(bits=bits, code=Repeat(), bpsk=b.BPSK(), channel=b.AWGN(4), soft=b.BPSKDemodulator())
    summed = simulate(d, 1000)["soft.y"].reshape(-1, 3, 64).sum(axis=1)
    assert (summed < 0).mean() == pytest.approx(0.0125, abs=0.0015)


@pytest.mark.parametrize(
    ("source", "declared", "payload"),
    [
        (b.Bits(64), b.Bits(128), 64),
        (b.Bits(64), b.Bits(128, payload=128), 128),
        (b.Bits(64), b.Bits(8), 8),
        (b.Bits(64), b.Symbols(32), 64),
        (b.LLR(128, payload=64), b.Bits(64), 64),
    ],
)
def test_the_payload_is_inherited_unless_it_is_stated(source, declared, payload):
    class Own(b.Block):
        u = b.Input(type(source))
        y = b.Output(declared)

    assert Binding(Own(), {"u": source}, 1).outputs["y"].payload == payload
