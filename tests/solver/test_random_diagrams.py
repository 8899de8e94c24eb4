import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.diagrams.ports import Port
from gridloop.solver import simulate
from support import subsystem


def random_parts(rng):
    """Blocks of one width, and wires that loop back only into a delay."""
    n = int(rng.integers(1, 5))
    link = {"link": b.LossyLink(0.7), "hold": b.HoldLast()}
    digital = {
        "adc": b.Quantiser(6, 4), "bpsk": b.BPSK(), "channel": b.AWGN(3),
        "llr": b.BPSKDemodulator(), "slicer": b.HardDecision(), "dac": b.Dequantiser(6, 4),
    }  # fmt: skip
    makers = [
        lambda: (b.Gain(rng.normal(size=(n, n)) / n), ["u"]),
        lambda: (b.Sum("+-+"), ["u1", "u2", "u3"]),
        lambda: (b.Saturation(rng.uniform(0.5, 2)), ["u"]),
        lambda: (b.Delay(int(rng.integers(1, 4)), rng.normal(size=n)), ["u"]),
        lambda: (b.Sensor(np.eye(n), R=0.1), ["x"]),
        lambda: (b.GaussianNoise(np.ones(n)), []),
        lambda: (b.Integrator(), ["u"]),
        lambda: (subsystem(**link), ["u"]),
        lambda: (subsystem(**digital), ["u"]),
    ]
    parts = [(b.GaussianNoise(np.ones(n)), [])]
    parts += [makers[i]() for i in rng.integers(len(makers), size=14)]
    blocks = [
        (f"b{i}", block, 0.1 * rng.choice([1, 1, 2, 3])) for i, (block, _) in enumerate(parts)
    ]
    wires = [
        (f"b{rng.integers(len(parts) if isinstance(block, b.Delay) else i)}", Port(f"b{i}", port))
        for i, (block, ports) in enumerate(parts)
        for port in ports
    ]
    return blocks, wires


def build(blocks, wires):
    d = Diagram(0.1)
    for block in blocks:
        d.add(*block)
    for wire in wires:
        d.connect(*wire)
    return d


@pytest.mark.parametrize("seed", range(25))
def test_engines_agree_and_order_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    parts = random_parts(rng)
    shuffled = [[part[i] for i in rng.permutation(len(part))] for part in parts]
    options = {"steps": 20, "runs": 2, "seed": seed}
    expected = dict(simulate(build(*parts), **options))
    np.testing.assert_equal(dict(simulate(build(*shuffled), **options)), expected)
    for port, values in simulate(build(*parts), engine="python", **options).items():
        np.testing.assert_allclose(values, expected[port], rtol=1e-11, atol=1e-12)
