"""A subclass is its parent, and a user's block is treated as the library's are."""

import dataclasses

import numpy as np
import pytest

from cases import build, examples, fed, heard, random_parts
from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, to_state_space
from gridloop.solver import Simulation, SimulationError, respond, simulate
from support import ENGINES, LIBRARY, chain

MODEL = models.LinearModel(0.99, Q=0.01)


def adopted(block, **members):
    """The same block, of a subclass that lives in this module."""
    if not isinstance(block, b.Block):
        return block
    kind = type(type(block).__name__, (type(block),), {"__module__": __name__, **members})
    return kind(**{field.name: getattr(block, field.name) for field in dataclasses.fields(block)})


def outcome(d, steps, **options):
    with heard() as warnings:
        return dict(simulate(d, steps, **options)), warnings, d.to_svg()


@pytest.mark.parametrize("kind", LIBRARY, ids=lambda kind: kind.__name__)
def test_an_empty_subclass_has_the_same_numbers_warnings_and_drawing(kind):
    for block, steps, given in examples(kind):
        np.testing.assert_equal(
            outcome(fed(adopted(block), given), steps), outcome(fed(block, given), steps)
        )


@pytest.mark.parametrize("seed", range(10))
def test_so_has_a_random_diagram_of_subclasses(seed):
    blocks, wires = random_parts(np.random.default_rng(seed))
    own = [(name, adopted(block), period) for name, block, period in blocks]
    np.testing.assert_equal(outcome(build(own, wires), 30), outcome(build(blocks, wires), 30))


class Twice(b.Block):
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        for i in range(len(self.u)):
            self.y[i] = 2 * self.u[i]


class ScalarFilter(b.Block):
    """The Kalman filter of MODEL, with R = 1."""

    y = b.Readings(b.Packet, 1)
    x = b.Output(b.Real, 1)
    P = b.Output(b.Matrix, 1)
    prior = b.State(np.array([0.0, 1.0]))

    def output(self):
        x, P, lost = self.prior[0], self.prior[1], np.isnan(self.y[0])
        self.x[0] = b.where(lost, x, x + P / (P + 1) * (self.y[0] - x))
        self.P[0, 0] = b.where(lost, P, P / (P + 1))

    def update(self):
        self.prior[0], self.prior[1] = 0.99 * self.x[0], 0.99**2 * self.P[0, 0] + 0.01


@pytest.mark.parametrize("between", [b.Gain(2), adopted(b.Gain(2)), Twice()])
@pytest.mark.parametrize("estimator", [b.KalmanFilter(MODEL, 1), ScalarFilter()])
def test_any_filter_takes_a_held_reading_once_behind_any_gain(between, estimator):
    d = Diagram()
    d.add("plant", b.Plant(MODEL))
    d.add("sensor", b.Sensor(0.5, 0.25), period=10)
    d.chain(*d, d.add("gain", between), d.add("filter", estimator))
    P, expected = 1, []
    for k in range(40):
        expected.append(P := P / (P + 1) if k % 10 == 0 else P)
        P = 0.99**2 * P + 0.01
    np.testing.assert_allclose(simulate(d, 40)["filter.P"].ravel(), expected, 1e-12)


class Cable(b.Block):
    """A link that takes one of its steps."""

    u = b.Input(b.Packet, feedthrough=False)
    y = b.Output(b.Packet)
    age = b.Age(b.Packet, 1)
    last = b.State(np.nan)
    any_name = b.Facts(delay=lambda block: block.dt)

    def output(self):
        self.y[:], self.age[0] = self.last, 1

    def update(self):
        self.last[:] = self.u


@pytest.mark.parametrize("stamped", [False, True])
def test_an_own_link_that_states_its_delay_is_like_the_librarys(stamped):
    d = Diagram()
    d.add("plant", b.Plant(MODEL))
    d.add("sensor", b.Sensor(1, 1), period=3)
    d.add("link", b.DelayedLink(1), period=3)
    d.add("filter", b.TimestampedFilter(MODEL, 1, 5) if stamped else b.KalmanFilter(MODEL, 1))
    d.chain(*d)
    if stamped:
        d.connect("link.age", "filter.age")
    ours, theirs = (outcome(e, 20, record="filter.x")[:2] for e in (d, d.replace("link", Cable())))
    np.testing.assert_equal(theirs, ours)
    assert bool(ours[1]) != stamped


def test_facts_about_the_equations_lapse_with_a_new_kernel():
    def output(self):
        self.y[:] = -self.u

    turned = adopted(b.Mux(), output=output)
    assert respond(turned, u1=[1], u2=[2])["y"].tolist() == [[-1, -2]]
    d = chain(source=b.Constant(1), gain=adopted(b.Gain(3)))
    assert to_state_space(d, "source.y", "gain.y").D == 3
    with pytest.raises(ValueError, match="not known to be linear"):
        to_state_space(d.replace("gain", adopted(b.Gain(3), output=output)), "source.y", "gain.y")


