"""Low-density parity-check codes: the encoder, and the sum-product decoder."""

import math
from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.coding.edge_growth import grown_code
from gridloop.blocks.coding.elementary import CERTAIN, decay, logarithm
from gridloop.blocks.coding.parity_code import Name, ParityCode, binary_matrix, code_of
from gridloop.blocks.coding.rsc import parity
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, Scratch
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.declaring.signals import LLR, Bits
from gridloop.blocks.kernels.lanes import anywhere, clip, everywhere, where
from gridloop.blocks.kernels.linalg import fill

_STRONG = 600.0  # beyond this ratio, the chance of an error is about to underflow


class _LDPC(Block):
    """What the two ends share. `graph` is the code, with its checks."""

    H: Annotated[Any, binary_matrix] | None = None

    code = Derived(lambda b: b.graph.name)
    payload = Derived(lambda b: b.graph.payload)
    facts = Facts(data=lambda b: {} if b.H is None else {"H": code_of(b.H).contents})

    def check(self) -> None:
        if self.H is not None and not code_of(self.H).k:
            raise ValueError(
                f"H of shape {self.H.shape} leaves no bit free for a payload. It needs a column "
                "for each bit and a row for each check: is it transposed?"
            )

    def _size(self) -> list[str]:
        return [] if self.H is None else ["H = [{}\N{MULTIPLICATION SIGN}{}]".format(*self.H.shape)]


def _check_width(block: Any, given: Bits) -> None:
    block._graph_for(given.size)


