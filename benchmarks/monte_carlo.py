"""Many runs of a plant, a sensor, a lossy link and a Kalman filter, on one core."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import harness  # isort: skip
import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate

STEPS, DELIVERY, Q, R = 200, 0.8, 0.01, 0.1
SIZES = [(2, 2), (3, 1), (5, 5), (7, 3), (13, 13), (13, 4), (18, 18), (25, 25), (25, 6), (25, 1)]
FLOORS = {5: 10, 13: 6, 25: 4}  # times NumPy, up to so many states


def by_gridloop(A, C, runs, lossy=True):
    model, d = models.LinearModel(A, C=C, Q=Q), Diagram()
    d.add("plant", b.Plant(model, P0=1))
    d.add("sensor", b.Sensor(C, R))
    if lossy:
        d.add("link", b.LossyLink(DELIVERY))
    d.add("filter", b.KalmanFilter(model, R))
    d.chain(*d)
    report = ablate(d, {"mse": MSE("plant.x", "filter.x")}, STEPS, runs=runs, workers=1)
    return report.values("diagram", "mse")


def step(xp, A, C, x, estimate, P, v, w, arrived):
    """For any leading axes. It has the cheapest update, P - K C P."""
    CP = C @ P
    Kt = xp.linalg.solve(CP @ C.T + R * xp.eye(len(C)), CP) * arrived[..., None, None]
    innovation = (x - estimate) @ C.T + R**0.5 * v
    estimate = estimate + (innovation[..., None, :] @ Kt)[..., 0, :]
    P = A @ (P - CP.mT @ Kt) @ A.T + Q * xp.eye(len(A))
    return (x @ A.T + Q**0.5 * w, estimate @ A.T, P), ((x - estimate) ** 2).mean(axis=-1)


def by_numpy(A, C, runs):
    rng, (m, n), total = np.random.default_rng(0), C.shape, 0
    state = rng.normal(size=(runs, n)), np.zeros((runs, n)), np.tile(np.eye(n), (runs, 1, 1))
    for _ in range(STEPS):
        noise = rng.normal(size=(runs, m)), rng.normal(size=(runs, n)), rng.random(runs) < DELIVERY
        state, error = step(np, A, C, *state, *noise)
        total += error
    return total / STEPS


def with_one_gain(A, C, runs):
    """With no losses all runs have the same covariance, so NumPy works it out once."""
    rng, (m, n), total = np.random.default_rng(0), C.shape, 0
    x, estimate, P = rng.normal(size=(runs, n)), np.zeros((runs, n)), np.eye(n)
    for _ in range(STEPS):
        noise = rng.normal(size=(runs, m)), rng.normal(size=(runs, n))
        CP = C @ P
        Kt = np.linalg.solve(CP @ C.T + R * np.eye(m), CP)
        estimate = estimate + ((x - estimate) @ C.T + R**0.5 * noise[0]) @ Kt
        total += ((x - estimate) ** 2).mean(axis=1)
        x, estimate = x @ A.T + Q**0.5 * noise[1], estimate @ A.T
        P = A @ (P - CP.T @ Kt) @ A.T + Q * np.eye(n)
        P = (P + P.T) / 2  # or its asymmetry grows, and the error with it
    return total / STEPS


def in_jax():
    import jax
    from jax import numpy as jnp
    from jax import random

    jax.config.update("jax_enable_x64", True)

    def run(A, C, key):
        (m, n), keys = C.shape, random.split(key, 4)
        noise = random.normal(keys[0], (STEPS, m)), random.normal(keys[1], (STEPS, n))
        arrived = random.uniform(keys[2], (STEPS,)) < DELIVERY
        start = random.normal(keys[3], (n,)), jnp.zeros(n), jnp.eye(n)
        return jax.lax.scan(lambda s, z: step(jnp, A, C, *s, *z), start, (*noise, arrived))[
            1
        ].mean()

    many = jax.jit(jax.vmap(run, (None, None, 0)))
    return lambda A, C, runs: np.asarray(many(A, C, random.split(random.key(0), runs)))


def in_c():
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("monte_carlo.c"), Path(folder, "lanes.so")
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(str(built))

    def run(A, C, runs):
        errors, numbers = np.empty(runs), map(ctypes.c_double, (Q, R, DELIVERY))
        library.monte_carlo(*C.shape, runs, STEPS, A.ctypes, C.ctypes, *numbers, errors.ctypes)
        return errors

    return run


def expected_error(A, C):
    """The mean of the filter's own variance, over many patterns of arrival."""
    rng, n, total = np.random.default_rng(1), len(A), 0
    P = np.tile(np.eye(n), (200, 1, 1))
    for _ in range(STEPS):
        informed = np.linalg.inv(np.linalg.inv(P) + C.T @ C / R)
        P = np.where(rng.random((200, 1, 1)) < DELIVERY, informed, P)
        total += np.trace(P, axis1=1, axis2=2) / n / STEPS
        P = A @ P @ A.T + Q * np.eye(n)
    return total


def system(n, m):
    rng = np.random.default_rng(n)
    A, C = rng.normal(size=(n, n)), rng.normal(size=(m, n))
    return A * 0.95 / abs(np.linalg.eigvals(A)).max(), C


def lossless():
    harness.heading("The same with no losses, against NumPy with one gain for all runs")
    for n, m in SIZES:
        A, C, runs = *system(n, m), 4096 if n <= 3 else 1024
        ways = partial(by_gridloop, lossy=False), with_one_gain
        works = {way: partial(way, A, C, runs) for way in ways}
        ours, theirs = (work() for work in works.values())
        if not abs(ours.mean() - theirs.mean()) < 4 * np.sqrt(2 * ours.var() / runs):
            raise SystemExit(f"The two do other work: {ours.mean():.4g}, {theirs.mean():.4g}")
        ours, theirs = harness.best_times(works, 5).values()
        what = f"{n} states, {m} readings, {ours / runs / STEPS * 1e6:.3f} µs"
        harness.verdict(what, theirs / ours, at_least=2)


def main():
    harness.pin_to_one_core()
    contenders = {"gridloop": by_gridloop, "NumPy": by_numpy}
    contenders |= {"JAX": in_jax()} if find_spec("jax") else {}
    contenders |= {"C": in_c()} if shutil.which("cc") else {}
    harness.heading("Monte Carlo over a lossy link: µs for one step of one run")
    for n, m in SIZES:
        A, C, runs = *system(n, m), 4096 if n <= 3 else 1024 if n <= 7 else 256
        works = {name: partial(work, A, C, runs) for name, work in contenders.items()}
        expected = expected_error(A, C)
        for name, work in works.items():
            errors = work()
            deviation = np.sqrt(errors.var() / runs + expected.var() / len(expected))
            if not abs(errors.mean() - expected.mean()) < 4 * deviation:
                raise SystemExit(f"{name} does other work: its MSE is {errors.mean():.4g}")
        times = harness.best_times(works, 4)
        print(
            f"\n{n} states, {m} readings:",
            *(f"{c} {t / runs / STEPS * 1e6:.3f}" for c, t in times.items()),
        )
        floor = next(floor for most, floor in FLOORS.items() if n <= most)
        for name, least in {"NumPy": floor, "JAX": 1}.items():
            if name in times:
                harness.verdict(f"against {name}", times[name] / times["gridloop"], at_least=least)
    lossless()


if __name__ == "__main__":
    main()
