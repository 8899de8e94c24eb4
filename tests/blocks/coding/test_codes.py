import itertools

import komm
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from gridloop import blocks as b
from gridloop.solver import respond, simulate
from support import ENGINES, chain

CODES = [
    pytest.param(code, id="{:o}-{:o}".format(*code))
    for code in [
        (0o3, 0o2),
        (0o7, 0o5),
        (0o13, 0o15),
        (0o23, 0o5),
        (0o7, 0o35),
        (0o1, 0o7),
        (0o171, 0o133),
        (0o561, 0o753),
    ]
]


def encode(code, bits, engine="compiled"):
    return respond(b.RSCEncoder(*code), u=bits, engine=engine)["y"]


def decode(code, llrs, engine="compiled", max_log=False):
    decoder = b.LogMAPDecoder(*code, max_log=max_log)
    frame = b.LLR(np.shape(llrs)[1], code=decoder.code)
    return respond(decoder, u=(llrs, frame), engine=engine)["y"]


def shift_register(code, bits):
    """Codewords from the difference equations, with the taps listed from D^0."""
    memory = max(code).bit_length() - 1
    feedback, forward = (np.array(list(f"{taps:b}".ljust(memory + 1, "0")), int) for taps in code)
    register, sent = np.zeros((len(bits), memory), int), []
    for k in range(bits.shape[1] + memory):
        fed_back = register @ feedback[1:] % 2
        bit = bits[:, k] if k < bits.shape[1] else fed_back
        register = np.column_stack([bit ^ fed_back, register])
        sent += [bit, register @ forward % 2]
        register = register[:, :-1]
    assert not register.any()
    return np.column_stack(sent)


def by_enumeration(code, llrs, size, combine=logsumexp):
    messages = np.array(list(itertools.product([0, 1], repeat=size)))
    signs = 1 - 2 * shift_register(code, messages)
    scores = np.minimum(llrs[:, None] * signs, 0).sum(axis=2)
    return np.column_stack(
        [combine(scores[:, bit == 0], 1) - combine(scores[:, bit == 1], 1) for bit in messages.T]
    )


def noisy_frames(code, frames, size, variance=1.0):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(frames, size))
    symbols = 1 - 2 * shift_register(code, bits)
    return bits, 2 * rng.normal(symbols, np.sqrt(variance)) / variance


def komm_code(code, size):
    feedback, forward = (int(f"{taps:b}"[::-1], 2) for taps in code)  # komm has D^0 lowest
    recursive = komm.ConvolutionalCode([[feedback, forward]], [feedback])
    return komm.TerminatedConvolutionalCode(recursive, size, "zero-termination")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("message", "systematic", "parity"),
    [
        ("1011", "101101", "110011"),
        ("10000000", "1000000001", "1110110111"),
        ("10110010", "1011001011", "1100100001"),
        ("11111111", "1111111110", "1011011010"),
    ],
)
def test_encoder_vectors(message, systematic, parity, engine):
    sent = "".join(map(str, encode((0o7, 0o5), [list(map(int, message))], engine)[0]))
    assert (sent[0::2], sent[1::2]) == (systematic, parity)


@pytest.mark.parametrize("engine", ENGINES)
def test_decoder_vector(engine):
    received = [[-1.2, -0.8, 0.5, -2, 0.3, 1.1, -1.5, 0.4, 0.9, -0.7, -0.2, 1.3]]
    expected = [[-2.4987044, 1.7379515, -0.6449092, -1.9348703]]
    assert_allclose(decode((0o7, 0o5), received, engine), expected, rtol=0, atol=5e-8)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("size", [1, 64])
def test_the_encoder_is_a_shift_register(code, size):
    bits, _ = noisy_frames(code, 50, size)
    assert_array_equal(encode(code, bits), shift_register(code, bits))


@pytest.mark.parametrize("code", [(0o7, 0o5), (0o13, 0o15), (0o23, 0o5), (0o7, 0o35)])
def test_both_ends_match_komm(code):
    bits, llrs = noisy_frames(code, 200, 64)
    theirs = komm_code(code, 64)
    assert_array_equal(encode(code, bits), theirs.encode(bits))
    assert_allclose(decode(code, llrs[:3]), komm.BCJRDecoder(theirs).decode(llrs[:3]), atol=1e-11)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.parametrize(("max_log", "combine"), [(False, logsumexp), (True, np.max)])
