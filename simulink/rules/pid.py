"""The PID Controller."""

import numpy as np

from gridloop.simulink.matlab.values import PRODUCT, Value, apply
from gridloop.simulink.rules.context import Context, Refused, Signal
from gridloop.simulink.rules.dynamics import METHODS, clip, integral, limits_of
from gridloop.simulink.rules.sources import sample_time
from gridloop.simulink.rules.table import CONTINUOUS, SAMPLED, rule

_SOFTNESS = 1e-7  # of the limit: the excess over which clamping sets in, so that it cannot chatter


def _timing(c: Context) -> tuple[str, float]:
    discrete = c.choice("TimeDomain", "Continuous-time", "Discrete-time")
    return (SAMPLED, sample_time(c)) if discrete else (CONTINUOUS, 0)


@rule(
    "/PID Controller, /Discrete PID Controller",
    "Controller=PID; Form=Parallel; TimeDomain=Continuous-time; P=1; I=1; D=0; N=100; "
    "UseFilter=on; IntegratorMethod=Forward Euler; FilterMethod=Forward Euler; "
    "InitialConditionForIntegrator=0; "
    "InitialConditionForFilter=0; LimitOutput=off; UpperSaturationLimit=inf; "
    "LowerSaturationLimit=-inf; AntiWindupMode=none; Kb=1; LimitIntegrator=off; "
    "UpperIntegratorSaturationLimit=inf; LowerIntegratorSaturationLimit=-inf",
    only="ControllerParametersSource=internal; InitialConditionSource=internal; "
    "ExternalReset=none; TrackingMode=off; SatLimitsSource=internal; "
    "UseExternalTs=off; UseKiTs=off; "
    "UseExternalDerivativeSource=off; DifferentiatorICPrevScaledInput=0; "
    "InitialConditionSetting=Auto|State*",
    idle="Kt|TunerSelectOption",
    timing=_timing,
)
def pid(c: Context) -> Signal:
    """P + I / s + D N s / (s + N), of which `Controller` says which terms count."""
    kinds = "PID", "PI", "PD", "P", "I"
    kind = kinds[c.choice("Controller", *kinds)]
    gains = {term: c[term] for term in kind}
    if c.choice("Form", "Parallel", "Ideal") and "P" in kind:
        gains |= {t: apply("{0:2} * {1:3}", c["P"], c[t], level=PRODUCT) for t in kind[1:]}
    filtered = "D" in kind and (not c.period or c.on("UseFilter"))
    if filtered and not np.any(c["N"].data):
        c.fix(c["N"])
        del gains["D"]
    limits = limits_of(c)
    windup = c.choice("AntiWindupMode", "none", "back-calculation", "clamping") if limits else 0
    starts = [
        f"InitialConditionFor{n}" for t, n in (("I", "Integrator"), ("D", "Filter")) if t in gains
    ]
    if c.period or windup or c.on("LimitIntegrator") or not all(c.is_(key, 0) for key in starts):
        return _in_parts(c, gains, limits, windup)
    terms = [gains.get(term, Value(0.0)) for term in "PID"]
    if "D" not in gains:
        return clip(c, c.each("ContinuousPID({}, {})", *terms[:2], c.u), limits)
    lag = apply("1 / {0:3}", c["N"], level=PRODUCT)
    return clip(c, c.each("ContinuousPID({}, {}, {}, filter_time={})", *terms, lag, c.u), limits)


def _in_parts(c: Context, gains: dict[str, Value], limits: list[Value], windup: int) -> Signal:
    shape = c.common(c.u, *gains.values(), *limits)
    terms = [c.gain(gains["P"], c.u)] if "P" in gains else []
    terms += [_derivative(c, c.gain(gains["D"], c.u))] if "D" in gains else []
    excess = c.later(shape)
    if "I" in gains:
        rate = c.gain(gains["I"], c.u)
        share = c.choice("IntegratorMethod", *METHODS) / 2 if c.period else 0
        if windup and share:
            raise Refused("Against windup, its IntegratorMethod must be Forward Euler.")
        if windup == 1:
            rate = c.add("+-", rate, c.gain(c["Kb"], excess))
        elif windup:
            sizes = np.abs(np.concatenate([np.ravel(limit.data) for limit in limits]))
            soft = float(f"{_SOFTNESS * (sizes[np.isfinite(sizes)].max(initial=0) or 1):.1g}")
            body = "u1 * np.minimum(np.maximum(1 - np.sign(u1) * u2 / {0:3}, 0.0), 1.0)"
            rate = c.function(body, soft, rate, excess)
        own = [f"{side}IntegratorSaturationLimit" for side in ("Lower", "Upper")]
        bounds = [c[key] for key in own] if c.on("LimitIntegrator") else []
        terms.append(integral(c, rate, c["InitialConditionForIntegrator"], bounds, share))
    y = clip(c, total := c.add("+" * len(terms), *terms), limits)
    c.close(excess, c.add("+-", total, y))
    return y


def _derivative(c: Context, u: Signal) -> Signal:
    if c.period and not c.on("UseFilter"):
        return c.block("TransferFunction([1, -1], [{}, 0])", c.period, u)
    if c.period and (share := c.choice("FilterMethod", *METHODS) / 2):
        if not c.is_("InitialConditionForFilter", 0):
            raise Refused(
                "With a filter that does not start at 0, FilterMethod must be Forward Euler."
            )
        template = "TransferFunction([{0}, -{0:4}], [1 + {0:2} * {1:3}, {0:2} * {2:3} - 1])"
        return c.block(template, c["N"], share * c.period, (1 - share) * c.period, u)
    y = c.later(u.shape)
    state = integral(c, y, c["InitialConditionForFilter"], [])
    c.close(y, c.gain(c["N"], c.add("+-", u, state)))
    return y
