"""Sources."""

import math

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.matlab.values import PRODUCT, Value, apply, flat
from gridloop.simulink.rules.context import Context, Refused, Signal
from gridloop.simulink.rules.table import CONSTANT, CONTINUOUS, SAMPLED, SOURCE, rule

_RANDOM = "Random numbers have Simulink's distribution, but each block draws its own"


def sample_time(c: Context, key: str = "SampleTime") -> float:
    period, *offset = c.numbers(key) if c[key].size else [math.nan]
    if not (period >= 0 or period == -1) or (period and any(offset)):
        raise Refused(f"{key} must be -1, or a time with no offset. Use a delay for the offset.")
    return float(period)


def _per(value: Value, template: str, *more: Value) -> Value:
    return apply(template, value, *more, level=PRODUCT)


def _hertz(radians: Value) -> Value:
    return _per(radians, "{0:2} / (2 * np.pi)")


@rule("Constant", "Value=1; SampleTime=inf; VectorParams1D=on", timing=CONSTANT)
def constant(c: Context) -> Signal:
    y = c.each("Constant({})", c["Value"])
    y.shape = y.shape if c.on("VectorParams1D") or y.size == 1 else c["Value"].matrix.shape
    return y


@rule("Ground", timing=CONSTANT)
def ground(c: Context) -> Signal:
    return c.block("Constant(0)")


@rule("Inport", "PortDimensions=-1", idle=".*", timing=CONSTANT)
def inport(c: Context) -> Signal:
    """One of the model itself. Those of subsystems are wires."""
    c.note("An input of the model is a Constant(0), which you can replace")
    shape = (1,) if c.numbers("PortDimensions").min() < 0 else tuple(c.whole("PortDimensions"))
    return c.block("Constant({})", c.filled(Value(0.0), shape), shape=shape)


@rule(
    "Step",
    "Time=1; Before=0; After=1",
    timing=SOURCE,
    aliases="InitialValue=Before; FinalValue=After; StepTime=Time",
)
def step(c: Context) -> Signal:
    if c.is_("Before", 0) and c["Before"].size == 1:
        return c.each("Step(start={}, value={})", c["Time"], c["After"])
    return c.each("Step(start={}, value={}, initial={})", c["Time"], c["After"], c["Before"])


@rule("/Ramp", "slope=1; start=0; X0=0", timing=CONTINUOUS, aliases="InitialOutput=X0")
def ramp(c: Context) -> Signal:
    return c.each("Ramp(slope={}, start={}, initial={})", c["slope"], c["start"], c["X0"])


@rule("Clock", idle="Decimation", timing=CONTINUOUS)
@rule("DigitalClock", "SampleTime=1", timing=SAMPLED)
def clock(c: Context) -> Signal:
    return c.block("Clock()")


@rule(
    "Sin",
    "SineType=Time based; Amplitude=1; Bias=0; Frequency=1; Phase=0; Samples=10; Offset=0",
    only="TimeSource=Use simulation time",
    timing=SOURCE,
)
def sine(c: Context) -> Signal:
    if c.choice("SineType", "Time based", "Sample based"):
        frequency = _per(c["Samples"], "1 / ({0:2} * {1:3})", Value(sample_time(c)))
        phase = _per(c["Offset"], "2 * np.pi * {0:3} / {1:3}", c["Samples"])
    else:
        frequency, phase = _hertz(c["Frequency"]), c["Phase"]
    template = "Sine({}, amplitude={}, phase={}, offset={})"
    return c.each(template, frequency, c["Amplitude"], phase, c["Bias"])


@rule(
    "SignalGenerator",
    "WaveForm=sine; Amplitude=1; Frequency=1; Units=Hertz",
    only="TimeSource=Use simulation time",
    timing=CONTINUOUS,
)
def signal_generator(c: Context) -> Signal:
    """The square wave starts low, and the sawtooth falls."""
    f = _hertz(c["Frequency"]) if c.choice("Units", "Hertz", "rad/sec") else c["Frequency"]
    form = c.choice("WaveForm", "sine", "square", "sawtooth")
    if form == 0:
        return c.each("Sine({}, amplitude={})", f, c["Amplitude"])
    if form == 1:
        low = c.each("Pulse({}, amplitude=2)", _per(f, "1 / {0:3}"))
    else:
        low = c.function("2 * (({0:2} * u + 1e-12) % 1)", f, c.block("Clock()"))
    return c.gain(c["Amplitude"], c.add("+-", c.block("Constant(1)"), low))


