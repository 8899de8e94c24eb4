"""PID gains for two areas with rate limits and dead bands, tuned for an ideal and a lossy link."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.frequency_control import area, first, second, tied
from gridloop.experiments import Around, ErrorIntegral, Lowest, ablate, margins, plot_curves, tune
from gridloop.solver import simulate


def limited(**machines: float) -> Diagram:
    """Its control error loses 30% of its packets, and is 1.5 s late."""
    d = area(0, 0, delay=0, **machines).replace("pi", b.PID(0.1, 0.2, filter_time=0.2))
    d = d.replace("delay", b.Delay(15))
    d = d.insert("link", b.LossyLink(0.7), before="delay")
    d = d.insert("hold", b.HoldLast(), after="link")
    d = d.insert("rate", b.ContinuousRateLimit(0.05), after="turbine")
    return d.insert("band", b.DeadZone(6e-4), before="droop")


diagram = tied(limited(**first), limited(**second)).with_params({"load1.value": 0.05})

steps, runs = 600, 64
record = ["area1.frequency", "area2.frequency", "tie.y"]
metrics = {"ITAE": ErrorIntegral(*record, skip=10), "lowest frequency": Lowest("area1.frequency")}
gains = {"*/pi.kp": (0, 1), "*/pi.ki": (0, 1.2), "*/pi.kd": (0, 2)}
plant = {f"*/{lag}.denominator[0]": Around(0.25) for lag in ("governor", "turbine", "rotor")}


def variants(d: Diagram) -> dict[str, Diagram]:
    return {"ideal": d.with_params({"*/link.delivery": 1, "*/delay.steps": 0}), "lossy": d}


def extras(d: Diagram, steps: int, **options: Any) -> Iterator[tuple[str, Any]]:
    search: Any = options | {"runs": min(options["runs"], 8), "budget": 7 * options["runs"]}
    forms, rows = {}, []
    for aim, tuned_on in variants(d).items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The optimum|The best")  # printed with the result
            best = tune(tuned_on, gains, metrics["ITAE"], steps, vary=plant, **search)
        yield f"tuning-{aim}", best
        for link, form in variants(d).items():
            forms[f"for {aim}, on {link}"] = loop = form.with_params(best.params)
            rows.append([aim, link, *best.params.values(), *_margins(loop)])
    columns = ["tuned for", "link", "kp", "ki", "kd", "gain margin", "phase (°)", "delay (s)"]
    yield "margins", pd.DataFrame(rows, columns=columns)
    paired: Any = options | {"vary": plant, "baseline": "for lossy, on lossy"}
    yield "varied-plant", ablate(forms, metrics, steps, **paired)

    results = {name: simulate(form, steps, seed=options["seed"]) for name, form in forms.items()}
    curves = {name: result["area1.frequency"] for name, result in results.items()}
    labels: Any = {"xlabel": "time (s)", "ylabel": "frequency of area 1 (pu)"}
    figure = plot_curves(np.arange(steps) * d.dt, curves, **labels)
    figure.axes[0].set(xlim=(0, 30), ylim=(-0.006, 0.006))  # an unstable loop leaves the frame
    yield "load-step", figure


def _margins(d: Diagram) -> list[float]:
    """Of the first area's link, for swings well beyond the dead bands, where the droops act."""
    try:
        found = margins(d.without("area1/band", "area2/band"), "area1/pi.u")
    except ValueError:  # the loop is unstable
        return [np.nan] * 3
    return [found.gain, found.phase, found.delay]
