"""Joining, splitting and switching signals."""

import itertools
import math

import numpy as np

from gridloop.simulink.matlab.values import Value
from gridloop.simulink.rules.context import Context, Refused, Shape, Signal
from gridloop.simulink.rules.maths import choose
from gridloop.simulink.rules.table import rule

_BUS = "UseBusObject|BusObject|NonVirtualBus|InheritFromInputs|OutDataTypeStr"


@rule("ZeroOrderHold", "SampleTime=1")
@rule("DataTypeConversion", idle="ConvertRealWorld")
@rule("SignalConversion", idle="ConversionOutput|OverrideOpt")
def wire(c: Context) -> Signal:
    if "bool" in c.settings.get("OutDataTypeStr", "") + c.settings.get("OutDataTypeMode", ""):
        return c.function("1.0 * (u != 0)", c.u)
    return c.u


def _names(c: Context) -> list[str]:
    """Inputs is a count, a list of widths, or a list of names."""
    text = c.settings["Inputs"].strip()
    if "'" in text or ("," in text and text[0] != "["):
        return [name.strip(" '{}") for name in text.split(",")]
    listed = c.whole("Inputs", -1)
    return [""] * (listed[0] if len(listed) == 1 else len(listed))


@rule("Mux, BusCreator", "Inputs=4", idle=_BUS)
def mux(c: Context) -> Signal:
    stated = _names(c)
    inputs = c.inputs(len(stated))
    y = c.block(f"Mux({len(inputs)})", *inputs, shape=(sum(u.size for u in inputs),))
    names = [c.names.get(i) or name or f"signal{i + 1}" for i, name in enumerate(stated)]
    y.fields = tuple((name, u.shape, u.fields) for name, u in zip(names, inputs, strict=True))
    return y


@rule("Demux", "Outputs=4", only="BusSelectionMode=off")
def demux(c: Context) -> list[Signal]:
    """What the widths leave is shared out evenly, with any rest to the first."""
    widths = c.whole("Outputs", -1)
    widths = [-1] * widths[0] if len(widths) == 1 else widths
    if not widths or 0 in widths:
        raise Refused("Outputs must be a count, or widths other than 0.")
    free, stated = widths.count(-1), sum(width for width in widths if width > 0)
    each, rest = divmod(max(c.u.size - stated, free), free or 1)
    shares = iter([each + 1] * rest + [each] * free)
    sizes = [width if width > 0 else next(shares) for width in widths]
    listed = Value(np.array(sizes), str(sizes))
    whole = c.block("Demux({})", listed, c.spread(c.u, sum(sizes)))
    return [Signal((size,), whole.origin, port) for port, size in enumerate(sizes)]


def _select(c: Context, indices: list[int], shape: tuple[int, ...]) -> Signal:
    y = c.block("Select({})", Value(np.array(indices), str(indices)), c.u, shape=shape)
    y.fields = ()
    return y


@rule("BusSelector", "OutputSignals=signal1,signal2,signal3; OutputAsBus=off")
def bus_selector(c: Context) -> Signal | list[Signal]:
    found, every = [], []
    for path in c.settings["OutputSignals"].split(","):
        shape: Shape = (1,)
        start, fields, rest = 0, c.u.fields, path
        while rest:
            names = [name for name, _, _ in fields]
            fitting = [i for i, name in enumerate(names) if f"{rest}.".startswith(f"{name}.")]
            c.require(fitting, f"Its bus has no signal {path[:60]!r}. Name the line so.")
            if not fitting:
                break
            start += sum(math.prod(field[1]) for field in fields[: fitting[0]])
            name, shape, fields = fields[fitting[0]]
            rest = rest[len(name) + 1 :]
        every += (indices := list(range(start, start + math.prod(shape))))
        found.append(_select(c, indices, shape))
        found[-1].fields = fields
    if not c.on("OutputAsBus"):
        return found
    whole, names = _select(c, every, (len(every),)), c.settings["OutputSignals"].split(",")
    pairs = zip(names, found, strict=True)
    whole.fields = tuple((name.rpartition(".")[2], y.shape, y.fields) for name, y in pairs)
    return whole


