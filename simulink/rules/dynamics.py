"""Integrators, delays and linear systems."""

import math

import numpy as np

from gridloop.simulink.matlab import systems
from gridloop.simulink.matlab.values import PRODUCT, Value, apply, flat, folded
from gridloop.simulink.rules.context import Context, Refused, Signal, shape_of
from gridloop.simulink.rules.maths import as_matrix
from gridloop.simulink.rules.table import CONTINUOUS, SAMPLED, rule

_INTEGRATOR = (
    "InitialCondition=0; InitialConditionSource=internal; LimitOutput=off; "
    "UpperSaturationLimit=inf; LowerSaturationLimit=-inf"
)
_PLAIN = "ExternalReset=none; ShowSaturationPort=off; ShowStatePort=off; WrapState=off"
_LAG, _BLANK = 1e-6, 30  # of a Derivative: as a share of the stop time, and in lags
METHODS = (
    "Forward Euler",
    "Trapezoidal",
    "Backward Euler",
)  # which take 0, 1/2 and 1 of the new input


def limits_of(c: Context) -> list[Value]:
    return [c["LowerSaturationLimit"], c["UpperSaturationLimit"]] if c.on("LimitOutput") else []


def clip(c: Context, u: Signal, limits: list[Value]) -> Signal:
    return c.each("Saturation(lower={}, upper={})", *limits, u) if limits else u


def integral(
    c: Context, u: Signal, initial: Value, limits: list[Value], share: float = 0.0
) -> Signal:
    """Continuous, or if the block is sampled, with this share of each new input at once."""
    shape = c.common(u, initial, *limits)
    if not share:
        name = "Integrator" if c.period else "ContinuousIntegrator"
        template = f"{name}({{}}, lower={{}}, upper={{}})" if limits else f"{name}({{}})"
        y = c.each(template, c.filled(initial, shape), *limits, u)
        y.shape = shape
        return y
    x = c.block("Delay(1, initial={})", c.filled(initial, shape), following := c.later(shape))
    y = clip(c, c.add("++", x, half := c.gain(share * c.period, u)), limits)
    c.close(following, y if share == 1 else clip(c, c.add("++", y, half), limits))
    return y


def _from_outside(c: Context) -> tuple[Signal, Signal | None]:
    """The input, and the initial value if that is an input too."""
    if not c.choice("InitialConditionSource", "internal", "external"):
        return c.u, None
    if c.on("LimitOutput"):
        raise Refused(
            "It has both limits and an initial value from a port. Give that in its dialog."
        )
    u, initial = c.inputs(2)
    return c.spread(u, math.prod(c.common(u, initial))), c.at_start(initial)


@rule("Integrator", _INTEGRATOR, only=_PLAIN, idle="WrappedState.*", timing=CONTINUOUS)
def integrator(c: Context) -> Signal:
    u, initial = _from_outside(c)
    y = integral(c, u, Value(0.0) if initial else c["InitialCondition"], limits_of(c))
    return c.add("++", y, initial) if initial else y


@rule(
    "DiscreteIntegrator",
    f"{_INTEGRATOR}; IntegratorMethod=Forward Euler; gainval=1; SampleTime=1; "
    "InitialConditionSetting=Auto",
    only=_PLAIN,
    idle="ICPrev.*",
    timing=SAMPLED,
    aliases="InitialConditionMode=InitialConditionSetting",
)
def discrete_integrator(c: Context) -> Signal:
    kinds = "", "Integration: ", "Accumulation: "
    kind, method = divmod(c.choice("IntegratorMethod", *(k + m for k in kinds for m in METHODS)), 3)
    u, initial = _from_outside(c)
    u = u if c.is_("gainval", 1) else c.gain(c["gainval"], u)
    u = c.gain(1 / c.period, u) if kind == 2 else u
    start = Value(0.0) if initial else c["InitialCondition"]
    if method and c.choice("InitialConditionSetting", "Output", "Auto", "State*", "Compat*") == 0:
        # Its first output is the initial value, so the state starts lower.
        if limits_of(c) and method == 1:
            raise Refused("With limits, InitialConditionSetting must be State or Auto.")
        if method == 2:
            u = c.each('Product("**")', u, c.block("Step(start={})", c.period / 2))
        else:
            first = c.gain(-c.period / 2, c.at_start(u))
            initial = c.add("++", first, initial) if initial else first
    y = integral(c, u, start, limits_of(c), method / 2)
    return c.add("++", y, initial) if initial else y


