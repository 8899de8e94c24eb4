import dataclasses
import warnings
from fractions import Fraction

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import SimulationError, SlowBlockWarning, respond, simulate
from support import ENGINES, chain, run_docstring


def test_the_docstring_examples_run():
    assert run_docstring(b.Block)
    assert run_docstring(respond)


class Mixer(b.Block):
    K: np.ndarray
    offset: float = 0

    u = b.Input(b.Real, lambda block: block.K.shape[1])
    y = b.Output(b.Real, lambda block: len(block.K))

    def output(self):
        self.y[:] = self.K @ self.u + self.offset * self.t


@pytest.mark.parametrize("engine", ENGINES)
def test_numpy_code_runs_in_both_engines(engine):
    y = respond(Mixer([[1, 2]], offset=10), u=[[1, 1], [0, 1]], dt=0.5, engine=engine)["y"]
    assert y.tolist() == [[3], [7]]


def test_a_block_is_immutable_and_keeps_its_own_arrays():
    K = np.ones((1, 1))
    block = Mixer(K)
    K[0, 0] = 5
    assert block.K.item() == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        block.offset = 1


class Exact(b.Block):
    fail_at: int = -1
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = float(Fraction(int(self.u[0]), int(self.step != self.fail_at) * 4))


def test_what_cannot_be_compiled_runs_as_a_callback_with_one_warning():
    d = chain(source=b.Playback([16, 32]), first=Exact(), second=Exact())
    with pytest.warns(SlowBlockWarning, match="'first'.*Exact.*Fraction") as caught:
        result = simulate(d, 2, runs=4)
    assert len(caught) == 1
    assert result["second.y"][..., 0].tolist() == [[1, 2]] * 4


class Fussy(b.Block):
    u = b.Input(b.Real, feedthrough=False)

    def update(self):
        if self.step == 3:
            raise ValueError("too hot")


class Overrun(b.Block):
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = self.u[self.step]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Fussy(), "update at step 3 of run 0: ValueError: too hot"),
        (Overrun(), "output at step 1 of run 0: IndexError"),
        (Exact(2), "output at step 2 of run 0: ZeroDivisionError"),
    ],
)
def test_an_exception_arrives_with_block_and_step(engine, block, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlowBlockWarning)
        with pytest.raises(SimulationError, match=f"'mine' failed in {message}"):
            simulate(chain(source=b.Constant(1), mine=block), 9, engine=engine)


class Vandal(b.Block):
    u = b.Input(b.Real)

    def output(self):
        self.u[0] = 0


@pytest.mark.filterwarnings("ignore::gridloop.solver.SlowBlockWarning")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_block_cannot_write_to_its_input(engine):
    with pytest.raises(SimulationError, match="read-only"):
        respond(Vandal(), u=[1], engine=engine)


def test_rebinding_an_output_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"self\.y\[:\] = "):

        class Slip(b.Block):
            y = b.Output(b.Real)

            def output(self):
                self.y = 1


def test_reading_a_delayed_input_too_early_is_refused():
    with pytest.raises(ValueError, match="feedthrough=False"):

        class Slip(b.Block):
            u = b.Input(b.Real, feedthrough=False)
            y = b.Output(b.Real)

            def output(self):
                self.y[:] = self.u
