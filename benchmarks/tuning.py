"""Candidates of two areas with rate limits, dead bands and PID control, for 1,500 steps."""

import json
import os
import resource
import subprocess
import sys
from functools import partial
from importlib.util import find_spec

import harness  # isort: skip
import numpy as np
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop import experiments as e
from gridloop.diagrams import Diagram
from gridloop.solver import simulate

DT, STEPS, BAND, RATE, FILTER = 0.02, 1500, 6e-4, 0.05, 0.05
T = np.arange(STEPS) * DT
BOUNDS = {"*/pid.kp": (0, 1), "*/pid.ki": (0.05, 0.6), "*/pid.kd": (0, 0.5)}
PORTS = "one/rotor.y", "two/rotor.y", "tie.y"
RELEASE = "69f4311"
FINEST = 1e-8  # of the ITAE, as far as every contender can be asked for it


def area():
    d = Diagram()
    parts = {
        "bias": b.Gain(21), "error": b.Sum("--"),
        "pid": b.ContinuousPID(0.3, 0.3, 0.1, filter_time=FILTER), "valve": b.Sum("+-"),
        "governor": b.ContinuousTransferFunction([1], [0.2, 1]), "lag": b.Sum("+-"),
        "turbine": b.Gain(1 / 0.5), "rate": b.Saturation(RATE), "power": b.ContinuousIntegrator(),
        "balance": b.Sum("+--"), "rotor": b.ContinuousTransferFunction([1], [10, 1]),
        "band": b.DeadZone(BAND), "droop": b.Gain(20),
    }  # fmt: skip
    d.chain(*(d.add(name, block) for name, block in parts.items()), "valve.u2")
    d.connect("rotor", "bias")
    d.connect("power", "lag.u2")
    d.connect(d.input("load", b.Real(1)), "balance.u2")
    d.connect(d.input("tie", b.Real(1)), "balance.u3", "error.u2")
    d.output("f", "rotor")
    return d


def two_areas():
    d = Diagram(DT)
    d.chain(d.add("load", b.Step(1, 0.05)), d.add("one", area()), d.add("slip", b.Sum("+-")))
    d.chain(d.add("none", b.Constant(0)), d.add("two", area()), "slip.u2")
    d.chain("slip", d.add("tie", b.ContinuousTransferFunction([2], [1, 0])), "one.tie")
    d.chain("tie", d.add("reverse", b.Gain(-1)), "two.tie")
    return d


def rates(xp, t, x, gains):
    (kp, ki, kd), (integral, smooth, valve, power, f), tie = gains, x[:10].reshape(5, 2), x[10]
    flow = tie * xp.array([1, -1])
    error = -21 * f - flow
    slope = (error - smooth) / FILTER
    order = kp * error + integral + kd * slope - 20 * (f - xp.clip(f, -BAND, BAND))
    balance = power - flow - xp.array([0.05, 0]) * (t >= 1) - f
    turbine = xp.clip((valve - power) / 0.5, -RATE, RATE)
    parts = ki * error, slope, (order - valve) / 0.2, turbine, balance / 10, 2 * (f[:1] - f[1:])
    return xp.concatenate(parts)


def itae(xp, states):
    return xp.trapezoid(T * abs(states[:, 8:]).sum(axis=1), T)


def by_scipy(gains, rtol, method="RK45"):
    def one(own):
        rate = partial(rates, np, gains=own)
        later = solve_ivp(
            rate, (1, T[-1]), np.zeros(11), method, T[50:], rtol=rtol, atol=rtol / 1e3
        )
        return itae(np, np.vstack([np.zeros((50, 11)), later.y.T]))

    return np.array([one(own) for own in gains])


def in_diffrax(rtol):
    import diffrax
    import jax
    from jax import numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def one(gains):
        later = diffrax.diffeqsolve(
            diffrax.ODETerm(partial(rates, jnp)), diffrax.Tsit5(), 1.0, T[-1], None, jnp.zeros(11),
            gains, saveat=diffrax.SaveAt(ts=T[50:]), max_steps=10**5,
            stepsize_controller=diffrax.PIDController(rtol, rtol / 1e3),
        )  # fmt: skip
        return itae(jnp, jnp.vstack([jnp.zeros((50, 11)), later.ys]))

    many = jax.jit(jax.vmap(one))
    return lambda gains: np.asarray(many(gains))


def by_simulate(gains):
    d = two_areas()

    def loop():
        for own in gains:
            simulate(d.with_params(dict(zip(BOUNDS, own, strict=True))), STEPS, record=PORTS)

    print(harness.best_times({"loop": loop}, 4)["loop"] / len(gains))


def apart(function, argument, **environment):
    """What the function prints, in a process of its own."""
    command = [sys.executable, "-W", "ignore", __file__, function.__name__, json.dumps(argument)]
    return float(subprocess.check_output(command, env=os.environ | environment))


def peak_memory(budget):
    e.tune(two_areas(), BOUNDS, e.ErrorIntegral(*PORTS), STEPS, budget=budget, workers=1)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def main():
    harness.pin_to_one_core()
    d, metric, count = two_areas(), e.ErrorIntegral(*PORTS), 256
    search = partial(e.tune, d, BOUNDS, metric, STEPS, budget=count, workers=1)
    tried = search().to_pandas()
    gains, some = tried[list(BOUNDS)].to_numpy(), slice(0, count, 32)
    exact = by_scipy(gains[some], 1e-11)

    def error(found):
        return abs(found / exact - 1).max()

    plant = {f"*/{name}.denominator": e.Around(0.25) for name in ("governor", "rotor")}
    works = {
        ("tune", count): search,
        ("vary", count): partial(
            e.ablate, d, {"itae": metric}, STEPS, runs=count, workers=1, vary=plant
        ),
    }
    own = error(tried["value"].to_numpy()[some])
    tolerances = [10.0**-k for k in range(3, 13)]
    for accuracy in max(own, FINEST), 1e-4:  # each at the loosest tolerance that gives it
        for method in "RK45", "LSODA":
            ways = (partial(by_scipy, gains[some], rtol, method) for rtol in tolerances)
            way = next(way for way in ways if error(way()) < accuracy)
            works[f"solve_ivp, {method}, right to {accuracy:.0e}", 8] = way
        if find_spec("diffrax"):
            way = next(w for w in map(in_diffrax, tolerances) if error(w(gains)[some]) < accuracy)
            works[f"diffrax, right to {accuracy:.0e}", count] = partial(way, gains)
    harness.heading(f"A candidate, whose ITAE gridloop gives to {own:.0e}")
    times = {name: t / n for (name, n), t in harness.best_times(works, 3).items()}
    with harness.checked_out(RELEASE) as old:
        seconds = apart(by_simulate, gains[some].tolist(), PYTHONPATH=old)
    times[f"a loop over simulate at {RELEASE}"] = seconds
    for name, seconds in times.items():
        print(f"{name}: {seconds * 1e3:.2f} ms, or {seconds / times['tune']:.1f} times tune")
    growth = apart(peak_memory, 2000) / apart(peak_memory, 200)
    harness.verdict("memory at ten times the candidates", growth, at_most=1.1)


if __name__ == "__main__":
    globals()[sys.argv[1]](json.loads(sys.argv[2])) if sys.argv[1:] else main()