@rule(
    "Selector",
    "NumberOfDimensions=1; IndexMode=One-based; IndexOptions=Index vector (dialog); Indices=1; "
    "OutputSizes=1",
    only="InputType=Vector; ElementSrc=Internal; IndexIsStartValue=off",
    idle="InputPortWidth|RuntimeRangeChecks|Row.*|Column.*|OutputPortSize",
    aliases="Elements=Indices",
)
def selector(c: Context) -> Signal:
    first, count = (
        c.choice("IndexMode", "Zero-based", "One-based"),
        c.whole("NumberOfDimensions", 1, 2)[0],
    )
    shape = (c.u.size,) if count == 1 else (*c.u.shape, 1)[:2]
    listed = [_split(c.settings[key], count) for key in ("IndexOptions", "Indices", "OutputSizes")]
    chosen = []
    for size, option, indices, length in zip(shape, *listed, strict=True):
        if option not in ("Select all", "Index vector (dialog)", "Starting index (dialog)"):
            raise Refused(f"Its indices come from {option[:60]!r}. Give them in its dialog.")
        at = np.arange(size) if option == "Select all" else _whole(c, "Indices", indices) - first
        if option.startswith("Starting"):
            at = at[0] + np.arange(_whole(c, "OutputSizes", length)[0])
        c.require(((at >= 0) & (at < size)).all(), f"An index lies outside its input of {shape}.")
        chosen.append(at.tolist())
    flat = [i * shape[1] + j for i, j in itertools.product(*chosen)] if count == 2 else chosen[0]
    return _select(c, flat, tuple(map(len, chosen)))


def _whole(c: Context, key: str, text: str) -> np.ndarray:
    found = np.ravel(c.fix(c.evaluated(key, text)))
    if not len(found) or found.dtype != float or (found % 1).any() or abs(found).max() > 1e5:
        raise Refused(f"{key} must hold whole numbers.")
    return found.astype(int)


def _split(text: str, count: int) -> list[str]:
    """At the commas outside brackets."""
    depth, pieces = 0, [""]
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in (pieces * count)[:count]]


@rule("ManualSwitch", "CurrentSetting=1", idle="varsize")
@rule("/Manual Switch", "CurrentSetting=1", idle="varsize|action", aliases="sw=CurrentSetting")
def manual_switch(c: Context) -> Signal:
    return c.inputs(2)[c.choice("CurrentSetting", "1", "0")]


@rule("Switch", "Criteria=u2 >= Threshold; Threshold=0", only="AllowDiffInputSizes=off")
def switch(c: Context) -> Signal:
    yes, control, no = c.inputs(3)
    test = c.choice("Criteria", "u2 >= Threshold", "u2 > Threshold", "u2 ~= 0")
    level = Value(0.0) if test == 2 else c["Threshold"]
    return choose(c, [">=", ">", "~="][test], control, level, yes, no)


@rule(
    "MultiPortSwitch",
    "Inputs=3; DataPortOrder=One-based contiguous; zeroidx=off",
    only="AllowDiffInputSizes=off; DataPortForDefault=Last data port",
    idle="DataPortIndices",
)
def multiport_switch(c: Context) -> Signal:
    """The control is truncated. Outside the range, the last input passes."""
    control, *inputs = c.inputs(1 + c.whole("Inputs", 2)[0])
    first = c.choice("DataPortOrder", "Zero-based contiguous", "One-based contiguous")
    first, y = first and not c.on("zeroidx"), inputs[-1]
    for number, u in enumerate(inputs, first):
        y = c.each("Switch({})", number - 1e-12 if number else -1, u, y, control)
    return y