class LDPCEncoder(_LDPC):
    """The codeword c with H c = 0, modulo 2, that holds the payload in its earliest free bits.

    `H` is any matrix of 0 and 1, dense or sparse. With n columns it takes n - rank(H) bits.
    Without it, a fixed code of round(bits / rate) bits with few short cycles is made for the
    width, and the payload comes first. `parity_checks(bits)` gives its H.

    >>> hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    >>> respond(b.LDPCEncoder(hamming), u=[[1, 0, 1, 1]])["y"]
    array([[1, 0, 1, 1, 0, 1, 0]], dtype=int8)
    >>> respond(b.LDPCEncoder(rate=2 / 3), u=np.ones((1, 64)))["y"].shape
    (1, 96)
    """

    _: KW_ONLY
    rate: float = 0.5

    u = Input(Bits, check=_check_width)
    y = Output(Bits, lambda b: b.u.recast(Bits, size=b.graph.n, code=(*b.u.code, b.code)))
    words = Scratch(lambda b: b.graph.n // 64 + 1, dtype=int)  # the codeword so far, packed
    graph = Derived(lambda b: b._graph_for(b.u.size) if b.H is None else code_of(b.H))
    solved = Derived(lambda b: b.graph.equations.solved)
    starts = Derived(lambda b: b.graph.equations.starts)
    places = Derived(lambda b: b.graph.equations.places)
    masks = Derived(lambda b: b.graph.equations.masks)
    facts = Facts(caption=lambda b: b._size() or f"rate = {b.rate:.4g}")

    def output(self) -> None:
        fill(self.words, 0)
        for i in range(len(self.u)):
            self._set(self.payload[i], self.u[i] & 1)
        for i in range(len(self.solved)):
            word = 0
            for j in range(self.starts[i], self.starts[i + 1]):
                word ^= self.words[self.places[j]] & self.masks[j]
            word ^= word >> 32
            self._set(self.solved[i], parity(word ^ word >> 16))

    def _set(self, at: int, bit: Any) -> None:
        self.y[at] = bit
        self.words[at >> 6] |= bit << (at & 63)

    def parity_checks(self, bits: int) -> Any:
        """The H that is used for a payload of so many bits, as a SciPy sparse matrix."""
        return self._graph_for(checks.count("bits", bits)).H.copy()

    def _graph_for(self, bits: int) -> ParityCode:
        if self.H is None:
            return grown_code(bits, max(round(bits / self.rate), bits + 1))
        graph = code_of(self.H)
        if bits != graph.k:
            raise ValueError(
                f"H has {graph.n} columns and rank {graph.n - graph.k}, so it takes {graph.k} "
                f"bits, not {bits}. Send {graph.k}, or leave out H to have a code made to fit."
            )
        return graph

    def check(self) -> None:
        super().check()
        if not 0.01 <= self.rate < 1:
            raise ValueError(f"rate must be at least 0.01 and below 1, not {self.rate:g}")
        if self.H is not None and self.rate != 0.5:
            own = self.graph.k / self.graph.n
            if not math.isclose(self.rate, own):
                raise ValueError(f"H has the rate {own:.4g}, not {self.rate:g}; give H or rate")


def _check_code(block: Any, given: LLR) -> None:
    name = given.code[-1] if given.code else None
    if not (isinstance(name, Name) if block.H is None else name == block.code):
        wanted = "an LDPC code" if block.H is None else block.code
        found = f"coded with {name}" if name else "not coded"
        raise ValueError(
            f"The decoder is for {wanted}, but the bits are {found}. Give it an LDPCEncoder with "
            "the same H, or remove both. Ratios of your own state code=LDPCDecoder(H).code."
        )
    n = name.code.n if isinstance(name, Name) else block.graph.n
    if given.size != n:
        raise ValueError(f"A codeword has {n} bits, not {given.size}. Give 0 for a punctured bit.")


class LDPCDecoder(_LDPC):
    """Each payload bit's log-likelihood ratio, by sum-product decoding with all checks at once.

    It stops when the decisions satisfy every check, or after `iterations`. If H has no cycle it
    goes on until every bit has heard from every other, and the ratios are exact. Without `H`, it
    takes the encoder's from the type.

    >>> decoder = b.LDPCDecoder([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    >>> respond(decoder, u=([[2, -0.5, 1.5, 3, 1]], b.LLR(5, code=decoder.code)))["y"].round(3)
    array([[1.587, 0.996, 3.479]])
    """

    _: KW_ONLY
    iterations: Count = 50

    u = Input(LLR, check=_check_code)
    y = Output(LLR, lambda b: b.u.recast(LLR, size=b.graph.k, code=b.u.code[:-1]))
    graph = Derived(lambda b: b.u.code[-1].code if b.H is None else code_of(b.H))
    # Each 1 in H is an edge. Those of check c are from starts[c] up to starts[c + 1].
    starts = Derived(lambda b: b.graph.H.indptr.astype(np.uint64))
    bit = Derived(lambda b: b.graph.H.indices.astype(np.uint64))
    fewest = Derived(lambda b: b.graph.rounds_to_cross)
    belief = Scratch()
    to_check = Scratch(lambda b: len(b.bit))
    to_bit = Scratch(lambda b: len(b.bit))
    wrong = Scratch(lambda b: len(b.bit))  # the chance that the sign of to_check is wrong
    others = Scratch(lambda b: len(b.bit))  # that an odd number of the check's other signs are
    facts = Facts(caption=lambda b: [*b._size(), f"iterations = {b.iterations}"])

    def output(self) -> None:
        u, y, belief, bit, to_bit = self.u, self.y, self.belief, self.bit, self.to_bit
        fill(to_bit, 0.0)
        for i in range(len(u)):
            belief[i] = clip(u[i], -CERTAIN, CERTAIN)
        done = False
        for iteration in range(self.iterations):
            for e in range(len(bit)):
                self.to_check[e] = belief[bit[e]] - to_bit[e]
            self._answer()
            for i in range(len(u)):
                belief[i] = clip(u[i], -CERTAIN, CERTAIN)
            for e in range(len(bit)):
                belief[bit[e]] += to_bit[e]
            for i in range(len(y)):
                y[i] = where(done, y[i], belief[self.payload[i]])
            if iteration + 1 >= self.fewest:
                done = done | self._satisfied()
                if everywhere(done):
                    break

    def _answer(self) -> None:
        """tanh(to_bit / 2) = the product of tanh(to_check / 2) over the check's other edges.

        It is worked in chances of error, since a tanh rounds to 1 at a ratio of 38.
        """
        to_check, to_bit, wrong, others = self.to_check, self.to_bit, self.wrong, self.others
        for e in range(len(wrong)):
            odds = decay(abs(to_check[e]))
            wrong[e] = odds / (1 + odds)
        for c in range(len(self.starts) - 1):
            first, end = self.starts[c], self.starts[c + 1]
            before, after, sign = 0.0, 0.0, 1.0
            for e in range(first, end):
                others[e] = before
                before = _one_of(before, wrong[e])
                sign *= where(to_check[e] < 0, -1.0, 1.0)
            for back in range(first, end):
                e = first + end - back - np.uint64(1)
                others[e] = _one_of(others[e], after)
                after = _one_of(after, wrong[e])
                to_bit[e] = where(to_check[e] < 0, -sign, sign)
        strong = False
        for e in range(len(wrong)):
            to_bit[e] *= logarithm((1 - others[e]) / (others[e] + 1e-305))
            strong = strong | (abs(to_bit[e]) > _STRONG)
        if anywhere(strong):
            self._answer_strong()

    def _answer_strong(self) -> None:
        """Where the other edges are all but certain, their chances of error simply add."""
        to_check, to_bit, others = self.to_check, self.to_bit, self.others
        for c in range(len(self.starts) - 1):
            first, end = np.int64(self.starts[c]), np.int64(self.starts[c + 1])
            before = after = CERTAIN
            for e in range(first, end):
                others[e] = before
                before = _weaker(before, abs(to_check[e]))
            for e in range(end - 1, first - 1, -1):
                size, answer = _weaker(others[e], after), to_bit[e]
                after = _weaker(after, abs(to_check[e]))
                to_bit[e] = where(abs(answer) > _STRONG, where(answer < 0, -size, size), answer)

    def _satisfied(self) -> Any:
        failed = False
        for c in range(len(self.starts) - 1):
            odd = False
            for e in range(self.starts[c], self.starts[c + 1]):
                odd = odd ^ (self.belief[self.bit[e]] < 0)
            failed = failed | odd
            if everywhere(failed):
                break
        return not failed


def _one_of(p: Any, q: Any) -> Any:
    """The chance that exactly one of two independent things happens."""
    return p * (1 - 2 * q) + q


def _weaker(a: Any, b: Any) -> Any:
    """-log(exp(-a) + exp(-b))."""
    return where(a < b, a, b) - logarithm(1 + decay(abs(a - b)))
