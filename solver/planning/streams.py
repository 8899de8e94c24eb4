"""Random streams, drawn inside the stepping loop.

A stream is the SFC64 generator, with normals by Marsaglia and Tsang's ziggurat. From the same
four words it gives the numbers of NumPy's `Generator(SFC64)`. It is written out here because
seeding a NumPy generator costs as much as a short run, and holds the interpreter lock.
"""

import hashlib
import math
from typing import Any, TypeAlias

import numpy as np

from gridloop.blocks.kernels.lanes import as_float, first_lane, lane_of, lanes_where, look_up, pick
from gridloop.checks import Array

Words: TypeAlias = tuple[Any, Any, Any, Any]

U = np.uint64
_EDGE = 3.6541528853610088  # where the tail starts, for 256 layers


def _ziggurat() -> tuple[Array, Array, Array]:
    """Each layer's width over 2^52, the draws that lie wholly under the curve, and its height."""
    height = math.exp(-(_EDGE**2) / 2)
    area = _EDGE * height + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    edges = np.zeros(256)
    edges[255] = _EDGE
    for i in range(254, 0, -1):
        above = area / edges[i + 1] + math.exp(-(edges[i + 1] ** 2) / 2)
        edges[i] = math.sqrt(-2 * math.log(above))
    heights = np.array([math.exp(-(edge**2) / 2) for edge in edges])
    inner = np.concatenate([[_EDGE], edges[:-1]])
    edges[0] = area / height
    return edges / 2.0**52, np.floor(inner / edges * 2.0**52), heights


_WIDTH, _SAFE, _HEIGHT = _ziggurat()


def stream_key(seed: int, path: str, index: int) -> Array:
    """Three words for the `index`-th noise of the block at `path`."""
    name = f"{seed}/{index}/{path}".encode(errors="surrogatepass")
    return np.frombuffer(hashlib.sha256(name).digest()[:24], dtype="<u8")


def start(state: Array, key: Array, run: int) -> None:
    """Put a stream at the start of a run, by SplitMix64 of its key and the run's index."""
    for i in range(3):
        z = key[i] + U(run) * U(0x9E3779B97F4A7C15)
        z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
        state[i] = z ^ (z >> U(31))
    words = state[0], state[1], state[2], U(1)
    for _ in range(12):
        _, words = _next(words)
    state[0], state[1], state[2], state[3] = words


class Draws:
    """The kernels that fill a block's `Noise`."""

    out: Array
    state: Array

    def uniform(self) -> None:
        state = self.state
        words = state[0], state[1], state[2], state[3]
        for i in range(len(self.out)):
            self.out[i], words = _uniform(words)
        state[0], state[1], state[2], state[3] = words

    def normal(self) -> None:
        out, state = self.out, self.state
        for i in range(len(out)):
            draw, words = _next((state[0], state[1], state[2], state[3]))
            state[0], state[1], state[2], state[3] = words
            out[i], safe = _candidate(draw)
            unsafe = lanes_where(not safe)
            while unsafe:
                k, unsafe = first_lane(unsafe), unsafe & (unsafe - 1)
                own = lane_of(state, k)
                z, settled = _settle(pick(draw, k), (own[0], own[1], own[2], own[3]))
                own[0], own[1], own[2], own[3] = settled
                lane_of(out, k)[i] = z


def _candidate(draw: Any) -> tuple[Any, Any]:
    """A point in a layer, and whether it lies wholly under the curve, as 99 in 100 do."""
    # Set below the exponent of 2^52, the 52 bits need no conversion, which AVX2 lacks.
    level = as_float((draw >> U(9)) & U(2**52 - 1) | U(0x433 << 52)) - 2.0**52
    layer, sign = draw & U(255), as_float((draw & U(256)) << U(55) | U(0x3FF << 52))
    return level * look_up(_WIDTH, layer) * sign, level < look_up(_SAFE, layer)


def _settle(draw: Any, words: Words) -> tuple[float, Words]:
    while True:
        (x, safe), layer = _candidate(draw), draw & U(255)
        if safe:
            return x, words
        if layer == 0:
            x, words = _tail(words)
            return -x if draw & U(256 << 9) else x, words
        u, words = _uniform(words)
        if (_HEIGHT[layer - U(1)] - _HEIGHT[layer]) * u + _HEIGHT[layer] < math.exp(-x * x / 2):
            return x, words
        draw, words = _next(words)


def _next(words: Words) -> tuple[Any, Words]:
    a, b, c, counter = words
    draw = a + b + counter
    rotated = (c << U(24)) | (c >> U(40))
    return draw, (b ^ (b >> U(11)), c + (c << U(3)), rotated + draw, counter + U(1))


def _uniform(words: Words) -> tuple[float, Words]:
    draw, words = _next(words)
    return (draw >> U(11)) * 2.0**-53, words


def _tail(words: Words) -> tuple[float, Words]:
    while True:
        u, words = _uniform(words)
        v, words = _uniform(words)
        beyond = -math.log1p(-u) / _EDGE
        if -2 * math.log1p(-v) > beyond * beyond:
            return _EDGE + beyond, words
