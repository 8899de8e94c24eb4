import numpy as np
import pytest
from scipy import stats

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
from gridloop.solver.planning.streams import start, stream_key
from support import chain


def numpy_generator(seed, path, run):
    state = np.zeros(4, np.uint64)
    with np.errstate(over="ignore"):
        start(state, stream_key(seed, path, 0), run)
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": state}}
    return np.random.Generator(bits)


def test_normals_are_numpys():
    drawn = simulate(chain(noise=b.GaussianNoise([1] * 4)), 50_000, seed=7, runs=2)["noise.y"][1]
    expected = numpy_generator(7, "noise", 1).standard_normal(drawn.shape)
    assert np.abs(expected).max() > 4  # so the tail is covered
    np.testing.assert_allclose(drawn, expected, rtol=1e-11)


def test_uniforms_are_numpys():
    result = simulate(chain(one=b.Constant(1), link=b.LossyLink(0.3)), 1000, seed=2)
    expected = numpy_generator(2, "link", 0).random(1000) < 0.3
    np.testing.assert_array_equal(result["link.y"].ravel() == 1, expected)


@pytest.fixture(scope="module")
def draws():
    d = Diagram()
    d.add("a", b.GaussianNoise(1))
    d.add("b", b.GaussianNoise(1))
    return [values[..., 0] for values in simulate(d, 2, runs=40_000).values()]


def test_blocks_runs_and_steps_are_uncorrelated(draws):
    a, other = draws
    series = [a[1:, 0], a[:-1, 0], a[1:, 1], other[1:, 0], other[:-1, 0]]
    assert np.abs(np.corrcoef(series) - np.eye(5)).max() < 4 / np.sqrt(len(a))


def test_the_first_draw_of_each_run_is_normal(draws):
    assert stats.kstest(draws[0][:, 0], "norm").pvalue > 1e-3
