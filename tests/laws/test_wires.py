"""An idle block is a wire."""

import numpy as np
import pytest

from cases import examples, heard, random_diagram
from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.binding import ports_of
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
from support import LIBRARY, subsystem

OFF = {"start": 1, "stop": 1}
IDLE = [
    b.BiasAttack(0), b.BurstyLink(1, 2), b.DeadZone(0), b.Delay(0), b.DelayedLink(0),
    b.DenialOfService(**OFF), b.Function(np.positive), b.Gain(1), b.HoldLast(), b.LossyLink(1),
    b.Mux(1), b.PID(1), b.PhaseAttack(0), b.Product("*"), b.RampAttack(0), b.RandomAttack(0),
    b.RateLimit(1e12), b.ReplayAttack(0.5, **OFF), b.Saturation(1e12), b.Select([0, 1]),
    b.Demux([2]), b.SendEvery(0.1), b.SendOnDelta(0), b.SharedChannel(1), b.SolveLoop(),
    b.StateFeedback(1), b.Sum("+"), b.TransferFunction([1], [1]), b.ZeroFill(),
    b.TransportDelay(0), b.ContinuousPID(1), b.ContinuousTransferFunction([1], [1]),
    b.Backlash(0), b.ContinuousRateLimit(np.inf), b.Lookup([0, 1], [0, 1], outside="extend"),
]  # fmt: skip
# No parameters make these pass a signal on as it is. A sensor's every reading is a new one.
NEVER_IDLE = {
    b.ContinuousIntegrator, b.ContinuousStateSpace, b.H2Controller, b.Integrator, b.PMUs, b.Plant,
    b.Quantiser, b.Sensor, b.SparseController, b.Stack, b.StateSpace, b.Switch, b.ThreePhaseSensor,
    b.Relay, b.Meters,
}  # fmt: skip


def test_every_block_that_takes_a_signal_is_tried():
    for kind in set(LIBRARY) - NEVER_IDLE - set(map(type, IDLE)):
        inputs = list(ports_of(examples(kind)[0][0]).inputs.items())
        estimates = inputs and inputs[0][0] in ("y", "y1", "heard1")
        assert not inputs or estimates or not issubclass(b.Real, inputs[0][1].kind), kind


def loop(period, late):
    model = models.LinearModel([[0.9, 0.2], [-0.1, 1]], B=1, Q=0.05, dt=0.1)
    d = Diagram(0.1)
    d.add("plant", b.Plant(model, P0=1))
    d.add("sensor", b.Sensor(model.C, 0.1), period=period)
    d.add("link", b.DelayedLink(2) if late else b.Saturation(9), period=period)
    d.add("filter", b.KalmanFilter(model, 0.1))
    d.add("control", b.StateFeedback(-0.2))
    d.chain(*d, "plant")
    d.connect("control", "filter.u")
    return d


def outcome(d, ports=None):
    with heard() as warnings:
        result = simulate(d, 40, seed=2, record=ports, engine="python")
    return dict(result), warnings


@pytest.mark.parametrize("idle", IDLE, ids=lambda block: type(block).__name__)
@pytest.mark.parametrize(("period", "late"), [(0.1, False), (0.4, False), (0.1, True)])
def test_before_a_filter_it_changes_no_number_and_no_warning(idle, period, late):
    d = loop(period, late)
    expected, warnings = outcome(d)
    if isinstance(idle, b.HoldLast) and period > d.dt:  # a faster hold repeats by design
        idle = Diagram(period)
        idle.connect(idle.input("u", b.Packet), idle.add("hold", b.HoldLast()))
        idle.output("y", "hold")
    found, said = outcome(d.insert("idle", idle, after="sensor.y"), list(expected))
    assert said == warnings
    for port, values in expected.items():
        np.testing.assert_allclose(found[port], values, 1e-12, 1e-14, err_msg=port)


@pytest.mark.parametrize("seed", range(12))
def test_anywhere_in_a_random_diagram_it_changes_no_number(seed):
    rng, d = np.random.default_rng(seed), random_diagram(seed)
    expected, _ = outcome(d)
    # Three need two elements, and two tell a value that is held from a new one.
    apart = b.Select | b.Demux | b.PhaseAttack | b.HoldLast | b.SendOnDelta
    any_size = [block for block in IDLE if not isinstance(block, apart)]
    for name in rng.choice(list(d), 5, replace=False):
        idle = subsystem(idle=any_size[rng.integers(len(any_size))], real=b.ZeroFill())
        d = d.insert(f"after {name}", idle, after=name)
    found, _ = outcome(d, list(expected))
    for port, values in expected.items():
        np.testing.assert_allclose(found[port], values, 1e-10, 1e-12, err_msg=port)
