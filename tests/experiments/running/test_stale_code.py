"""Edits that a kept folder and a cluster's workers must not miss."""

import functools
import itertools
from concurrent.futures import Future

import pytest

from gridloop import blocks as b
from gridloop.experiments import Custom, Mean, ablate
from support import chain, python, subsystem

pytestmark = pytest.mark.filterwarnings("ignore::gridloop.solver.SlowBlockWarning")


def scale(u, g):
    return g * u


class Table:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value

    def apply(self, u):
        return self.value * u


def through_base(g):
    class Base(b.Block):
        u = b.Input(b.Real)
        y = b.Output(b.Real)

        def output(self):
            self.y[0] = g

    class Derived(Base):
        def output(self):
            super().output()

    return Derived()


def with_noise(g):
    class Noisy(b.Block):
        u = b.Input(b.Real)
        y = b.Output(b.Real)
        w = b.Noise(distribution="normal" if g == 2 else "uniform")

        def output(self):
            self.y[0] = self.w[0]

    return Noisy()


def rewired(g):
    inner = subsystem(first=b.Gain(2), second=b.Gain(2))
    inner._structure.outputs.clear()
    inner.output("y", "first" if g == 2 else "second")
    return inner


@pytest.mark.parametrize(
    "make",
    [
        lambda g: b.Function(functools.partial(scale, g=g)),
        lambda g: b.Function(Table(g).apply),
        through_base,
        with_noise,
        rewired,
    ],
)
@pytest.mark.parametrize("per", ["run", "step"])
def test_a_folder_is_refused_after_an_edit(make, per, tmp_path):
    def call(g):
        d = chain(noise=b.GaussianNoise(1), out=make(g))
        options = {"runs": 20, "out": tmp_path, "engine": "python"}
        return ablate(d, {"m": Mean("out.y", per=per)}, 5, **options).to_pandas()

    first = call(2)
    with pytest.raises(ValueError, match="holds a different experiment"):
        call(3)
    assert call(2).equals(first)


def test_an_experiment_that_cannot_repeat_itself_resumes_with_a_warning(tmp_path):
    count = itertools.count()
    given = chain(one=b.Constant(1)), {"m": Custom(lambda y: next(count), "one.y")}, 1
    first = ablate(*given, runs=4, out=tmp_path)
    with pytest.warns(UserWarning, match="does not repeat itself"):
        assert ablate(*given, runs=4, out=tmp_path).to_pandas().equals(first.to_pandas())


def test_a_cluster_that_closes_says_so():
    class Closed:
        def submit(self, *_):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(RuntimeError, match="as a cluster does when it closes"):
        ablate(chain(one=b.Constant(1)), {"m": Mean("one.y")}, 1, executor=Closed())


SCRIPT = """
import importlib, multiprocessing, pathlib
from concurrent.futures import ProcessPoolExecutor
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import Custom, ablate
import helper, late

def measure(y):
    import late
    return y[0, 0] + late.OFFSET

if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for gain, offset in (2, 10), (30, 400):
            pathlib.Path("helper.py").write_text(f"def gain(): return {gain}")
            pathlib.Path("late.py").write_text(f"OFFSET = {offset}")
            importlib.reload(helper), importlib.reload(late)
            d = Diagram()
            d.add("f", b.Function(lambda u: helper.gain() * u))
            d.chain(d.add("one", b.Constant(1)), "f")
            report = ablate(d, {"m": Custom(measure, "f.y")}, 1, executor=pool, engine="python")
            print(report.mean("diagram", "m"))
"""


def test_workers_run_the_code_of_a_reloaded_module(tmp_path):
    for name, text in {"script.py": SCRIPT, "helper.py": "", "late.py": ""}.items():
        (tmp_path / name).write_text(text)
    done = python("-B", "script.py", cwd=tmp_path)
    assert done.stdout.split() == ["12.0", "430.0"], done.stderr
