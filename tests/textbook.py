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


def internal_model(order=list):
    blocks = {
        "reference": b.Step(), "error": b.Sum("+-"), "Q": lag(0.5), "process": lag(2),
        "model": lag(2.2), "load": b.Step(5), "upset": b.Sum("++"), "mismatch": b.Sum("+-"),
        "filter": lag(0.1),
    }  # fmt: skip
    return wired(
        blocks, "reference error Q process upset mismatch filter error.u2", "load upset.u2",
        "Q model mismatch.u2", order=order,
    )  # fmt: skip


def machine(order=list):
    """Heffron and Phillips's, with an exciter and a stabiliser."""
    blocks = {f"K{i}": b.Gain(i / 10) for i in (1, 2, 4, 5, 6)} | {
        "Vref": b.Step(), "error": b.Sum("+-+"), "exciter": lag(0.05), "field": b.Sum("+-"),
        "flux": lag(6), "Tm": b.Step(), "torque": b.Sum("+--"), "rotor": lag(7),
        "angle": b.ContinuousIntegrator(), "Vt": b.Sum("++"), "transducer": lag(0.02),
        "washout": b.ContinuousTransferFunction([10, 0], [10, 1]),
        "lead": b.ContinuousTransferFunction([0.15, 1], [0.03, 1]),
    }  # fmt: skip
    return wired(
        blocks, "Vref error exciter field flux K2 torque.u2", "Tm torque rotor angle K1 torque.u3",
        "angle K4 field.u2", "angle K5 Vt transducer error.u2", "flux K6 Vt.u2",
        "rotor washout lead error.u3", order=order,
    )  # fmt: skip


def two_degrees(order=list):
    blocks = {
        "reference": b.Step(), "prefilter": lag(1), "error": b.Sum("+-"),
        "pid": b.ContinuousPID(2, 1), "ahead": b.Gain(0.5), "demand": b.Sum("++-"),
        "load": b.Step(5), "counter": b.Gain(0.9), "upset": b.Sum("++"), "process": lag(2),
        "noise": b.Step(7), "reading": b.Sum("++"), "sensor": lag(0.1),
    }  # fmt: skip
    return wired(
        blocks, "reference prefilter error pid demand upset process reading sensor error.u2",
        "reference ahead demand.u2", "load upset.u2", "load counter demand.u3", "noise reading.u2",
        order=order,
    )  # fmt: skip


def decoupled(order=list):
    blocks, chains = {}, []
    for i, j in "12", "21":
        blocks |= {f"r{i}": b.Step(), f"e{i}": b.Sum("+-"), f"pi{i}": b.ContinuousPID(2, 1)}
        blocks |= {f"u{i}": b.Sum("++"), f"y{i}": b.Sum("++"), f"D{i}{j}": b.Gain(-0.4)}
        blocks |= {f"G{i}{i}": lag(2), f"G{i}{j}": lag(5)}
        chains += [f"r{i} e{i} pi{i} u{i} G{i}{i} y{i} e{i}.u2", f"pi{j} D{i}{j} u{i}.u2"]
        chains += [f"u{j} G{i}{j} y{i}.u2"]
    return wired(blocks, *chains, order=order)


def three_flat_areas(order=list):
    blocks, chains = {}, []
    for i, j in itertools.pairwise("1231"):
        area = {
            "error": b.Sum("++"), "agc": b.ContinuousTransferFunction([0.3], [1, 0]),
            "valve": b.Sum("--"), "governor": lag(0.1), "turbine": lag(0.3), "load": b.Step(),
            "balance": b.Sum("+--"), "rotor": lag(10), "droop": b.Gain(20), "bias": b.Gain(21),
            "net": b.Sum("+-"),
        }  # fmt: skip
        blocks |= {name + i: block for name, block in area.items()}
        blocks[f"slip{i}{j}"] = b.Sum("+-")
        blocks[f"tie{i}{j}"] = b.ContinuousTransferFunction([2], [1, 0])
        own = "net# error# agc# valve# governor# turbine# balance# rotor# droop# valve#.u2"
        rest = "rotor# bias# error#.u2", "load# balance#.u2", "net# balance#.u3"
        chains += [names.replace("#", i) for names in (own, *rest)]
        chains += [f"rotor{i} slip{i}{j} tie{i}{j} net{i}", f"rotor{j} slip{i}{j}.u2"]
        chains += [f"tie{i}{j} net{j}.u2"]
    return wired(blocks, *chains, order=order)


LOOPS = [anti_windup, cascade, observer, one_area, two_areas, three_areas]
LOOPS += [internal_model, machine, two_degrees, decoupled, three_flat_areas]