@rule("Derivative", idle="CoefficientInTFapproximation|LinearizePole")
def derivative(c: Context) -> Signal:
    """Simulink's is a difference over the solver's last step, and 0 at the start."""
    c.note("A Derivative does not depend on the solver's steps, as Simulink's does")
    lag = _LAG * (c.model.stop or 1)
    if c.period:
        y = c.block("TransferFunction([1, -1], [{}, 0])", c.period, c.u)
    else:
        y = c.block("ContinuousTransferFunction([1, 0], [{}, 1])", float(f"{lag:.3g}"), c.u)
    start = c.period / 2 or float(f"{_BLANK * lag:.3g}")
    return c.each('Product("**")', y, c.block("Step(start={})", start))


def _fraction(c: Context, numerator: Value, denominator: Value) -> Signal:
    name = "TransferFunction" if c.period else "ContinuousTransferFunction"
    if len(shape_of(numerator)) == 1:
        return c.block(f"{name}({{}}, {{}})", _listed(numerator), _listed(denominator), c.u)
    c.require(c.u.size == 1, "With a matrix as its numerator, it needs a scalar input.")
    rows = [apply(f"{{0:5}}[{i}]", numerator) for i in range(len(numerator.matrix))]
    parts = [c.block(f"{name}({{}}, {{}})", row, _listed(denominator), c.u) for row in rows]
    return c.block(f"Mux({len(parts)})", *parts, shape=(len(parts),))


def _listed(value: Value) -> Value:
    if not value.is_scalar:
        return flat(value)
    return value._replace(data=np.array([value.data]), code=value.code and f"[{value.code}]")


@rule("TransferFcn", "Numerator=[1]; Denominator=[1 2 1]", timing=CONTINUOUS)
@rule(
    "DiscreteTransferFcn",
    "Numerator=[1]; Denominator=[1 0.5]; SampleTime=1",
    only="NumeratorSource=Dialog; DenominatorSource=Dialog; InitialStatesSource=Dialog; "
    "InitialStates=0; ExternalReset=None; a0EqualsOne=off",
    idle="FilterStructure",
    timing=SAMPLED,
)
def transfer_function(c: Context) -> Signal:
    return _fraction(c, c["Numerator"], c["Denominator"])


@rule("ZeroPole", "Zeros=[1]; Poles=[0 1]; Gain=[1]", timing=CONTINUOUS)
@rule("DiscreteZeroPole", "Zeros=[1]; Poles=[0 0.5]; Gain=1; SampleTime=1", timing=SAMPLED)
def zero_pole(c: Context) -> Signal:
    if c["Gain"].size != 1:
        raise Refused("Gain must be one number. Use a block for each output.")
    zeros, poles = (c.anything(key) for key in ("Zeros", "Poles"))
    zeros, poles = (
        apply("np.poly(np.ravel({}))", v) if v.size else Value(1.0) for v in (zeros, poles)
    )
    return _fraction(c, apply("{0:2} * {1:3}", c["Gain"], zeros, level=PRODUCT), poles)