NAMES = (
    "_delay _data _caption _routes _length _meet _deviations _corners _longest_step _suspicion "
    "_sends_once _check_steps _adds _newer _checks _declared _per_element _ports _bound _numbered "
    "_period _shares _is_process _gains_from_lanes facts stage follow delay role"
)


@pytest.mark.parametrize("engine", ENGINES)
def test_no_name_of_a_users_collides(engine, tmp_path):
    class Named(b.Block):
        u = b.Input(b.Real)
        y = b.Output(b.Real)
        locals().update(dict.fromkeys(NAMES.split(), np.array([3.0])))

        def output(self):
            self.y[0] = self.u[0] + self._delay[0] * self._data[0] * self.stage[0] * self._ports[0]

    d = chain(one=b.Constant(1), own=Named(), area=b.ContinuousIntegrator())
    assert simulate(d, 2, engine=engine)["area.y"][1] == pytest.approx(82)
    assert ablate(d, {"m": MSE("one.y", "own.y")}, 1, runs=1, engine=engine, out=tmp_path).to_html()
    Simulation(d, engine=engine).save(tmp_path / "file")
    assert Simulation.load(tmp_path / "file", d, engine=engine).steps == 0


def test_a_subclass_may_take_the_name_of_its_parents_facts():
    class Counted(b.Delay):
        _: dataclasses.KW_ONLY
        facts: int

    with pytest.raises(TypeError, match="facts"):
        Counted()
    with pytest.warns(UserWarning, match="takes what 'late' delays"):
        simulate(chain(one=b.Constant(1), late=Counted(facts=1), filter=ScalarFilter()), 1)


def test_a_block_upgrades_its_own_checkpoints(tmp_path):
    def version(**members):
        return chain(one=b.Constant(1), own=type("Total", (b.Block,), members)())

    def old(self):
        self.y[:] = self.sum[:] = self.sum + self.u

    def new(self):
        self.y[:] = self.totals[1:] = self.totals[1:] + self.u

    def upgrade(_block, state, t):
        state["totals"] = np.r_[t, state.pop("sum")]

    def ports():
        return {"u": b.Input(b.Real), "y": b.Output(b.Real)}

    sim = Simulation(version(**ports(), sum=b.State(), output=old), engine="python")
    sim.advance(3)
    sim.save(path := tmp_path / "file")
    with pytest.raises(ValueError, match="'own.sum': another size, or gone"):
        Simulation.load(path, version(**ports(), totals=b.State(0, 2), output=new), engine="python")
    d = version(**ports(), totals=b.State(0, 2), output=new, facts=b.Facts(upgrade=upgrade))
    sim = Simulation.load(path, d, engine="python")
    sim.step()
    assert sim["own.y"] == 4
    sim.save(path)
    with pytest.raises(ValueError, match="upgrade of block 'own' failed: KeyError.*every load"):
        Simulation.load(path, d, engine="python")


@pytest.mark.parametrize("start", [5, 100])
def test_a_filter_with_other_equations_does_not_rest(start):
    class Inflated(b.KalmanFilter):
        def update(self):
            super().update()
            self.prior_P[0, 0] += self.step >= start

    P = 1.0
    for k in range(120):
        posterior = P / (P + 1)
        P = 0.81 * posterior + 0.1 + (k >= start)
    out = respond(Inflated(models.LinearModel(A=0.9, Q=0.1), 1), y=np.ones(120), engine="python")
    assert out["P"][-1].item() == pytest.approx(posterior)


@pytest.mark.parametrize("name", ["posterior", "shortcuts"])
def test_a_value_may_not_hide_a_method_or_a_part(name):
    with pytest.raises(ValueError, match=f"Mine.{name} hides what KalmanFilter keeps"):
        type("Mine", (b.KalmanFilter,), {name: 0.5})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("longest_step", 0), ("delay", -1), ("delay", "a"), ("delivery", 2), ("role", "filter")],
        *[("corners", {1}), ("newer", ["gone"]), ("upgrade", 3), ("transparent", "no")],
    ],
)
def test_a_fact_that_makes_no_sense_is_refused(name, value):
    with pytest.raises(ValueError, match=f"The fact {name} of Mine"):
        type("Mine", (b.Gain,), {"facts": b.Facts(**{name: value})})


def test_a_subclass_must_write_bits_too():
    def output(self):
        self.y[0] = 2

    with pytest.raises(SimulationError, match="held 2"):
        respond(adopted(b.HardDecision(), output=output), u=[1], engine="python")
