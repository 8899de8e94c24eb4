"""Cases for the laws: every exported block with varied parameters, and random diagrams.

A block joins by being exported, through the calls of `respond` in its docstring.
"""

import contextlib
import dataclasses
import doctest
import functools
import typing
import warnings

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.declaring.feed import Feed
from gridloop.diagrams import Diagram
from gridloop.diagrams.ports import Port
from gridloop.solver import Simulation, respond
from support import subsystem


@functools.cache
def examples(kind):
    """The docstring's calls, as (block, steps, keywords). They are noted, and not run."""
    found = []

    def note(block, steps=None, /, **given):
        if type(block) is not kind:
            return respond(block, steps, engine="python", **given)
        rows = [len(feed.values) for feed in feeds(block, given).values()]
        found.append((block, min(25, steps or min(rows)), given))
        raise StopIteration

    names = {"np": np, "b": b, "models": models, "respond": note}
    for example in doctest.DocTestParser().get_examples(kind.__doc__):
        with contextlib.suppress(StopIteration, NameError):  # the latter for a result not made
            exec(example.source, names)
    return found


@functools.cache
def variations(kind):
    """Those, and the first with each other value of one parameter that it can run with."""
    found = list(examples(kind))
    block, steps, given = found[0]
    for field in dataclasses.fields(block):
        for value in _other_values(field, getattr(block, field.name)):
            with contextlib.suppress(ValueError, RuntimeError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                changed = dataclasses.replace(block, **{field.name: value})
                Simulation(fed(changed, given), engine="python")
                found.append((changed, steps, given))
    return found


def _other_values(field, value):
    hint = getattr(field.type, "__value__", field.type)
    if field.name == "method":  # a design, which changes only a gain
        return []
    if typing.get_origin(hint) is typing.Literal:
        return [option for option in typing.get_args(hint) if option != value]
    if field.name == "gate":
        return [0.99]
    if isinstance(value, bool):
        return [not value]
    return [value + 3] if isinstance(value, int) else []


def feeds(block, given):
    inputs = ports_of(block).inputs
    return {port: Feed.of(given[port], inputs[port].kind) for port in inputs if port in given}


def fed(block, given):
    """The block under the name "block", with these inputs."""
    d = Diagram(given.get("dt", 1.0))
    d.add("block", block)
    for port, feed in feeds(block, given).items():
        d.connect(d.add(port, feed), f"block.{port}")
    return d


@contextlib.contextmanager
def heard():
    """The texts of all warnings, in a list."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += sorted({str(warning.message) for warning in caught})


def random_parts(rng, scale=1.0):
    """Blocks of one width at several rates, and wires that loop back only into a delay.

    Every signal is in a unit that is 1 / scale of the first.
    """
    n, s = int(rng.integers(1, 4)), scale

    def model(dt):
        A = rng.normal(size=(n, n))
        return models.LinearModel(0.9 * A / np.linalg.norm(A, 2), Q=0.1 * s**2, dt=dt)

    def network():
        links = [
            b.LossyLink(0.7), b.LossyLink(0.7, per="value"), b.BurstyLink(0.7, 3), b.SendEvery(0.6),
            b.SendOnDelta(0.5 * s), b.DelayedLink(1, jitter=3), b.BiasAttack(s, start=0.6),
            b.DenialOfService(start=0.6, stop=1.2, every=1.8), b.DeadZone(0.2 * s),
        ]  # fmt: skip
        return {f"link {i}": links[i] for i in rng.choice(len(links), 2, replace=False)}

    digital = {
        "adc": b.Quantiser(6, 4 * s), "bpsk": b.BPSK(), "channel": b.AWGN(3),
        "llr": b.BPSKDemodulator(), "slicer": b.HardDecision(), "dac": b.Dequantiser(6, 4 * s),
    }  # fmt: skip
    noise = b.GaussianNoise(np.full(n, s**2))
    makers = [
        lambda dt: b.Gain(rng.normal(size=(n, n)) / n),
        lambda dt: b.Sum("+-+"),
        lambda dt: b.Saturation(rng.uniform(0.5, 2) * s),
        lambda dt: b.Delay(int(rng.integers(1, 4)), rng.normal(size=n) * s),
        lambda dt: b.Sensor(np.eye(n), R=0.1 * s**2),
        lambda dt: noise,
        lambda dt: b.Integrator(),
        lambda dt: b.PID(0.5, 0.2, 0.05, limit=2 * s),
        lambda dt: b.RateLimit(3 * s),
        lambda dt: subsystem(**network(), hold=b.HoldLast()),
        lambda dt: subsystem(**network(), filter=b.KalmanFilter(model(dt), s**2, P0=s**2)),
        lambda dt: b.KalmanFilter(model(dt), s**2, P0=s**2, gate=0.99),
        lambda dt: subsystem(**digital),
    ]
    periods = 0.1 * rng.choice([1, 1, 2, 3], 15)
    parts = [noise] + [makers[rng.integers(len(makers))](dt) for dt in periods[1:]]
    blocks = [(f"b{i}", block, periods[i]) for i, block in enumerate(parts)]
    wires = [
        (f"b{rng.integers(len(parts) if isinstance(block, b.Delay) else i)}", Port(f"b{i}", port))
        for i, block in enumerate(parts)
        for port in (["u"] if isinstance(block, Diagram) else ports_of(block).inputs)
    ]
    return blocks, wires


def build(blocks, wires):
    d = Diagram(0.1)
    for block in blocks:
        d.add(*block)
    for wire in wires:
        d.connect(*wire)
    return d


def random_diagram(seed, scale=1.0):
    return build(*random_parts(np.random.default_rng(seed), scale))
