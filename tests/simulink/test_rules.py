"""Each block against its closed form, loaded and as generated Python."""

import runpy

import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import RegularGridInterpolator

from gridloop import simulink
from gridloop.solver import simulate
from simulink_files import B, write

pytestmark = pytest.mark.filterwarnings("ignore:.*will not give just")

t = np.arange(9) / 4
v = np.outer(t, [1, -2, 3])
M, K = np.array([[1, 2], [3, 5]]), np.array([[1, 0, 2], [0, -1, 1]])
SOURCES = {
    "t": B("Clock"),
    "v": B("Gain", "t", Gain="[1 -2 3]"),
    "one": B("Constant"),
    "M": B("Constant", Value="[1 2; 3 5]"),
    "held": B("ZeroOrderHold", "t", SampleTime=0.5),
}
held = t // 0.5 / 2
PID, EVERY = "simulink/Continuous/PID Controller", {"SampleTime": 0.25}
TABLE = RegularGridInterpolator(
    ([0, 1, 1.5], [0.5, 1]), [[1, 2], [4, 3], [0, 7]], "linear", False, None
)
CASES = [
    (B("Step"), t >= 1),
    (B("Step", InitialValue=2, Time=0.5), np.where(t < 0.5, 2, 1)),
    (B("simulink/Sources/Ramp", slope=2, start=1, X0=3), 3 + 2 * np.maximum(t - 1, 0)),
    (B("Sin", Frequency=3, Phase=1, Bias=2), 2 + np.sin(3 * t + 1)),
    (B("Sin", SineType="Sample based", Samples=8, Offset=1, **EVERY), np.sin(np.pi * (t + 0.25))),
    (B("SignalGenerator", WaveForm="square"), np.where(t % 1 < 0.5, -1, 1)),
    (B("SignalGenerator", WaveForm="sawtooth"), 1 - 2 * (t % 1)),
    (B("DiscretePulseGenerator", Period=3, PhaseDelay=1, **EVERY), np.arange(9) % 3 == 1),
    (B("DiscretePulseGenerator", PulseType="Time based", Period=1, PulseWidth=30), t % 1 < 0.3),
    (B("powerlib_extras/Control\nBlocks/Timer", t="[.5 1]", e="[2 3]"), 2 * (t >= 0.5) + (t >= 1)),
    (
        B("powerlib/Triangle\nGenerator", Freq=1, Phase=90),
        np.arcsin(np.sin(2 * np.pi * t)) * 2 / np.pi,
    ),
    (B("simulink/Sources/Repeating\nSequence", rep_seq_t="[0 1]", rep_seq_y="[0 2]"), 2 * (t % 1)),
    (B("FromWorkspace", VariableName="[.5 1; 1 2; 1 5; 1.5 6]"), 2 * t + 3 * (t >= 1)),
    (
        B(
            "FromWorkspace",
            VariableName="[.5 1; 1 2]",
            Interpolate="off",
            OutputAfterFinalValue="Setting to zero",
        ),
        [0, 0, 1, 1, 2, 0, 0, 0, 0],
    ),
    (B("Sum", "v", "one", None, Inputs="|+-+"), v - 1),
    (B("Sum", "v", Inputs="-"), -2 * t),
    (B("Gain", "v", Gain="[1 0 2; 0 -1 1]", Multiplication="Matrix(K*u)"), v @ K.T),
    (B("Gain", "v", Gain="[1 0 2]'", Multiplication="Matrix(u*K)"), 7 * t),
    (B("Gain", "M", Gain="[1 0 2; 0 -1 1]", Multiplication="Matrix(u*K)"), [(M @ K).ravel()] * 9),
    (B("Gain", "M", Gain="[1 2]", Multiplication="Matrix(K*u)"), [[7, 12]] * 9),
    (B("Product", "M", "M", Multiplication="Matrix(*)"), [(M @ M).ravel()] * 9),
    (B("Product", "M", Inputs="/", Multiplication="Matrix(*)"), [[-5, 2, 3, -1]] * 9),
    (B("Product", "v", Inputs=1), -6 * t**3),
    (B("Math", "M", Operator="transpose"), [M.T.ravel()] * 9),
    (B("Math", "v"), np.exp(v)),
    (B("Math", "v", "one", Operator="mod"), v % 1),
    (B("Trigonometry", "t", "one", Operator="atan2"), np.arctan(t)),
    (B("Fcn", "v", Expr="-u[2]^2/(1+u) + (u(3) > 2)*sgn(-pi)"), -4 * t**2 / (1 + t) - (3 * t > 2)),
    (B("Fcn", "t", Expr="rem(u, 0.1)"), np.arange(9) % 2 / 20),
    (B("Bias", "t", Bias="[1 2]"), t[:, None] + [1, 2]),
    (B("dspstat3/Maximum", "v", fcn="Value"), 3 * t),
    (B("RelationalOperator", "t", "one"), t >= 1),
    *[
        (B("simulink/Logic/Compare\nTo Constant", "t", relop=sign, const=1), test(t, 1))
        for sign, test in {
            "<": np.less,
            "<=": np.less_equal,
            "==": np.equal,
            "~=": np.not_equal,
        }.items()
    ],
    (B("Logic", "t", "held", Operator="XOR"), t == 0.25),
    (B("Switch", "v", "t", "one", Threshold=1), np.where(t[:, None] >= 1, v, 1)),
    (B("MultiPortSwitch", "t", "one", "t", Inputs=2), np.where(t // 1 == 1, 1, t)),
    (B("ManualSwitch", "one", "t", CurrentSetting=0), t),
    (B("Demux", "v", Outputs=2), v[:, :2]),
    (B("Selector", "v", Indices="[3 1]"), v[:, [2, 0]]),
    (B("Saturate", "v"), v.clip(-0.5, 0.5)),
    (B("DeadZone", "v"), v - v.clip(-0.5, 0.5)),
    (B("Backlash", "t"), np.maximum(t - 0.5, 0)),
    (B("RateLimiter", "v"), np.outer(t, [1, -1, 1])),
    (B("RateLimiter", "held", SampleTimeMode="inherited", RisingSlewLimit=0.5), held / 2),
    (
        B(
            "Lookup_n-D",
            "t",
            NumberOfTableDimensions=1,
            BreakpointsForDimension1="0:1",
            Table="[1 3]",
        ),
        1 + 2 * t,
    ),
    (
        B(
            "Lookup_n-D",
            "t",
            "held",
            BreakpointsForDimension1="[0 1 1.5]",
            BreakpointsForDimension2="[.5 1]",
            Table="[1 2; 4 3; 0 7]",
        ),
        TABLE(np.c_[t, held]),
    ),
    (B("Integrator", "v", InitialCondition=1), 1 + v * t[:, None] / 2),
    (B("Integrator", "one", LimitOutput="on", UpperSaturationLimit=1), np.minimum(t, 1)),
    (B("Integrator", "one", "M", InitialConditionSource="external"), t[:, None] + M.ravel()),
    (B("TransferFcn", "one"), 1 - (1 + t) * np.exp(-t)),
    (B("ZeroPole", "one", Zeros="[]", Poles="[1i -1i]"), 1 - np.cos(t)),
    (B("StateSpace", "one", InitialCondition=1), 2 * np.exp(t)),
    (B("cstblocks/LTI System", "one", sys="c2d(tf(1,[1 1]), 0.5)"), 1 - np.exp(-held)),
    (B("TransportDelay", "t", DelayTime=0.3, InitialOutput=5), np.where(t < 0.3, 5, t - 0.3)),
    (B("Derivative", "v"), np.outer(t > 0, [1, -2, 3])),
    (B("Derivative", "held"), t >= 0.5),
    (B("Delay", "held"), np.maximum(held - 1, 0)),
    (B("UnitDelay", "t", InitialCondition=7), np.where(t < 1, 7, t // 1 - 1)),
    (B("DiscreteStateSpace", "one"), t // 1 + 1),
    *[
        (
            B(
                "DiscreteIntegrator",
                "one",
                IntegratorMethod=f"Integration: {method}",
                gainval=2,
                InitialConditionSetting=start,
                **EVERY,
            ),
            2 * t + share / 2 * (start == "Auto"),
        )
        for method, share in {"Forward Euler": 0, "Trapezoidal": 0.5, "Backward Euler": 1}.items()
        for start in ("Auto", "Output")
    ],
    (B(PID, "one", P=2, I=3, D=1, N=4), 2 + 3 * t + 4 * np.exp(-4 * t)),
    (B(PID, "one", P=2, I=3, D=1, N=0, Form="Ideal"), 2 + 6 * t),
    (B(PID, "one", Controller="PI", D=9, InitialConditionForIntegrator=1), 2 + t),
    (
        B(PID, "one", Controller="PD", D=1, N=4, InitialConditionForFilter=0.5),
        1 + 2 * np.exp(-4 * t),
    ),
    (
        B(PID, "one", D=1, N=2, TimeDomain="Discrete-time", FilterMethod="Backward Euler", **EVERY),
        1 + t + signal.lfilter([2, -2], [1.5, -1], np.ones(9)),
    ),
]


def both(path, variables=None):
    model = simulink.load(path, variables, dt=0.25)
    model.to_python(file := path.with_suffix(".py"))
    port, diagrams = model.port("it"), (model.diagram, runpy.run_path(file)["diagram"]())
    first, second = (
        simulate(d, model.steps, record=[port], engine="python")[port] for d in diagrams
    )
    np.testing.assert_array_equal(first, second)
    return first


@pytest.mark.parametrize(("block", "expected"), CASES, ids=[case[0][0] for case in CASES])
def test_a_block_gives_its_closed_form(tmp_path, block, expected):
    needed = {"t", *block[1]} if block[1] else set()
    system = {name: source for name, source in SOURCES.items() if name in needed}
    found = both(write(tmp_path, system | {"it": block}))
    np.testing.assert_allclose(
        found, np.reshape(expected, (9, -1)).astype(float), rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize(
    ("mode", "state"), [("none", 1), ("clamping", 0.5), ("back-calculation", 1.5 - np.exp(-0.5))]
)
def test_a_limited_pid_winds_up_as_it_is_told(tmp_path, mode, state):
    limits = {"LimitOutput": "on", "UpperSaturationLimit": 0.5, "LowerSaturationLimit": -9}
    pid = B(PID, "e", Controller="I", AntiWindupMode=mode, **limits)
    found = both(write(tmp_path, {"e": B("Step", Before=1, After=-1), "it": pid}))
    if mode == "back-calculation":  # x' = -1 - (x - 0.5) until it is back at the limit
        state = 0.5 + np.log(state + 0.5)
    assert found[-1, 0] == pytest.approx(state - 1, abs=1e-4)


@pytest.mark.parametrize(
    "block",
    [
        B("RandomNumber", Variance=4, SampleTime=0.25),
        B("simulink/Sources/Band-Limited\nWhite Noise", Cov=1, Ts=0.25, seed="[1]"),
        B("commchan3/AWGN\nChannel", noiseMode="Variance from mask", variance=4),
    ],
)
def test_noise_has_its_variance_and_one_warning(tmp_path, block):
    with pytest.warns(UserWarning, match="Random numbers.*'a', 'b'") as caught:
        model = simulink.load(write(tmp_path, {"a": block, "b": block}), dt=0.25)
    assert len(caught) == 1
    found = simulate(model.diagram, 2000, engine="python")[model.port("a")]
    assert found.var() == pytest.approx(4, rel=0.1)
