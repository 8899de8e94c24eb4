"""Loops that every control engineer has seen drawn."""

import itertools

import numpy as np

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.frequency_control import area


def lag(seconds):
    return b.ContinuousTransferFunction([1], [seconds, 1])


def wired(blocks, *chains, order=list):
    d = Diagram(0.01)
    for name in order(blocks):
        d.add(name, blocks[name])
    for names in chains:
        d.chain(*names.split())
    return d


def anti_windup(order=list):
    blocks = {
        "reference": b.Step(), "error": b.Sum("+-"), "kp": b.Gain(2), "ki": b.Gain(0.5),
        "unwind": b.Sum("++"), "integral": b.ContinuousIntegrator(), "demand": b.Sum("++"),
        "limit": b.Saturation(1), "excess": b.Sum("+-"), "kb": b.Gain(4), "load": b.Step(5, -0.2),
        "upset": b.Sum("++"), "process": b.ContinuousTransferFunction([1, 2], [1, 0.4, 1]),
    }  # fmt: skip
    d = wired(
        blocks, "reference error kp demand limit upset process error.u2", "load upset.u2",
        "error ki unwind integral demand.u2", "limit excess kb unwind.u2", "demand excess.u2",
        order=order,
    )  # fmt: skip
    d.label("error", "e")
    d.label("limit", "u")
    d.output("y", "process")
    return d


def cascade(order=list):
    blocks = {
        "reference": b.Step(), "outer": b.Sum("+-"), "speed": b.ContinuousPID(3, 1),
        "inner": b.Sum("+-"), "current": b.ContinuousPID(8, 20), "winding": lag(0.02),
        "rotor": lag(2), "late": b.TransportDelay(0.03), "shunt": b.Gain(0.9),
    }  # fmt: skip
    return wired(
        blocks, "reference outer speed inner current winding rotor late outer.u2",
        "winding shunt inner.u2", order=order,
    )  # fmt: skip


def observer(order=list):
    A, B, C = np.array([[0, 1], [-2, -1]]), np.array([[0], [1]]), np.array([[1, 0]])
    blocks = {
        "reference": b.Step(), "command": b.Sum("+-"), "plant": b.ContinuousStateSpace(A, B, C),
        "B": b.Gain(B), "rate": b.Sum("+++"), "estimate": b.ContinuousIntegrator([0, 0]),
        "A": b.Gain(A), "C": b.Gain(C), "residual": b.Sum("+-"), "L": b.Gain([[4], [3]]),
        "K": b.Gain([[1, 2]]),
    }  # fmt: skip
    return wired(
        blocks, "reference command plant residual L rate.u2", "command B rate estimate A rate.u3",
        "estimate C residual.u2", "estimate K command.u2", order=order,
    )  # fmt: skip


def one_area(order=list):
    blocks = {
        "droop": b.Gain(20), "bias": b.Gain(21), "delay": b.TransportDelay(2),
        "pi": b.ContinuousPID(0.2, 0.2), "valve": b.Sum("--"), "governor": lag(0.1),
        "turbine": lag(0.3), "load": b.Step(), "balance": b.Sum("+-"), "rotor": lag(10),
    }  # fmt: skip
    d = wired(
        blocks, "valve governor turbine balance rotor droop valve", "load balance.u2",
        "rotor bias delay pi valve.u2", order=order,
    )  # fmt: skip
    d.label("rotor", "Δf", "pu")
    return d


def two_areas(order=list):
    """With no subsystems."""
    blocks = {"slip": b.Sum("+-"), "tie": b.ContinuousTransferFunction([2], [1, 0])}
    chains = ["slip tie"]
    for i, sign, opposite in ("1", "+", "-"), ("2", "-", "+"):
        area = {
            "error": b.Sum(f"{sign}+"), "agc": b.ContinuousTransferFunction([0.3], [1, 0]),
            "valve": b.Sum("--"), "governor": lag(0.1), "turbine": lag(0.3), "load": b.Step(),
            "balance": b.Sum(f"+-{opposite}"), "rotor": lag(10), "droop": b.Gain(20),
            "bias": b.Gain(21),
        }  # fmt: skip
        blocks |= {name + i: block for name, block in area.items()}
        own = "tie error# agc# valve# governor# turbine# balance# rotor# droop# valve#.u2"
        rest = "rotor# bias# error#.u2", "load# balance#.u2", "tie balance#.u3", "rotor# slip.u#"
        chains += [names.replace("#", i) for names in (own, *rest)]
    return wired(blocks, *chains, order=order)


def three_areas(order=list):
    blocks, chains = {}, []
    for i, j in itertools.pairwise("1231"):
        blocks |= {f"load{i}": b.Step(int(i), 0.1), f"area{i}": area(0.1, 0.2, 2)}
        blocks |= {f"slip{i}{j}": b.Sum("+-"), f"net{i}": b.Sum("+-")}
        blocks[f"tie{i}{j}"] = b.ContinuousTransferFunction([2], [1, 0])
        chains += [f"load{i} area{i} slip{i}{j} tie{i}{j} net{i} area{i}.tie"]
        chains += [f"area{j} slip{i}{j}.u2", f"tie{i}{j} net{j}.u2"]
    return wired(blocks, *chains, order=order)


LOOPS = [anti_windup, cascade, observer, one_area, two_areas, three_areas]