def _states(c: Context, A: Value, B: Value, C: Value, D: Value, x0: Value) -> Signal:
    if not (n := len(A.matrix)):
        return c.block(
            "Gain({})", as_matrix(D), c.spread(c.u, len(D.matrix.T)), shape=(len(D.matrix),)
        )
    B = apply("{0:5}[:, None]", B) if B.matrix.shape == (1, n) != (1, 1) else B
    inputs, outputs = len(B.matrix.T), len(C.matrix)
    if D.size == 1 < inputs * outputs or not D.size:
        D = apply(f"np.full(({outputs}, {inputs}), {{}})", D if D.size else Value(0.0))
    given = [M if M.is_scalar else as_matrix(M) for M in (A, B, C, D)]
    template = ("" if c.period else "Continuous") + "StateSpace({}, {}, {}, {}, x0={})"
    x0 = flat(x0) if x0.size else Value(0.0)
    return c.block(template, *given, x0, c.spread(c.u, inputs), shape=(outputs,))


_MATRICES = "A=1; B=1; C=1; D=1; X0=0"


@rule(
    "StateSpace",
    _MATRICES,
    idle="AllowTunableDMatrix",
    timing=CONTINUOUS,
    aliases="InitialCondition=X0",
)
@rule(
    "DiscreteStateSpace",
    f"{_MATRICES}; SampleTime=1",
    timing=SAMPLED,
    aliases="InitialCondition=X0",
)
def state_space(c: Context) -> Signal:
    return _states(c, *(c[key] for key in ("A", "B", "C", "D", "X0")))


def _system(c: Context) -> systems.System:
    system = c.fix(c.anything("sys"))
    return system if isinstance(system, systems.System) else systems.tf(system)


@rule(
    "/LTI System",
    "sys=tf(1,[1 1]); IC=[]",
    idle="PadeOrder",
    timing=lambda c: (SAMPLED if _system(c).Ts else CONTINUOUS, _system(c).Ts),
)
def lti_system(c: Context) -> Signal:
    system = _system(c)
    if isinstance(system, systems.States):
        return _states(c, *[*map(folded, system[:4]), c["IC"]])
    if c.numbers("IC").any():
        raise Refused("IC needs a system with stated A, B, C and D.")
    return _fraction(c, folded(system.num), folded(system.den))


@rule(
    "UnitDelay",
    "InitialCondition=0; DelayLength=1; SampleTime=1",
    timing=SAMPLED,
    aliases="X0=InitialCondition",
)
@rule(
    "Memory",
    "InitialCondition=0; DelayLength=1",
    idle="InheritSampleTime|Linearize.*",
    timing=SAMPLED,
    aliases="X0=InitialCondition",
)
@rule(
    "Delay, /Integer Delay",
    "InitialCondition=0; DelayLength=2",
    only="DelayLengthSource=Dialog; InitialConditionSource=Dialog; ExternalReset=None; "
    "ShowEnablePort=off",
    idle="DelayLengthUpperLimit|PreventDirectFeedthrough|UseCircularBuffer",
    timing=SAMPLED,
    aliases="vinit=InitialCondition; samptime=SampleTime; NumDelays=DelayLength",
)
def delay(c: Context) -> Signal:
    (steps, *others), initial = c.whole("DelayLength", 0, 10**7), c["InitialCondition"]
    if others or (steps > 1 and initial.size > 1 and len(initial.matrix.T) == steps):
        raise Refused("It needs one length, and the same initial value for each step of it.")
    shape = c.common(c.u, initial)
    y = c.each(f"Delay({steps}, initial={{}})", c.filled(initial, shape), c.u)
    y.shape = shape
    return y


@rule(
    "TransportDelay",
    "DelayTime=1; InitialOutput=0",
    idle="BufferSize|FixedBuffer|TransDelayFeedthrough|PadeOrder",
    timing=CONTINUOUS,
    aliases="InitialInput=InitialOutput",
)
def transport_delay(c: Context) -> Signal:
    if c["DelayTime"].size != 1:
        raise Refused("DelayTime must be one number. Use a block for each element.")
    return c.each("TransportDelay({}, initial={})", c["DelayTime"], c["InitialOutput"], c.u)
