"""One run is one run, and a stranger changes nothing. See also blocks/test_conformance.py."""

import copy

import numpy as np
import pytest

from cases import build, fed, heard, random_diagram, random_parts, variations
from gridloop import blocks as b
from gridloop.solver import Simulation, simulate
from support import LIBRARY

pytestmark = pytest.mark.filterwarnings("ignore:Block '")  # random diagrams misuse their filters
each_block = pytest.mark.parametrize("kind", LIBRARY, ids=lambda kind: kind.__name__)


def with_strangers(d):
    """They have huge numbers, noise, a delay and another rate, and sort before and after."""
    d = d.without()
    d.add("a stranger", b.GaussianNoise(1e200), period=3 * d.dt)
    d.chain("a stranger", d.add("late stranger", b.DelayedLink(2, jitter=2)))
    d.chain("a stranger", d.add("wide stranger", b.Integrator(1e150)))
    return d


@each_block
def test_strangers_change_nothing_of_a_block(kind):
    for block, steps, given in variations(kind):
        d = fed(block, given)
        with heard() as said:
            alone = dict(simulate(d, steps, engine="python"))
        with heard() as again:
            found = simulate(with_strangers(d), steps, record=list(alone), engine="python")
        np.testing.assert_equal(dict(found), alone, err_msg=repr(block))
        assert said == again


@pytest.mark.parametrize("seed", range(20))
def test_strangers_and_the_order_of_adding_change_nothing(seed):
    rng = np.random.default_rng(seed)
    parts = random_parts(rng)
    shuffled = [[part[i] for i in rng.permutation(len(part))] for part in parts]
    expected = dict(simulate(build(*parts), 30, runs=2, seed=seed))
    found = simulate(with_strangers(build(*shuffled)), 30, runs=2, seed=seed, record=list(expected))
    np.testing.assert_equal(dict(found), expected)


@pytest.mark.parametrize("seed", range(20))
def test_a_run_is_the_same_alone_among_many_and_in_python(seed):
    d = random_diagram(seed)
    together = simulate(d, 30, runs=11, seed=seed, workers=1)
    np.testing.assert_equal(dict(simulate(d, 30, runs=11, seed=seed, workers=3)), dict(together))
    for port, values in simulate(d, 30, runs=2, seed=seed, engine="python").items():
        np.testing.assert_allclose(values, together[port][:2], rtol=1e-11, atol=1e-12)


def check_by_hand(d, steps, seed, engine, folder):
    """Peek, copy, save and reset at every step, and see the run that `simulate` gives."""
    expected = simulate(d, steps, runs=3, seed=seed, engine=engine)
    for i, port in enumerate(expected):
        d.output(f"output {i}", port)
    sim = Simulation(d, seed=seed + 1, engine=engine)
    sim.advance(min(steps, 2))
    sim.reset(seed=seed, run=2)
    for step in range(steps):
        coming, twin = sim.peek(), copy.deepcopy(sim)
        sim.step()  # which must not move its copy
        for values in coming, twin.step():
            np.testing.assert_equal(list(values.values()), [v[2, step] for v in expected.values()])
        sim = twin
        if step == steps // 2:
            sim.save(folder / "checkpoint")
            sim = Simulation.load(folder / "checkpoint", d, engine=engine)


@each_block
def test_a_block_stepped_by_hand_repeats_its_run(kind, tmp_path):
    for block, steps, given in variations(kind):
        check_by_hand(fed(block, given), min(steps, 5), 1, "python", tmp_path)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_diagram_stepped_by_hand_repeats_its_run(seed, tmp_path):
    check_by_hand(random_diagram(seed), 14, seed, "compiled", tmp_path)
