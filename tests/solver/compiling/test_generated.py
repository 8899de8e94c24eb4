"""Small kernels, written at random: Python, single compiled runs and lanes agree or fail alike."""

import math
import random
import re
import warnings

import numpy as np

from gridloop import blocks as b
from gridloop.solver import SimulationError, SlowBlockWarning, simulate
from support import chain

LATE = 9  # the step at which a case acts, when no audit is watching any more
OVERFLOW = re.compile("OverflowError: .*(result out of range|Result too large)")
VALUES = [0, 0, 1, -1, 2, -3, 7, 0.1, -2.5, 12, 40, 63, 64, 70, 2.0**62, -(2.0**63), 1e19]
VALUES += [math.nan, math.nan, math.inf, -math.inf]

# What stands for a float, a whole number, a boolean, and an array of floats, integers or booleans.
LEAVES = {
    "F": ["x[0]", "x[1]", "x[2]", "float(x[1])", "float(x[2])", "2.0"],
    "I": ["n[0]", "n[1]", "n[2]", "int(x[0])", "int(x[1])", "3", "(-7)"],
    "B": ["(x[0] > 0)", "(x[1] != 1)", "(float(x[2]) < 2)", "(not x[1])"],
    "A": ["x", "x[::-1]"],
    "N": ["n", "n[::-1]"],
    "M": ["(x > 0)", "(x > 1)", "(n < 2)"],
}
RULES = {
    "F": """F + F; F * I; F / F; I / I; F / B; F // F; F % F; F ** F; F ** I; B * F; min(F, F);
        max(F, F); np.minimum(F, F); np.maximum(F, F); np.fmax(F, F); np.sign(F); math.sqrt(F);
        math.log(F); math.sin(F); math.acos(F); np.sqrt(F); np.log(F); b.where(B, F, F);
        np.sum(A); ratio(F, F); max(F, F, F); A[1]""",
    "I": """I + I; I - I; I * I; I // I; I % I; I << I; I >> I; I & I; I ^ I; -I; ~I; abs(I);
        int(F); round(F); math.floor(F); math.ceil(F); I + B; B + B; B + B + B; B - B; -B; ~B;
        B * B + B; np.sum(M); np.sum(N); min(I, I); N[0]; opposite(B); (I * I) % 1000""",
    "B": "F < F; I == I; F >= I; B & B; B | B; B ^ B; not F; np.isnan(F); np.logical_and(F, B)",
    "A": """A + A; A * M; A / A; A // A; A % F; N / N; np.where(M, A, A); np.minimum(A, F);
        np.maximum(A, A); np.sign(A); np.clip(A, F, F); (M + M) * 1.0; np.abs(A) ** F""",
    "N": "N + M; N * N; N // N; N % I; N << N; N >> I; -N; M + M + N",
    "M": "M + M; M * M; M & M; ~M; A < A; M + B",
}
STATEMENTS = """z[0] = F; z[0] = I; z[0] = I; z[0] = B; z[:] = A; z[:] = N; z[:] = M; n[0] = F;
    n[:] = A; n[0] = I; n[1] += I; x[1:] += x[:-1]; x[:-1] *= x[1:]; x[:] = A; x[1:] = x[:-1];
    x -= x[::-1]; n[1:] += n[:-1]; n += N; x += A; n //= N"""
SOURCE = """
def ratio(a, c):
    return a / c

def opposite(flag):
    return ~flag

class Generated(b.Block):
    case: int
    u = b.Input(b.Packet, 6)
    y = b.Output(b.Packet, 9)
    x, z, n = b.State(0, 3), b.State(0, 3), b.State(0, 3, dtype=int)

    def output(self):
        if self.step < LATE:
            return
        x, z, n = self.x, self.z, self.n
        for i in range(3):
            x[i] = b.where(abs(self.u[i]) > 1e200, self.u[i] * 1e200, self.u[i])
            n[i] = b.where(abs(self.u[i + 3]) < 5e18, self.u[i + 3], 5.0)
{cases}
        for i in range(3):
            self.y[i], self.y[i + 3], self.y[i + 6] = finite(x[i]), finite(z[i]), n[i]
"""


def finite(value):
    return b.where(value > 1e300, 1e300, b.where(value < -1e300, -1e300, value))


class Draw(b.Block):
    """Each run's own choice of values. No signal may be infinite, so 1e300 stands for it."""

    values: tuple
    y = b.Output(b.Packet, 6)
    w = b.Noise(6, distribution="uniform")

    def output(self):
        for i in range(6):
            self.y[i] = finite(self.values[int(self.w[i] * len(self.values))])


def choices(text):
    return [part.strip() for part in text.split(";")]


def written(rng, form, depth):
    """The form, with an expression in the place of each capital letter."""

    def expression(kind):
        if depth == 0 or rng.random() < 0.2:
            return rng.choice(LEAVES[kind])
        return f"({written(rng, rng.choice(choices(RULES[kind])), depth - 1)})"

    return "".join(expression(c) if c in LEAVES else c for c in form)


def generated(seed, count, depth=2):
    rng = random.Random(seed)
    return [written(rng, rng.choice(choices(STATEMENTS)), depth) for _ in range(count)]


def block_of(statements):
    """One class for all of them, since compiling is slow. Its parameter selects one."""
    cases = [f"        if self.case == {i}:\n            {s}" for i, s in enumerate(statements)]
    names = {"b": b, "np": np, "math": math, "LATE": LATE, "finite": finite, "__name__": __name__}
    exec(SOURCE.format(cases="\n".join(cases)), names)
    return names["Generated"]


def outcome(block, values, runs, engine, excused):
    """The outputs of the last step, or the kind of error."""
    diagram = chain(draw=Draw(values), block=block)
    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*fails with engine='python'")
        warnings.showwarning = lambda *_: excused.add(block.case)
        warnings.filterwarnings("ignore", ".*in much slower Python", SlowBlockWarning)
        try:
            return simulate(diagram, LATE + 1, runs=runs, engine=engine)["block.y"][:, -1]
        except SimulationError as error:
            return "too large" if OVERFLOW.search(str(error)) else type(error.__cause__).__name__


def disagreements(statements, draws, seed=0):
    kind, rng, excused = block_of(statements), random.Random(seed), set()
    for case, statement in enumerate(statements):
        for _ in range(draws):
            values, runs = tuple(map(float, rng.sample(VALUES, 3))), rng.choice([1, 7, 16])
            ours, theirs = (
                outcome(kind(case), values, runs, e, excused) for e in ("compiled", "python")
            )
            if str(theirs) == "too large":  # for a float, where compiled code gives infinity
                continue
            if isinstance(theirs, str) and case in excused:  # with a warning that Python fails
                continue
            if isinstance(ours, str) or isinstance(theirs, str):
                same = str(ours) == str(theirs)
            else:
                same = np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)
            if not same:
                yield statement, values, runs, ours, theirs
                break


def test_generated_kernels_agree_or_fail_alike():
    assert list(disagreements(generated(0, 8), draws=8)) == []
