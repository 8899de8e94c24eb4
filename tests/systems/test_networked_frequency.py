"""The study against a plain NumPy loop, which is written from the equations and uses no block."""

import numpy as np
import pytest
from scipy.linalg import expm

from gridloop.examples import networked_frequency as study
from gridloop.experiments import ablate, plot_curves
from gridloop.solver import simulate

DT, R = 0.1, 1e-6
# Droop, damping, inertia, and the time constants of the governor and the turbine
AREAS = [(0.05, 0.6, 10, 0.2, 0.5), (0.0625, 0.9, 8, 0.3, 0.6)]
FORMS = study.variants(study.diagram)


def two_areas():
    """A, B, G and C of x+ = A x + B u + G w and errors = C x."""
    M, C, tie = np.zeros((13, 13)), np.zeros((2, 9)), 8
    for i, (droop, damping, inertia, governor, turbine) in enumerate(AREAS):
        valve, power, frequency, load = range(4 * i, 4 * i + 4)
        setpoint, noise, sign = 9 + i, 11 + i, 1 - 2 * i
        M[valve, [valve, frequency, setpoint]] = np.array([-1, -1 / droop, 1]) / governor
        M[power, [power, valve]] = np.array([-1, 1]) / turbine
        M[frequency, [frequency, power, load, tie]] = np.array([-damping, 1, -1, -sign]) / inertia
        M[load, [load, noise]] = np.array([-1, 0.7]) / 60
        M[tie, frequency] = 2 * sign
        C[i, [frequency, tie]] = -(1 / droop + damping), -sign
    return *np.split(expm(M * DT)[:9], [9, 11], axis=1), C


A, B, G, C = two_areas()


def plain_sender(sending, setting):
    """A function that says which areas send at step k: every so many seconds, or on a change."""
    last, sent_at = np.inf, 0

    def sends(k, y):
        nonlocal last, sent_at
        if sending == "periodic":
            return np.full(y.shape, k % round(setting / DT) == 0)
        send = (abs(y - last) > setting) | (k - sent_at >= 100)
        last, sent_at = np.where(send, y, last), np.where(send, k, sent_at)
        return send

    return sends


def round_robin(wants, turn):
    """Which of three senders get the two slots in each run, and whose turn is next."""
    served = np.zeros_like(wants)
    for i in (turn + np.arange(3)[:, None]) % 3:
        wins = wants[np.arange(len(i)), i] & (served.sum(axis=1) < 2)
        served[wins, i[wins]] = True
        turn = np.where(wins, i + 1, turn)
    return served, turn


def refilter(priors, readings, u, first, last):
    """The errors' estimate at step `last`, by Kalman's equations from the prior of step `first`."""
    x, P = priors[first]
    for k in range(first, last + 1):
        priors[k] = x, P
        for c, y in zip(C, readings[k].T, strict=True):
            if not np.isnan(y).all():
                Pc = P @ c
                K = Pc / (Pc @ c + R)[:, None] * ~np.isnan(y)[:, None]
                x, P = x + K * np.nan_to_num(y - x @ c)[:, None], P - K[:, :, None] * Pc[:, None]
        errors, x, P = x @ C.T, x @ A.T + u[k] @ B.T, A @ P @ A.T + G @ G.T
    priors.pop(last - 22, None)  # no packet is that late
    return errors


def plain_loop(form, setting, w, v, busy, delays, *, jammed=True, ki=0.2):
    """Each run's cost. The noises w and v and the delays are indexed by step, run and area."""
    (steps, runs, _), (sending, receiver) = w.shape, form.split(", ")
    sends, turn = plain_sender(sending, setting), np.zeros(runs, int)
    x, held, integral, cost = np.zeros((runs, 9)), np.zeros((runs, 2)), 0, 0
    y, u, readings = np.zeros(w.shape), np.zeros(w.shape), np.full(w.shape, np.nan)
    arriving, newest = np.full((steps + delays.max(), runs, 2), -1), np.full((runs, 2), -1)
    priors = {0: (x, np.zeros((runs, 9, 9)))}
    for k in range(steps):
        y[k] = x @ C.T + v[k]
        served, turn = round_robin(np.column_stack([sends(k, y[k]), busy[k]]), turn)
        if not (jammed and k % 200 >= 150):
            run, area = np.nonzero(served[:, :2])
            arriving[k + delays[k, run, area], run, area] = k
        run, area = np.nonzero(arriving[k] > newest)
        newest[run, area] = taken = arriving[k, run, area]
        held[run, area] = readings[taken, run, area] = y[taken, run, area]
        first = taken.min(initial=max(k - 1, 0))
        errors = held if receiver == "hold" else refilter(priors, readings, u, first, k)
        u[k], integral = 0.1 * errors + integral, integral + ki * DT * errors
        cost += ((x @ C.T) ** 2).sum(axis=1) / steps
        x = x @ A.T + u[k] @ B.T + w[k] @ G.T
    return cost


