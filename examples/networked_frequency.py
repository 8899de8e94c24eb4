"""The two areas of `frequency-control`, with their control errors sent over a hostile network.

They share a channel with other traffic. It is jammed for 5 s in every 20, and delays each packet.
"""

from collections.abc import Iterator
from typing import Any

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples.frequency_control import first, generation, second, tied
from gridloop.experiments import (
    ControlCost,
    DeliveryRate,
    plot_curves,
    sweep,
    to_state_space,
)

R = 1e-3**2


def area(**machines: float) -> Diagram:
    """From a set point to the area control error."""
    d = generation(**machines)
    d.add("bias", b.Gain(d["droop"].K + d["rotor"].denominator[-1]))
    d.add("error", b.Sum("--"))
    d.chain("rotor", "bias", "error")
    d.connect("tie", "error.u2")
    d.connect(d.input("setpoint", b.Real(1)), "valve.u1")
    d.output("ace", "error")
    return d


load = Diagram(name="load")  # wanders by about 0.02 pu, and forgets in a minute
load.add("noise", b.GaussianNoise(1))
load.add("drift", b.ContinuousTransferFunction([0.7], [60, 1]))
load.chain(*load)
load.output("y", "drift")

grid = tied(area(**first), area(**second)).replace("load1", load).replace("load2", load)
grid.chain(grid.input("setpoints", b.Real(2)), grid.add("each", b.Demux([1, 1])))
grid.output("errors", grid.add("both", b.Mux()))
for i in (1, 2):
    grid.connect(f"each.y{i}", f"area{i}.setpoint")
    grid.connect(f"area{i}.ace", f"both.u{i}")

held = Diagram(grid.dt, "two areas over a network")
held.add("grid", grid)
held.add("sensor", b.Sensor(1, R))
held.add("areas", b.Demux([1, 1]))
held.add("others", b.Constant(0))
held.add("busy", b.LossyLink(0.3))
held.add("channel", b.SharedChannel(3, slots=2))
for name in ("sent", "readings", "ages"):
    held.add(name, b.Mux())
held.add("receiver", b.HoldLast())
held.add("pi", b.PID(kp=0.1, ki=0.2))
held.chain("readings", "receiver", "pi", "grid", "sensor", "areas")
held.chain("others", "busy", "channel.u3")
for i in (1, 2):
    sender = held.add(f"sender{i}", b.SendEvery(1))
    jammer = held.add(f"jammer{i}", b.DenialOfService(start=15, stop=20, every=20))
    link = held.add(f"link{i}", b.DelayedLink(10, jitter=10))
    held.chain(f"areas.y{i}", sender, f"channel.u{i}")
    held.chain(f"channel.y{i}", jammer, link, f"readings.u{i}")
    held.connect(sender, f"sent.u{i}")
    held.connect(link.age, f"ages.u{i}")

# The filter's model is the diagram's own: from the set points and the loads' noise to the errors.
causes = ["setpoints", "load1/noise.y", "load2/noise.y"]
A, B, C = to_state_space(grid, causes)[:3]
sampled = models.LinearModel.from_continuous(A, B, dt=held.dt)
control, noise = sampled.B[:, :2], sampled.B[:, 2:]
model = models.LinearModel(sampled.A, control, C, Q=noise @ noise.T, dt=held.dt)

predictor = Diagram(name="predictor")
predictor.add("filter", b.TimestampedFilter(model, R, longest=20, P0=0))
predictor.add("errors", b.Gain(C))
predictor.chain(*predictor)
predictor.connect(predictor.input("readings", b.Packet), "filter.y")
predictor.connect(predictor.input("age", b.Packet), "filter.age")
predictor.connect(predictor.input("setpoints", b.Real), "filter.u")
predictor.output("errors", "errors")

diagram = held.replace("receiver", predictor)
diagram.connect("ages", "receiver.age")
diagram.connect("pi", "receiver.setpoints")

steps, runs = 2000, 48
record = ["grid.errors", "receiver.errors", "pi.y"]
metrics = {
    "cost": ControlCost("grid.errors", "pi.y", Q=1, R=0),
    "share of steps sent": DeliveryRate("sent.y"),
}


def variants(d: Diagram) -> dict[str, Diagram]:
    forms: dict[str, Diagram] = {}
    trigger = b.SendOnDelta(0.004, longest=10)
    for name, periodic in {"hold": d.replace("receiver", b.HoldLast()), "filter": d}.items():
        on_change = periodic.replace("sender1", trigger).replace("sender2", trigger)
        forms |= {f"periodic, {name}": periodic, f"on change, {name}": on_change}
    return forms


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    settings = {
        "periodic": {"sender*.seconds": [0.2, 1, 2, 3, 5, 8]},
        "on change": {"sender*.threshold": [0.001, 0.004, 0.007, 0.01, 0.02]},
    }
    rates: dict[str, Any] = {}
    costs: dict[str, Any] = {}
    for sending, params in settings.items():
        forms = {name: form for name, form in variants(d).items() if name.startswith(sending)}
        found = sweep(forms, params, metrics, steps, **options)
        rates |= {name: found.mean(name, "share of steps sent") / d.dt for name in forms}
        costs |= {name: 1e4 * found.mean(name, "cost") for name in forms}
        yield sending.replace(" ", "-"), found
    labels: Any = {"xlabel": "packets a second from each area", "ylabel": "cost (1e-4 pu²)"}
    figure = plot_curves(rates, costs, log=True, markers=True, **labels)
    (panel,) = figure.axes
    panel.set_xscale("log")
    panel.set_xticks(ticks := [0.1, 0.2, 0.5, 1, 2, 5], map(str, ticks))
    panel.set_yticks(ticks := [1.5, 2, 3, 4, 6], map(str, ticks))
    panel.minorticks_off()
    yield "cost-of-packets", figure

    periodic = {name: form for name, form in variants(d).items() if name.startswith("periodic")}
    faults = {"jammer*.stop": [15, 20], ("link*.steps", "link*.jitter"): [0, 10]}
    yield "faults", sweep(periodic, faults, metrics, steps, **options)
    yield "gains", sweep(periodic, {"pi.ki": [0.1, 0.2, 0.3, 0.4, 0.5]}, metrics, steps, **options)
