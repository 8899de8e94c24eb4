"""Limits, hysteresis and tables."""

import math

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.matlab.values import PRODUCT, Value, apply, flat, negated
from gridloop.simulink.rules.context import Context, Refused, Signal
from gridloop.simulink.rules.dynamics import clip
from gridloop.simulink.rules.maths import as_matrix
from gridloop.simulink.rules.table import CONTINUOUS, FOLLOWS, rule


@rule(
    "Saturate",
    "UpperLimit=0.5; LowerLimit=-0.5",
    only="UpperLimitSource=Dialog; LowerLimitSource=Dialog",
)
def saturation(c: Context) -> Signal:
    return clip(c, c.u, [c["LowerLimit"], c["UpperLimit"]])


@rule("DeadZone", "LowerValue=-0.5; UpperValue=0.5")
def dead_zone(c: Context) -> Signal:
    return c.each("DeadZone(lower={}, upper={})", c["LowerValue"], c["UpperValue"], c.u)


@rule("Backlash", "BacklashWidth=1; InitialOutput=0")
def backlash(c: Context) -> Signal:
    return c.each("Backlash({}, initial={})", c["BacklashWidth"], c["InitialOutput"], c.u)


@rule("Relay", "OnSwitchValue=eps; OffSwitchValue=eps; OnOutputValue=1; OffOutputValue=0")
def relay(c: Context) -> Signal:
    keys = "OnSwitchValue", "OffSwitchValue", "OnOutputValue", "OffOutputValue"
    return c.each("Relay({}, {}, high={}, low={})", *(c[key] for key in keys), c.u)


@rule("Quantizer", "QuantizationInterval=0.5")
def quantizer(c: Context) -> Signal:
    body = "{0:2} * np.trunc(u / {0:3} + np.copysign(0.5, u))"
    return c.function(body, c["QuantizationInterval"], c.u)


@rule(
    "RateLimiter",
    "RisingSlewLimit=1; FallingSlewLimit=-1; SampleTimeMode=continuous; InitialCondition=0",
    timing=lambda c: (
        FOLLOWS if c.choice("SampleTimeMode", "continuous", "inherited") else CONTINUOUS,
        -1,
    ),
)
def rate_limiter(c: Context) -> Signal:
    """A continuous one starts at its input."""
    rates = [c["FallingSlewLimit"], c["RisingSlewLimit"]]
    if c.period:
        shape = c.common(c.u, c["InitialCondition"], *rates)
        last = c.block(
            "Delay(1, initial={})", c.filled(c["InitialCondition"], shape), y := c.later(shape)
        )
        steps = [apply("{0:2} * {1:3}", rate, Value(c.period), level=PRODUCT) for rate in rates]
        c.close(y, c.add("++", last, clip(c, c.add("+-", c.u, last), steps)))
        return y
    first, falling = c.at_start(c.u), negated(rates[0])
    moved = c.each("ContinuousRateLimit({}, {})", rates[1], falling, c.add("+-", c.u, first))
    return c.add("++", first, moved)


def _table(c: Context, breakpoints: Value, table: Value, extends: bool) -> Signal:
    template = 'Lookup({}, {}, outside="extend")' if extends else "Lookup({}, {})"
    return c.block(template, flat(breakpoints), flat(table), c.u)


@rule(
    "Lookup",
    "InputValues=[-4:5]; Table=rand(1,10)-0.5; LookUpMeth=Interpolation-Extrapolation",
    aliases="OutputValues=Table",
)
def old_lookup(c: Context) -> Signal:
    holds = c.choice("LookUpMeth", "Interpolation-Extrapolation", "Interpolation-Use End Values")
    return _table(c, c["InputValues"], c["Table"], not holds)


@rule(
    "Lookup_n-D",
    "NumberOfTableDimensions=2; BreakpointsForDimension1=[10,22,31]; "
    "BreakpointsForDimension2=[10,22,31]; ExtrapMethod=Linear; Table=",
    only="DataSpecification=Table and breakpoints; BreakpointsSpecification=Explicit values; "
    "BreakpointsForDimension1Source=Dialog; BreakpointsForDimension2Source=Dialog; "
    "TableSource=Dialog; InterpMethod=Linear*; UseOneInputPortForAllInputData=off; "
    "SupportTunableTableSize=off",
    idle="BreakpointsFor.*|.*IndexSearch.*|LUT.*|UseLastTableValue|ApplyFull.*|MaximumIndices.*"
    "|LookupTableObject|ProcessOutOfRangeInput|ValidIndexMayReachLast|CheckIndexInCode",
)
def lookup(c: Context) -> Signal:
    extends, table = bool(c.choice("ExtrapMethod", "Clip", "Linear")), c["Table"]
    if c.whole("NumberOfTableDimensions", 1, 2) == [1]:
        return _table(c, c["BreakpointsForDimension1"], table, extends)
    points = [c.numbers(f"BreakpointsForDimension{axis}") for axis in (1, 2)]
    if table.matrix.shape != tuple(map(len, points)) or min(table.matrix.shape) < 2:
        raise Refused("Its table needs a row and a column for each breakpoint, and at least two.")
    across, down = (_weights(c, u, at, extends) for u, at in zip(c.inputs(2), points, strict=True))
    column = c.block("Gain({})", as_matrix(table), down, shape=across.shape)
    terms = c.each('Product("**")', across, column)
    return c.block("Gain({})", as_matrix(Value(np.ones(terms.size))), terms, shape=(1,))


def _weights(c: Context, u: Signal, at: Array, extends: bool) -> Signal:
    """The share of each breakpoint in u: the differences of ramps that rise over each interval."""
    c.require(u.size == 1, "A table of two dimensions takes only scalars.")
    if (np.diff(at) <= 0).any():
        raise Refused("Its breakpoints must rise.")
    n, end = len(at), math.inf if extends else 0.0
    place = c.block('Lookup({}, {}, outside="extend")', at, np.arange(n), u)
    ramps = c.add("+-", place, c.each("Constant({})", np.arange(-1, n - 1)))
    lower, upper = np.r_[1, -end, np.zeros(n - 2)], np.r_[np.ones(n - 1), 1 + end]
    ramps = clip(c, ramps, [Value(lower), Value(upper)])
    return c.block("Gain({})", np.eye(n) - np.eye(n, k=1), ramps)
