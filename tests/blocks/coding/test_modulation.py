import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm

from gridloop import blocks as b
from gridloop.blocks.declaring.binding import Binding
from gridloop.diagrams import WiringError
from gridloop.solver import SimulationError, respond, simulate
from support import ENGINES, chain

SIGMAS = 4  # standard errors allowed
BITS = np.random.default_rng(0).integers(2, size=(5000, 48))


def link(order, before=None, **between):
    return chain(
        source=b.Playback(BITS, b.Bits),
        **before or {},
        modulator=b.BPSK() if order == 2 else b.QAM(order),
        **between,
        demodulator=b.BPSKDemodulator() if order == 2 else b.QAMDemodulator(order),
    )


def ratios(d, steps=5000, **options):
    return simulate(d, steps, record="demodulator.y", **options)["demodulator.y"]


def assert_mean(samples, expected):
    """Bits of a symbol are not independent, so the frame is the unit."""
    frames = samples.mean(axis=1)
    assert abs(frames.mean() - expected) < SIGMAS * frames.std() / np.sqrt(len(frames))


def constellation(order):
    words = np.array(list(itertools.product((0, 1), repeat=order.bit_length() - 1)))
    return words, respond(b.QAM(order), u=words)["y"]


@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_the_constellation_is_square_and_gray_and_of_unit_energy(order):
    words, points = constellation(order)
    assert_allclose((points**2).mean(axis=0), 1)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    first, second = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    assert len(first) == 4 * (order - order**0.5)
    assert_array_equal((words[first] != words[second]).sum(axis=1), 1)


@pytest.mark.parametrize("order", [4, 16, 64, 256])
@pytest.mark.parametrize("variance", [1e-5, 0.05, 30])
def test_the_ratios_are_sums_over_the_whole_plane(order, variance):
    words, points = constellation(order)
    received = np.random.default_rng(1).normal(size=(50, 2))
    metrics = -((received[:, None] - points) ** 2).sum(axis=2) / (2 * variance)
    expected = [
        logsumexp(metrics[:, bit == 0], 1) - logsumexp(metrics[:, bit == 1], 1) for bit in words.T
    ]
    given = received, b.Symbols(2, order=order, variance=variance)
    y = respond(b.QAMDemodulator(order), u=given)["y"]
    assert_allclose(y.T, expected, rtol=1e-10, atol=1e-9)


def gaussian_tail(snr):
    return norm.sf(np.sqrt(2 * snr))


def fading_tail(snr):
    return (1 - np.sqrt(snr / (1 + snr))) / 2


CHANNELS = [(b.AWGN, gaussian_tail), (b.RayleighChannel, fading_tail)]


@pytest.mark.parametrize(("channel", "tail"), CHANNELS)
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("ebn0_db", [-3, 2, 7])
def test_bpsk_and_qpsk_have_their_closed_forms(channel, tail, order, ebn0_db):
    wrong = (ratios(link(order, channel=channel(ebn0_db))) < 0) != BITS
    assert_mean(wrong, tail(10 ** (ebn0_db / 10)))


@pytest.mark.parametrize(("channel", "tail"), CHANNELS)
@pytest.mark.parametrize("ebn0_db", [7, 10])  # the form is for the nearest point, which MAP nears
def test_16_qam_has_its_closed_form(channel, tail, ebn0_db):
    wrong = (ratios(link(16, channel=channel(ebn0_db))) < 0) != BITS
    snr = 0.4 * 10 ** (ebn0_db / 10)
    assert_mean(wrong, (3 * tail(snr) + 2 * tail(9 * snr) - tail(25 * snr)) / 4)


@pytest.mark.parametrize("order", [2, 4, 16, 64])
@pytest.mark.parametrize("earlier", [np.inf, 3])
def test_after_fading_the_ratios_are_true_odds(order, earlier):
    L = ratios(link(order, noise=b.AWGN(earlier), channel=b.RayleighChannel(4)))
    surprise = ((L < 0) != BITS) - 1 / (1 + np.exp(np.abs(L)))
    for low, high in itertools.pairwise([0, 1, 2, 5]):
        assert_mean(surprise * ((np.abs(L) >= low) & (np.abs(L) < high)), 0)


def test_i_and_q_share_a_gain_and_symbols_do_not():
    result = simulate(link(16, channel=b.RayleighChannel(np.inf)), 5000)
    faded, power = np.split(result["channel.y"], [24], axis=1)
    assert_allclose(faded, np.repeat(power, 2, axis=1) * result["modulator.y"])
    assert_mean(power > 2, np.exp(-2))
    assert_mean(power[:, ::2] * power[:, 1::2], 1)


class Copy(b.Block):
    """As a user wrote it for BPSK, with a type that is made anew from the size."""

    offset: float = 0
    u = b.Input(b.Symbols)
    y = b.Output(b.Symbols, lambda block: block.u.size)

    def output(self):
        for i in range(len(self.u)):
            self.y[i] = self.u[i] + self.offset


