"""The code that a matrix of parity checks defines: all words c with H c = 0, modulo 2."""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.checks import Array


def binary_matrix(name: str, value: Any) -> Any:
    """A private copy, which is sparse if the value is."""
    from scipy import sparse

    if sparse.issparse(value):
        H = sparse.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, copy=True)
        H.sum_duplicates()
        H.eliminate_zeros()
        entries = H.data
    else:
        H = entries = np.atleast_2d(checks.array(name, value))
    if (wrong := entries[(entries != 0) & (entries != 1)]).size:
        raise ValueError(f"{name} must hold only 0 and 1, not {wrong[0]:g}")
    return H.astype(np.int8) if sparse.issparse(H) else checks.frozen(H, np.int8)


class Equations(NamedTuple):
    """Bit `solved[i]` is the parity of earlier bits, in a codeword that is packed 64 to a word.

    They are `masks[j]` of word `places[j]`, for j from `starts[i]` up to `starts[i + 1]`.
    """

    solved: Array
    starts: Array
    places: Array
    masks: Array


class Name(str):
    """A code's name in a port type, which takes the code along to the decoder."""

    code: "ParityCode"


class ParityCode:
    """n bits, of which the k at `payload` are free. They are the earliest that can be.

    The name depends on the codewords alone, so any H for the same code gives the same one.
    `contents` tells the matrices apart.
    """

    def __init__(self, H: Any) -> None:
        self.H, self.n = H, H.shape[1]
        self.equations = _equations(_echelon(H), self.n)
        self.payload = np.setdiff1d(np.arange(self.n), self.equations.solved)
        self.k = len(self.payload)
        self.contents = _digest(np.concatenate([H.shape, H.indptr, H.indices]))
        self.name = Name(f"LDPC({self.n}, {self.k}, {_digest(self._samples())[:8]})")
        self.name.code = self

    def _samples(self) -> Array:
        """The codewords of 64 fixed payloads, one in each bit of these numbers."""
        words = np.frombuffer(hashlib.shake_128().digest(8 * self.n), "<i8").copy()
        solved, starts, places, masks = self.equations
        for i, bit in enumerate(solved):
            own = slice(starts[i], starts[i + 1])
            ones = np.flatnonzero(np.unpackbits(masks[own].view(np.uint8), bitorder="little"))
            words[bit] = np.bitwise_xor.reduce(words[64 * places[own][ones >> 6] + (ones & 63)])
        return words

    @functools.cached_property
    def rounds_to_cross(self) -> int:
        """The most checks on any path, if the graph of bits and checks has no cycle. Else 0."""
        from scipy import sparse
        from scipy.sparse import csgraph

        graph = sparse.block_array([[None, self.H], [self.H.T, None]], format="csr")
        trees, tree = csgraph.connected_components(graph, directed=False)
        if self.H.nnz != len(tree) - trees:
            return 0
        far = np.zeros(len(tree))
        for _ in range(2):  # the node farthest from any other is one end of a longest path
            order = np.argsort(-far)
            ends = order[np.unique(tree[order], return_index=True)[1]]
            far = csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True)
        return int(far.max()) // 2 + 1


def code_of(H: Any) -> ParityCode:
    from scipy import sparse

    H = sparse.csr_array(H)
    return _remembered(H.shape, *(a.astype(np.int32).tobytes() for a in (H.indices, H.indptr)))


@functools.lru_cache(32)
def _remembered(shape: tuple[int, int], *pattern: bytes) -> ParityCode:
    indices, starts = (np.frombuffer(part, np.int32) for part in pattern)
    from scipy import sparse

    return ParityCode(sparse.csr_array((np.ones(len(indices), np.int8), indices, starts), shape))


def _echelon(H: Any) -> dict[int, int]:
    """Gaussian elimination on rows as integers, by their last bit. A redundant row vanishes."""
    rows: dict[int, int] = {}
    for columns in np.split(H.indices, H.indptr[1:-1]):
        row = sum(1 << column for column in columns.tolist())
        while (last := row.bit_length() - 1) in rows:
            row ^= rows[last]
        if row:
            rows[last] = row
    return rows


def _equations(rows: dict[int, int], n: int) -> Equations:
    solved = sorted(rows)
    places, masks = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for bit in solved:
        words = np.frombuffer((rows[bit] ^ 1 << bit).to_bytes(8 * (n // 64 + 1), "little"), "<i8")
        places.append(np.flatnonzero(words))
        masks.append(words[places[-1]])
    starts = np.cumsum([len(part) for part in places])
    return Equations(np.array(solved, np.int64), starts, *map(np.concatenate, (places, masks)))


def _digest(numbers: Array) -> str:
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:32]
