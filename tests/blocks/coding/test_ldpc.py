import itertools

import numpy as np
import pytest
from ldpc import BpDecoder, mod2
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, logsumexp

from gridloop import blocks as b
from gridloop.diagrams import WiringError
from gridloop.solver import Simulation, respond, simulate
from support import ENGINES, chain

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def gallager(n, seed=0):
    """A (3, 6) code of three bands, each of which sums to all ones: two rows are redundant."""
    rng, band = np.random.default_rng(seed), np.kron(np.eye(n // 6, dtype=int), np.ones(6, int))
    return np.vstack([band[:, rng.permutation(n)] for _ in range(3)])


def forest(rng, n=12):
    """Each check takes at most one bit that an earlier check has."""
    rows, used = [], 1
    while used < n - 1:
        new = min(rng.integers(1, 4), n - 1 - used)
        old = [rng.integers(used)] * int(rng.random() < 0.85 or new == 1)
        rows.append(np.isin(range(n), [*old, *range(used, used + new)]))
        used += new
    return np.array(rows, int)[:, rng.permutation(n)]


def codewords(H):
    words = np.array(list(itertools.product((0, 1), repeat=H.shape[1])))
    return words[~(words @ H.T % 2).any(axis=1)]


def payload_places(H):
    """The bits that the earlier ones do not fix, by another library's ranks."""
    H = np.array(H, np.uint8)
    ranks = [mod2.rank(H[:, i:]) if H[:, i:].any() else 0 for i in range(H.shape[1] + 1)]
    return np.flatnonzero(np.diff(ranks) == 0)


def decode(decoder, L, **options):
    return respond(decoder, u=(L, b.LLR(np.shape(L)[1], code=decoder.code)), **options)["y"]


def link(bits, encoder, decoder, channel=None):
    return chain(
        source=b.Playback(bits, b.Bits),
        encoder=encoder,
        bpsk=b.BPSK(),
        channel=channel or b.AWGN(2),
        demodulator=b.BPSKDemodulator(),
        decoder=decoder,
    )


@pytest.mark.parametrize("scale", [0.01, 2, 60, 600, 1e5])
@pytest.mark.parametrize("seed", range(4))
def test_without_cycles_the_ratios_are_those_of_brute_force(seed, scale):
    rng = np.random.default_rng(seed)
    H, L = forest(rng), scale * rng.normal(0.5, size=(100, 12))
    words = codewords(H)
    metrics = -L @ words.T
    expected = [
        logsumexp(metrics[:, bit == 0], 1) - logsumexp(metrics[:, bit == 1], 1)
        for bit in words.T[payload_places(H)]
    ]
    assert_allclose(decode(b.LDPCDecoder(H), L).T, expected, rtol=1e-11, atol=1e-12 * (1 + scale))


def test_a_long_chain_of_checks_is_crossed_though_all_agree_at_once():
    repetition = np.eye(40)[1:] + np.eye(40)[:-1]
    assert_allclose(decode(b.LDPCDecoder(repetition), np.full((1, 40), 0.5)), 20)


@pytest.mark.parametrize("iterations", [1, 4, 30])
@pytest.mark.parametrize("H", [gallager(96), b.LDPCEncoder().parity_checks(64).toarray()])
def test_the_ratios_are_those_of_the_ldpc_package(H, iterations):
    places = payload_places(H)
    bits = np.random.default_rng(0).integers(2, size=(150, len(places)))
    result = simulate(link(bits, b.LDPCEncoder(H), b.LDPCDecoder(H, iterations=iterations)), 150)
    peer = BpDecoder(
        H.astype(np.uint8), error_rate=0.1, max_iter=iterations, bp_method="product_sum"
    )
    expected, ours, converged = [], [], []
    for L, y in zip(result["demodulator.y"], result["decoder.y"], strict=True):
        if (syndrome := H @ (L < 0) % 2).any():  # else it returns at once, with no ratios
            peer.update_channel_probs(expit(-np.abs(L)))
            peer.decode(syndrome.astype(np.uint8))
            expected.append((np.sign(L) * peer.log_prob_ratios)[places])
            ours.append(y)
            converged.append(peer.converge)
    assert len(ours) > 140
    assert iterations == 1 or 0 < np.mean(converged) < 1
    assert_array_equal(np.less(ours, 0), np.less(expected, 0))
    assert_allclose(expit(ours), expit(expected), atol=1e-6)  # its tanh blurs the large ratios


ODD = [
    HAMMING,
    np.vstack([HAMMING, HAMMING[0], HAMMING.sum(axis=0) % 2, np.zeros(7, int)]),
    np.hstack([np.eye(3, dtype=int), HAMMING[:, :4], np.zeros((3, 2), int)]),
    np.array([[0, 1, 0, 0], [1, 1, 1, 0]]),
    np.zeros((2, 3), int),
    np.ones((1, 1500), int),
    gallager(192),
    np.random.default_rng(0).integers(2, size=(70, 130)),
]


@pytest.mark.parametrize("H", ODD, ids=lambda H: str(H.shape))
@pytest.mark.parametrize("form", [np.ndarray.tolist, sparse.coo_matrix])
def test_any_matrix_gives_its_codewords_and_takes_them_back(H, form):
    places = payload_places(H) if len(H) > 1 else np.arange(H.size - 1)
    bits = np.random.default_rng(1).integers(2, size=(20, len(places)))
    result = simulate(link(bits, b.LDPCEncoder(form(H)), b.LDPCDecoder(), b.AWGN(np.inf)), 20)
    assert not (result["encoder.y"] @ H.T % 2).any()
    assert_array_equal(result["encoder.y"][:, places], bits)
    assert_array_equal(result["decoder.y"] < 0, bits)


@pytest.mark.parametrize("engine", ENGINES)
def test_certain_bits_fill_in_erased_ones(engine):
    L = np.array([[0, 0, -np.inf, -np.inf, np.inf, -np.inf, np.inf]])
    y = decode(b.LDPCDecoder(HAMMING), L, engine=engine)
    assert_array_equal(np.sign(y), [[-1, 1, -1, -1]])
    assert (np.abs(y) > 1e100).all()


def test_a_run_stops_at_its_own_iteration_in_any_lane():
    bits = np.random.default_rng(0).integers(2, size=(30, 64))
    d = link(bits, b.LDPCEncoder(), b.LDPCDecoder())
    for ebn0_db in 2, 20:  # at 20 dB some lanes need the path for strong ratios
        d = d.replace("channel", b.RayleighChannel(ebn0_db))
        together, alone = (simulate(d, 30, runs=8, workers=n)["decoder.y"] for n in (1, 8))
        assert_array_equal(together, alone)


@pytest.mark.parametrize(
    ("bits", "rate"), [(16, 0.5), (64, 0.5), (64, 2 / 3), (100, 0.3), (500, 0.8)]
)
def test_a_made_code_has_its_rate_and_no_four_cycles(bits, rate):
    H = b.LDPCEncoder(rate=rate).parity_checks(bits).toarray().astype(int)
    assert H.shape == (round(bits / rate) - bits, round(bits / rate))
    assert mod2.rank(H[:, bits:]) == len(H)
    assert np.triu(H @ H.T, 1).max() == 1


@pytest.mark.parametrize("rate", [0.01, 0.5, 0.75, 0.999])
def test_every_small_width_has_a_code(rate):
    for width in range(1, 10):
        bits = np.eye(width)
        d = link(bits, b.LDPCEncoder(rate=rate), b.LDPCDecoder(), b.AWGN(30))
        assert_array_equal(simulate(d, width)["decoder.y"] < 0, bits)


def test_the_made_codes_never_change():
    made = [(64, 0.5), (80, 0.75), (300, 1 / 3)]
    names = [b.LDPCEncoder(b.LDPCEncoder(rate=r).parity_checks(k)).code for k, r in made]
    assert names == [
        "LDPC(128, 64, f7b5a140)",
        "LDPC(107, 80, bc06831f)",
        "LDPC(900, 300, 5c3eecbc)",
    ]


def test_a_code_is_known_by_its_words_and_not_by_its_matrix():
    H, bits = gallager(48), np.zeros((1, 26))
    same = np.vstack([H[::-1], (H[0] + H[9]) % 2])
    simulate(link(bits, b.LDPCEncoder(H), b.LDPCDecoder(sparse.csr_array(same))), 1)
    with pytest.raises(WiringError, match=r"is for LDPC\(48, 26.*coded with LDPC\(48, 26.*same H"):
        link(bits, b.LDPCEncoder(H), b.LDPCDecoder(gallager(48, seed=1)))
    changed = [HAMMING ^ (np.arange(21) == i).reshape(3, 7) for i in range(21)]
    assert len({b.LDPCDecoder(H).code for H in [HAMMING, *changed]}) == 22


def test_the_pair_swaps_with_the_rsc_pair_one_block_at_a_time():
    bits = np.random.default_rng(0).integers(2, size=(2000, 64))
    rsc = link(bits, b.RSCEncoder(), b.LogMAPDecoder(), b.AWGN(4))
    for half in rsc.replace("encoder", b.LDPCEncoder()), rsc.replace("decoder", b.LDPCDecoder()):
        with pytest.raises(WiringError, match=r"decoder is for .* coded with .* remove both"):
            simulate(half, 1)
    ldpc = half.replace("encoder", b.LDPCEncoder())
    errors = [((simulate(d, 2000)["decoder.y"] < 0) != bits).any(1).sum() for d in (ldpc, rsc)]
    assert errors[0] < errors[1] / 5
    with pytest.raises(WiringError, match="not coded"):
        simulate(ldpc.without("encoder"), 1)


def test_it_nests_between_a_crc_and_qam():
    bits = np.random.default_rng(0).integers(2, size=(300, 32))
    d = chain(
        source=b.Playback(bits, b.Bits),
        crc=b.CRCEncoder(),
        encoder=b.LDPCEncoder(),
        qam=b.QAM(16),
        channel=b.RayleighChannel(8),
        demodulator=b.QAMDemodulator(16),
        decoder=b.LDPCDecoder(),
        slicer=b.HardDecision(),
        check=b.CRCCheck(),
    )
    y = simulate(d, 300)["check.y"]
    arrived = ~np.isnan(y[:, 0])
    assert 0.5 < arrived.mean() < 1
    assert_array_equal(y[arrived], bits[arrived])


def test_a_checkpoint_tells_sparse_matrices_apart(tmp_path):
    def with_code(seed):
        H = sparse.csr_array(gallager(48, seed))
        return link(np.zeros((2, 26)), b.LDPCEncoder(H), b.LDPCDecoder())

    Simulation(with_code(0)).save(tmp_path / "checkpoint")
    Simulation.load(tmp_path / "checkpoint", with_code(0))
    with pytest.raises(ValueError, match="encoder.*other H"):
        Simulation.load(tmp_path / "checkpoint", with_code(1))


def test_later_changes_to_a_sparse_matrix_reach_nothing():
    H = sparse.csr_array(HAMMING)
    encoder = b.LDPCEncoder(H)
    H.data[:] = encoder.parity_checks(4).data[:] = 0
    assert_array_equal(encoder.parity_checks(4).toarray(), HAMMING)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.LDPCEncoder(2 * HAMMING), "H must hold only 0 and 1, not 2"),
        (lambda: b.LDPCDecoder(sparse.csr_array(HAMMING / 2)), "only 0 and 1, not 0.5"),
        (lambda: b.LDPCEncoder(HAMMING.T), "no bit free.*transposed"),
        (lambda: b.LDPCEncoder(HAMMING, rate=0.75), "H has the rate 0.5714.*give H or rate"),
        (lambda: b.LDPCEncoder(rate=1), "rate must be .* below 1"),
        (lambda: respond(b.LDPCEncoder(HAMMING), u=[[0] * 5]), "takes 4 bits, not 5.*leave out H"),
        (lambda: decode(b.LDPCDecoder(HAMMING), [[0] * 6]), "has 7 bits, not 6"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