@pytest.mark.parametrize("order", [2, 4, 16])
@pytest.mark.parametrize(
    ("codes", "size"),
    [
        ({}, 48),
        ({"crc": b.CRCEncoder()}, 64),
        ({"code": b.RSCEncoder()}, 100),
        ({"crc": b.CRCEncoder(), "code": b.LDPCEncoder(rate=2 / 3)}, 96),
    ],
)
def test_every_link_spends_the_same_energy_on_a_payload_bit(order, codes, size):
    result = simulate(link(order, codes, own=Copy(), channel=b.AWGN(3)), 1000)
    sent, noise = result["modulator.y"], result["channel.y"] - result["modulator.y"]
    assert result["demodulator.y"].shape[1] == size
    assert (sent**2).sum(axis=1).mean() / 48 / (2 * noise.var()) == pytest.approx(10**0.3, rel=0.04)


@pytest.mark.parametrize("order", [2, 4, 16])
def test_a_users_block_passes_faded_symbols_on(order):
    d = link(order, channel=b.RayleighChannel(5), own=Copy())
    assert_array_equal(ratios(d, 5), ratios(d.without("own"), 5))


def test_a_users_bpsk_demodulator_is_exact_after_fading():
    class Own(b.Block):
        u = b.Input(b.Symbols)
        y = b.Output(b.LLR)
        variance = b.Derived(lambda block: block.u.variance)

        def output(self):
            self.y[:] = 2 * self.u / self.variance

    d = link(2, channel=b.RayleighChannel(5))
    assert_allclose(ratios(d.replace("demodulator", Own()), 5, engine="python"), ratios(d, 5))


def test_spoiled_weights_are_noticed():
    d = link(16, channel=b.RayleighChannel(5), own=Copy(-0.5))
    with pytest.raises(SimulationError, match="changed the weights.*before the channel"):
        ratios(d, 5)


def test_a_block_on_two_frames_of_symbols_has_no_more_payload_than_room():
    class Add(b.Block):
        u1, u2 = b.Input(b.Symbols), b.Input(b.Symbols)
        y = b.Output(b.Symbols, 8)

    given = dict.fromkeys(["u1", "u2"], b.Symbols(8))
    assert Binding(Add(), given, 1).outputs["y"].payload == 8


@pytest.mark.parametrize("order", [2, 4, 16])
def test_an_attack_inverts_whole_symbols_and_leaves_the_weights(order):
    d = link(order, channel=b.RayleighChannel(np.inf), attack=b.SymbolAttack(3))
    each = order.bit_length() - 1
    wrong = ((ratios(d, 200) < 0) != BITS[:200]).reshape(200, -1, each).sum(axis=2)
    assert_array_equal(np.sort(wrong)[:, -4:], [[0, *[min(each, 2)] * 3]] * 200)
    assert wrong.any(axis=0).all()
    with pytest.raises(WiringError, match=f"flips must be at most {48 // each},"):
        ratios(d.with_params({"attack.flips": 48 // each + 1}))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ebn0_db", [-3000, -100, 100, 1e9, np.inf])
def test_no_snr_gives_nan(ebn0_db, engine):
    L = ratios(link(64, channel=b.RayleighChannel(ebn0_db)), 3, engine=engine)
    assert np.isfinite(L).all()
    assert ((L < 0) == BITS[:3]).all() == (ebn0_db > 0)


def test_blocks_swap_one_at_a_time():
    d = link(2, channel=b.AWGN(5)).replace("channel", b.RayleighChannel(5))
    for half in d.replace("modulator", b.QAM(16)), d.replace("demodulator", b.QAMDemodulator(16)):
        with pytest.raises(WiringError, match=r"symbols are .* Use \w+Demodulator\("):
            ratios(half)
        whole = half.replace("modulator", b.QAM(16)).replace("demodulator", b.QAMDemodulator(16))
        assert_array_equal(ratios(whole, 3), ratios(link(16, channel=b.RayleighChannel(5)), 3))


def test_wiring_errors_have_remedies():
    with pytest.raises(WiringError, match="6 bits, which does not divide 100. Use order 4 or 16,"):
        link(64, {"code": b.RSCEncoder()})
    with pytest.raises(WiringError, match="does not divide 3. Use BPSK"):
        respond(b.QAM(4), u=[[0, 1, 1]])
    with pytest.raises(WiringError, match="16-QAM, faded.*put an AWGN before it"):
        link(16, channel=b.RayleighChannel(5), noise=b.AWGN(5))
    with pytest.raises(WiringError, match=r"Put QAMDemodulator\(16\) between"):
        link(16, slicer=b.HardDecision())
    with pytest.raises(WiringError, match="are not BPSK.*Use QAM"):
        respond(b.RayleighChannel(5), u=([[1, 1]], b.Symbols(2, payload=4)))


@pytest.mark.parametrize("order", [0, 1, 2, 8, 32, 4**9])
def test_only_square_orders_are_taken(order):
    with pytest.raises(ValueError, match="order must be 4, 16, 64"):
        b.QAM(order)