def _pulse_time(c: Context) -> tuple[str, float]:
    timed = c.choice("PulseType", "Sample based", "Time based")
    return (CONTINUOUS, 0) if timed else (SAMPLED, sample_time(c))


@rule(
    "DiscretePulseGenerator",
    "PulseType=Sample based; Amplitude=1; Period=2; PulseWidth=1; PhaseDelay=0; SampleTime=1",
    only="TimeSource=Use simulation time",
    timing=_pulse_time,
)
def pulse(c: Context) -> Signal:
    period, start = c["Period"], c["PhaseDelay"]
    duty = _per(c["PulseWidth"], "{0:2} / {1:3}", period if c.period else Value(100.0))
    if c.period:  # its edges lie between the samples, where rounding cannot move them
        period = _per(period, "{0:2} * {1:3}", Value(c.period))
        start = _per(start, "({0:1} - 0.5) * {1:3}", Value(c.period))
    return c.each("Pulse({}, duty={}, amplitude={}, start={})", period, duty, c["Amplitude"], start)


@rule(
    "/Triangle Generator",
    "Freq=1000; Phase=90; Ts=0",
    timing=lambda c: (SOURCE, sample_time(c, "Ts")),
)
def triangle(c: Context) -> Signal:
    body = "1 - 4 * np.abs(({0:2} * u + {1:2} / 360) % 1 - 0.5)"
    return c.function(body, c["Freq"], c["Phase"], c.block("Clock()"))


def _noise(c: Context, variance: Value, mean: Value, *others: Signal | Value) -> Signal:
    c.note(_RANDOM)
    shape = c.common(variance, mean, *others)
    return c.block("GaussianNoise({}, mean={})", flat(variance), c.filled(mean, shape), shape=shape)


@rule("RandomNumber", "Mean=0; Variance=1; Seed=0", timing=SAMPLED)
def random_number(c: Context) -> Signal:
    return _noise(c, c["Variance"], c["Mean"], Value(np.zeros(c["Seed"].matrix.shape)))


@rule(
    "/Band-Limited White Noise",
    "Cov=0.1; Ts=0.1; seed=0",
    timing=lambda c: (SAMPLED, sample_time(c, "Ts")),
)
def white_noise(c: Context) -> Signal:
    variance = _per(c["Cov"], "{0:2} / {1:3}", c["Ts"])
    return _noise(c, variance, Value(0.0), Value(np.zeros(c["seed"].matrix.shape)))


@rule(
    "/AWGN Channel",
    "noiseMode=; variance=1; SNRdB=10; Ps=1",
    only="InputProcessing=Elements*|Columns*|Inherited*",
    idle="seed|EbNodB|EsNodB|bitsPerSym|Tsym|RandomStream|SimulateUsing",
    timing=SAMPLED,
)
def awgn(c: Context) -> Signal:
    if c.choice("noiseMode", "Variance from mask", "Signal to noise ratio (SNR)"):
        variance = _per(c["Ps"], "{0:2} * 10 ** (-{1:4} / 10)", c["SNRdB"])
    else:
        variance = c["variance"]
    return c.add("++", c.u, _noise(c, variance, Value(0.0), c.u))