def test_the_decoder_matches_enumeration(code, size, max_log, combine):
    _, llrs = noisy_frames(code, 10, size, variance=2)
    expected = by_enumeration(code, llrs, size, combine)
    assert_allclose(decode(code, llrs, max_log=max_log), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("variance", [0.1, 1, 100], ids=["clean", "noisy", "contradictory"])
def test_the_decoder_is_exact_on_both_sides_of_underflow(code, variance):
    _, llrs = noisy_frames(code, 150, 6, variance)
    llrs *= np.geomspace(0.5, 2000, len(llrs))[:, None] / np.abs(llrs).mean()
    expected = by_enumeration(code, llrs, 6)
    surest = np.abs(expected).max(axis=1)
    assert surest.min() < 20, "no frame is safe as probabilities"
    assert surest.max() > 750, "no frame needs logarithms"
    assert_allclose(decode(code, llrs), expected, rtol=1e-12, atol=1e-10)


def test_the_engines_agree_on_both_sides_of_underflow():
    _, llrs = noisy_frames((0o7, 0o5), 40, 6)
    llrs *= np.geomspace(1, 1000, len(llrs))[:, None]
    assert_allclose(decode((0o7, 0o5), llrs, "python"), decode((0o7, 0o5), llrs), rtol=1e-12)


@pytest.mark.parametrize("variance", [0.5, 50])
def test_a_long_frame_matches_komm(variance):
    _, llrs = noisy_frames((0o7, 0o5), 1, 1200, variance)
    expected = komm.BCJRDecoder(komm_code((0o7, 0o5), 1200)).decode(llrs)
    assert_allclose(decode((0o7, 0o5), llrs), expected, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("max_log", [False, True])
@pytest.mark.parametrize("size", [5e-324, 1e-9, 745, 1e30, 1e308, np.inf])
def test_ratios_of_any_size_give_no_nan(size, max_log, engine):
    code = (0o7, 0o5)
    bits, noise = noisy_frames(code, 5, 16, variance=100)
    clean = decode(code, size * (1 - 2 * shift_register(code, bits)), engine, max_log)
    contradictory = decode(code, size * np.sign(noise), engine, max_log)
    assert np.isfinite([clean, contradictory]).all()
    if size > 1:
        assert_array_equal(clean < 0, bits)


def test_certain_bits_leave_the_others_exact():
    code = (0o13, 0o15)
    bits, llrs = noisy_frames(code, 10, 7)
    llrs[:, [2, 8]] = np.inf * (1 - 2 * bits[:, [1, 4]])
    decoded, others = decode(code, llrs), [0, 2, 3, 5, 6]
    assert_allclose(decoded[:, others], by_enumeration(code, llrs, 7)[:, others], atol=1e-12)
    assert_array_equal(decoded[:, [1, 4]] < 0, bits[:, [1, 4]])


def test_an_erased_frame_says_nothing():
    assert_allclose(decode((0o7, 0o5), np.zeros((1, 4004))), 0, atol=1e-12)


def test_the_tail_is_added_and_removed():
    code, bits = (0o171, 0o133), np.array([[1, 0, 1, 1, 0, 0, 1]])
    sent = encode(code, bits)
    assert sent.shape == (1, 26)
    assert_array_equal(decode(code, 1.0 - 2 * sent) < 0, bits, strict=False)


def link(encoders, decoders, bits=((1, 0, 1, 1, 0),)):
    return chain(
        source=b.Playback(bits, b.Bits),
        **{f"encoder{i}": b.RSCEncoder(*code) for i, code in enumerate(encoders)},
        bpsk=b.BPSK(),
        demodulator=b.BPSKDemodulator(),
        **{f"decoder{i}": b.LogMAPDecoder(*code) for i, code in enumerate(decoders)},
        slicer=b.HardDecision(),
    )


def test_two_codes_are_undone_in_reverse_order():
    codes = [(0o7, 0o5), (0o13, 0o15)]
    assert simulate(link(codes, codes[::-1]), 1)["slicer.y"].tolist() == [[1, 0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("encoders", "found"),
    [
        ([], "not coded"),
        ([(0o5, 0o7)], r"coded with RSC\(5, 7\)"),
        ([(0o7, 0o5), (0o13, 0o15)], r"coded with RSC\(13, 15\)"),
    ],
)
def test_a_decoder_for_another_code_is_refused(encoders, found):
    with pytest.raises(ValueError, match=rf"demodulator\.y.*decoder0\.u.*RSC\(7, 5\).*{found}"):
        link(encoders, [(0o7, 0o5)])


@pytest.mark.parametrize("size", [4, 7])
def test_a_frame_that_is_no_codeword_is_refused(size):
    with pytest.raises(ValueError, match=f"not {size}"):
        decode((0o7, 0o5), np.ones((1, size)))


@pytest.mark.parametrize("block", [b.RSCEncoder, b.LogMAPDecoder])
@pytest.mark.parametrize(
    ("code", "message"), [((1, 1), "memory 0"), ((561, 753), "in octal"), ((0, 5), "at least 1")]
)
def test_bad_polynomials_are_refused(block, code, message):
    with pytest.raises(ValueError, match=message):
        block(*code)