def costs(form, setting, jitter, steps, runs):
    """Each run's cost in the study, and in the plain loop with the same noise but other delays."""
    knob = "sender*.seconds" if form.startswith("periodic") else "sender*.threshold"
    d = FORMS[form].with_params({knob: setting, "link*.jitter": jitter})
    ports = ["grid.errors", "sensor.y", "busy.y", "grid/load1/noise.y", "grid/load2/noise.y"]
    result = simulate(d, steps, runs=runs, record=ports)
    errors, y, other, *loads = (result[port].swapaxes(0, 1) for port in ports)
    delays = 10 + np.random.default_rng(0).integers(jitter + 1, size=y.shape)
    plain = plain_loop(form, setting, np.dstack(loads), y - errors, other == 0, delays)
    return (errors**2).sum(axis=2).mean(axis=0), plain


@pytest.mark.parametrize("form", FORMS)
def test_with_a_fixed_delay_each_run_is_the_plain_loops(form):
    setting = 0.5 if form.startswith("periodic") else 0.004
    np.testing.assert_allclose(*costs(form, setting, jitter=0, steps=450, runs=8), rtol=1e-5)


@pytest.mark.parametrize(
    ("form", "setting"), [("periodic, hold", 2), ("periodic, filter", 3), ("on change, hold", 0.01)]
)
def test_with_jitter_the_mean_cost_is_the_plain_loops(form, setting):
    found, plain = costs(form, setting, jitter=10, steps=1000, runs=32)
    error = np.std(found - plain, ddof=1) / np.sqrt(len(plain))
    assert abs(found.mean() - plain.mean()) < 4 * error < 0.25 * plain.mean()


@pytest.mark.parametrize(
    ("seconds", "better", "worse"), [(1, "hold", "filter"), (5, "filter", "hold")]
)
def test_the_filter_beats_holding_only_when_packets_are_few(seconds, better, worse):
    names = [f"periodic, {receiver}" for receiver in (better, worse)]
    forms = {name: FORMS[name].with_params({"sender*.seconds": seconds}) for name in names}
    report = ablate(forms, study.metrics, 2000, runs=16)
    gap = report.values(names[1], "cost") - report.values(names[0], "cost")
    assert gap.mean() > 2 * gap.std(ddof=1) / np.sqrt(len(gap))
    assert report.mean(names[0], "share of steps sent") == pytest.approx(DT / seconds)


def test_the_filter_knows_how_wrong_it_is():
    ports = ["grid.errors", "receiver.errors", "receiver/filter.P", "receiver/filter.dropped"]
    result = simulate(study.diagram, 2000, runs=32, record=ports)
    truth, estimate, P, dropped = (result[port] for port in ports)
    claimed = np.diag(study.C @ P.mean(axis=(0, 1)) @ study.C.T)
    np.testing.assert_allclose(((truth - estimate) ** 2).mean(axis=(0, 1)), claimed, rtol=0.1)
    assert not dropped.any()


def test_each_curve_may_have_its_own_x():
    x, curves = {"b": [3], "a": [1, 2]}, {"a": [4, 5], "b": [6]}
    assert [list(line.get_xdata()) for line in plot_curves(x, curves).axes[0].lines] == [
        [1, 2],
        [3],
    ]
    with pytest.raises(ValueError, match="x has no values for the curve 'b'"):
        plot_curves({"a": [1, 2]}, curves)
