"""The sum-product decoder against the ldpc package's, on the same codes and the same noise."""

from functools import partial

import harness  # isort: skip
import numpy as np
from ldpc import BpDecoder
from scipy import sparse
from scipy.special import expit

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import simulate

ITERATIONS = 50


def gallager(n):
    """A random (3, 6) code. Two of its rows are redundant."""
    rng, band = np.random.default_rng(0), np.kron(np.eye(n // 6), np.ones(6))
    return sparse.csr_array(np.vstack([band[:, rng.permutation(n)] for _ in range(3)]))


def in_a_row(*blocks):
    d = Diagram()
    d.chain(*(d.add(f"b{i}", block) for i, block in enumerate(blocks)))
    return d


def received(H, ebn0_db, frames):
    bits = np.random.default_rng(1).integers(2, size=(frames, len(b.LDPCEncoder(H).payload)))
    source = b.Playback(bits, b.Bits)
    d = in_a_row(source, b.LDPCEncoder(H), b.BPSK(), b.AWGN(ebn0_db), b.BPSKDemodulator())
    return bits, simulate(d, frames, record="b4.y")["b4.y"]


def by_gridloop(H, ratios):
    """One run, so with no help from vector lanes. Building the diagram is timed too."""
    decoder = b.LDPCDecoder(H, iterations=ITERATIONS)
    d = in_a_row(b.Playback(ratios, b.LLR(H.shape[1], code=decoder.code)), decoder)
    return simulate(d, len(ratios), record="b1.y")["b1.y"] < 0


def by_package(decoder, chances, syndromes):
    """Which decisions to turn over. Its decoder and its inputs are made beforehand."""
    flips = []
    for chance, syndrome in zip(chances, syndromes, strict=True):
        decoder.update_channel_probs(chance)
        flips.append(decoder.decode(syndrome))
    return np.array(flips)


def compare(H, ebn0_db, frames):
    bits, ratios = received(H, ebn0_db, frames)
    decisions = (ratios < 0).astype(np.uint8)
    H = sparse.csr_matrix(H, dtype=np.uint8)
    decoder = BpDecoder(H, error_rate=0.1, max_iter=ITERATIONS, bp_method="product_sum")
    works = {
        "gridloop": partial(by_gridloop, H, ratios),
        "ldpc": partial(by_package, decoder, expit(-np.abs(ratios)), (H @ decisions.T % 2).T),
    }
    ours = works["gridloop"]()
    theirs = (decisions ^ works["ldpc"]())[:, b.LDPCDecoder(H).payload]
    # Where decoding fails, rounding may lead the two to different wrong words.
    np.testing.assert_array_equal((ours == bits).all(axis=1), (theirs == bits).all(axis=1))
    times = harness.best_times(works, 3)
    each = ", ".join(f"{name} {taken / frames * 1e6:.1f} µs" for name, taken in times.items())
    lost = (ours != bits).any(axis=1).mean()
    print(f"{H.shape[1]} bits at {ebn0_db} dB, {lost:.1%} of frames wrong: {each} a frame")
    harness.verdict("against ldpc", times["ldpc"] / times["gridloop"], at_least=1)


def main():
    harness.heading(f"Sum-product decoding, with up to {ITERATIONS} iterations")
    for H, levels, frames in [
        (b.LDPCEncoder().parity_checks(64), (1, 4, 12), 2000),
        (b.LDPCEncoder(rate=0.8).parity_checks(512), (3.5,), 400),
        (gallager(2400), (1.5, 3), 100),
    ]:
        for ebn0_db in levels:
            compare(H, ebn0_db, frames)


if __name__ == "__main__":
    main()