def _curve(c: Context, time: Signal, t: Array, y: Array, outside: str = "hold") -> Signal:
    """Straight lines through the points, with a column of y for each element.

    A time that repeats is a jump, which ends just before it, so that rounding cannot hide it.
    """
    gaps = np.diff(t)
    if len(t) != len(y) or not len(t) or not np.isfinite(t).all() or (gaps < 0).any():
        raise Refused("It needs times that do not fall, and as many values.")
    inner = np.r_[False, gaps == 0] & np.r_[gaps == 0, False]
    t, y = (t[~inner], y[~inner]) if len(t) > 1 else (t + np.arange(2), np.tile(y, (2, 1)))
    tiny = np.maximum(1e-10 * gaps[gaps > 0].min(initial=c.model.stop or 1), 8 * np.spacing(abs(t)))
    t = t - tiny * (2 * np.r_[np.diff(t) == 0, False] + np.r_[False, np.diff(t) == 0])
    template = "Lookup({}, {})" if outside == "hold" else 'Lookup({}, {}, outside="extend")'
    columns = [c.block(template, t, column, time) for column in y.T]
    if len(columns) == 1:
        return columns[0]
    return c.block(f"Mux({len(columns)})", *columns, shape=(len(columns),))


def _stairs(t: Array, y: Array) -> tuple[Array, Array]:
    """From zero before the first."""
    return np.repeat(t, 2), np.vstack([0 * y[:1], np.repeat(y, 2, axis=0)[:-1]])


@rule("/Timer, /Stair Generator", "t=0; e=0; Ts=0", timing=lambda c: (SOURCE, sample_time(c, "Ts")))
def timer(c: Context) -> Signal:
    return _curve(c, c.block("Clock()"), *_stairs(c.numbers("t"), c.numbers("e")[:, None]))


@rule(
    "/Repeating Sequence",
    "OutValues=[0 2]; TimeValues=[0 2]; LookUpMeth=Interpolation",
    timing=CONTINUOUS,
    aliases="rep_seq_t=TimeValues; rep_seq_y=OutValues",
)
@rule(
    "/Repeating Sequence Interpolated",
    "OutValues=0; TimeValues=0; LookUpMeth=Interpolation; tsamp=0.01",
    timing=lambda c: (SAMPLED, sample_time(c, "tsamp")),
)
def repeating(c: Context) -> Signal:
    t, y = c.numbers("TimeValues"), c.numbers("OutValues")[:, None]
    if not len(t) or t[-1] <= 0:
        raise Refused("Its last time must be positive.")
    time = c.function("u * (1 + 1e-14) % {0:3}", t[-1], c.block("Clock()"))
    held = c.choice("LookUpMeth", "Interpolation*", "Use Input Below")
    return _curve(c, time, *(_stairs(t, y) if held else (t, y)))


@rule(
    "FromWorkspace",
    "VariableName=simulink_input; Interpolate=on; OutputAfterFinalValue=Extrapolation",
    timing=SOURCE,
)
def from_workspace(c: Context) -> Signal:
    t, y = _samples(c, c.fix(c.anything("VariableName")))
    after = c.choice("OutputAfterFinalValue", "Extrapolation", "Setting to zero", "Holding*")
    last, interpolates = t[-1:], c.on("Interpolate") and len(t) > 1
    t, y = (t, y) if interpolates else _stairs(t, y)
    if after == 1:
        last = last + 1e-9 * np.maximum(abs(last), 1e-3)  # the last sample itself still counts
        t, y = np.r_[t, last, last], np.vstack([y, y[-1:], 0 * y[-1:]])
    if after or not interpolates:
        t, y = np.r_[t, last + abs(last) + 1], np.vstack([y, y[-1:]])
    if not interpolates or t[0] == t[1]:
        t, y = np.r_[t[0] - abs(t[0]) - 1, t], np.vstack([y[:1], y])
    return _curve(c, c.block("Clock()"), t, y, "extend")


def _samples(c: Context, data: object) -> tuple[Array, Array]:
    """Of a matrix whose first column is the time, or of a struct with time and signals.values."""
    if not isinstance(data, dict):
        table = Value(data).matrix
        t, y = table[:, :1].ravel(), table[:, 1:]
    elif "time" in data and isinstance(data.get("signals"), dict):
        t, y = Value(data["time"]).matrix.ravel(), Value(data["signals"].get("values")).matrix
        y = y.T if len(y) == 1 < len(t) else y
        t = t if len(t) or not c.period else c.period * np.arange(len(y))
    else:
        t = y = np.zeros(0)
    if not y.size or len(t) != len(y):
        raise Refused(
            "Its data must be a matrix with the time in its first column, or a struct with time "
            "and signals.values."
        )
    return t, y
