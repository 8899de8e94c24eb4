"""Finding the parameters with the least mean of a metric."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.experiments.ablation import checked_metrics
from gridloop.experiments.metrics.estimate import Estimate
from gridloop.experiments.reporting.tuning import Tuning
from gridloop.experiments.running import remote
from gridloop.experiments.running.trial import Trial, require_varied
from gridloop.experiments.running.variant import Outcome, Setup, joined
from gridloop.experiments.varying import draws
from gridloop.experiments.varying.space import Space
from gridloop.experiments.varying.variation import Builder, Values, first_keywords, is_keyword
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.errors import warn
from gridloop.solver.stepping.progress import Progress
from gridloop.solver.stepping.threads import thread_pool, worker_count

_FRESH_RUNS = 32  # at least, for the value
_MARGIN = 0.02  # of each range, beyond its bounds, so that the search can land on one
_UNMET, _DIVERGED = 1e120, 1e140  # scores above those of any candidate that does better
_FLATTERED = 3  # the factor by which fresh runs may be worse, before that is said
_FLAT = "All candidates gave the same value, so these parameters do not act on the metric."
_NAME = "tuned"

Judge = Callable[[Sequence[Values], range], Outcome]


def tune(
    d: Diagram | Builder,
    params: Mapping[Any, tuple[float, float]],
    metric: Any,
    steps: int,
    *,
    runs: int = 1,
    seed: int = 0,
    vary: Mapping[Any, Any] | None = None,
    require: Sequence[tuple[Any, float]] = (),
    budget: int = 2000,
    workers: int | None = None,
    executor: Any = None,
) -> Tuning:
    """Find the parameters with the least mean of the metric, by differential evolution.

    Args:
        d: A diagram, or a function that takes names in `params` or `vary` as keywords.
        params: The bounds of each address, such as {"*/pi.kp": (0, 5)}. All that a pattern or a
            tuple names get the same value.
        runs: Of each candidate. All candidates have the same noise, and the same draws of `vary`.
        require: Pairs of a metric and its largest allowed mean.
        budget: The most candidates to try.
        workers, executor: As for `ablate`. The result does not depend on them.
    """
    steps, runs, budget = map(checks.count, ("steps", "runs", "budget"), (steps, runs, budget))
    if executor is not None and workers is not None:
        raise ValueError("Give workers or executor, not both: an executor has its own workers.")
    seed, space, varied = checks.index("seed", seed), Space(d, params), draws.checked(vary)
    metrics, limits = _metrics(metric, require)
    builder = None if isinstance(d, Diagram) else d
    keywords = first_keywords(builder, varied, seed) if builder else {}
    usual = space.bind(keywords)
    inside = {k: v for k, v in space.shown(np.full(space.size, 0.5)).items() if space.needs(k)}
    builders: Any = {_NAME: functools.partial(builder, **inside)} if builder else {}
    setup = Setup({_NAME: usual}, metrics, _NAME, steps, seed, "compiled", WIDTH, varied, builders)
    trial = Trial(setup)
    require_varied([trial], runs + max(runs, _FRESH_RUNS), space.values(space.start))
    variant = trial.variants[_NAME]
    variant.variation.require_free(space.shown(space.start), "tuned")
    for corner in space.corners():
        variant.netlists([0], [corner])
    runs, fresh = (1, 1) if variant.exact else (runs, max(runs, _FRESH_RUNS))

    with _judging(trial, workers, executor, (budget * runs + fresh) * steps) as judge:
        points, means, scores = _search(space, judge, range(runs), limits, budget, seed)
        if scores[best := int(scores.argmin())] >= _DIVERGED:
            raise ValueError(
                f"None of the {len(points)} candidates gave a finite value: their runs diverged, "
                "or the metric was infinite. Choose other bounds, or run more steps."
            )
        found = space.values(points[best])
        again = judge([found], range(runs, runs + fresh))
    estimates = [
        Estimate(again.values[name], variant.axes[name].range, exact=variant.exact)
        for name in metrics
    ]
    flat = len(points) > 1 and (means == means[0]).all()
    notes = [_FLAT] if flat else space.on_bounds(points[best])
    notes += _unmet(limits, means[best, 1:], estimates[1:])
    if lost := int(again.diverged.sum()):
        notes.append(f"{lost} of {fresh} fresh runs diverged at the optimum. Tune on more runs.")
    elif (seen := means[best, 0]) > 0 and estimates[0].mean > _FLATTERED * seen:
        notes.append(
            f"The optimum has a mean of {seen:.3g} on its own {runs} runs, but of "
            f"{estimates[0].mean:.3g} on fresh ones. Tune on more runs."
        )
    warn([*notes, *again.cautions])
    named = {key: value for key, value in found.items() if is_keyword(key)}
    defaults = {key: value for key, value in keywords.items() if space.needs(key)}
    diagram = variant.variation.built(defaults | named) if builder else usual
    diagram = diagram.with_params({key: found[key] for key in found.keys() - named.keys()})
    table = space.table(points) | dict(zip(metrics, means.T, strict=True))
    return Tuning(
        space.shown(points[best]),
        diagram,
        estimates[0],
        notes,
        table,
        scores < _UNMET,
        space.logarithmic,
    )


def _metrics(metric: Any, require: Any) -> tuple[Any, Array]:
    pairs: Any = list(require) if isinstance(require, list | tuple) else [None]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError("require must list pairs, such as [(Overshoot('plant.y', 1), 0.1)]")
    named = {"value": metric} | {f"require {i + 1}": pair[0] for i, pair in enumerate(pairs)}
    limits = [checks.number("A limit in require", limit) for _, limit in pairs]
    return checked_metrics(named), np.array(limits)


@contextlib.contextmanager
def _judging(trial: Trial, workers: int | None, executor: Any, total: int) -> Iterator[Judge]:
    """A function that runs each candidate on the same runs."""
    threads = 1 if trial.calls_python else worker_count(workers)
    cluster = None if executor is None else remote.as_executor(executor)
    packed = remote.pack(trial) if cluster else b""
    with Progress(total) as progress, thread_pool(threads) as (pool, stop):

        def judge(candidates: Sequence[Values], runs: range) -> Outcome:
            cases = [(run, candidate) for candidate in candidates for run in runs]
            size = WIDTH * max(1, len(cases) // (WIDTH * 16))
            jobs = [cases[first : first + size] for first in range(0, len(cases), size)]
            futures = [
                cluster.submit(remote.try_packed, packed, job)
                if cluster
                else pool.submit(trial.try_cases, job, stop, progress.add)
                for job in jobs
            ]
            try:
                while wait(futures, 0.1).not_done:  # a plain wait ignores Ctrl-C on Windows
                    pass
            finally:
                for future in futures:
                    future.cancel()
            progress.add(len(cases) * trial.setup.steps * bool(cluster))
            return joined([future.result() for future in futures])

        yield judge


def _search(
    space: Space, judge: Judge, runs: range, limits: Array, budget: int, seed: int
) -> tuple[Array, Array, Array]:
    """Each candidate's point in the unit cube, the means of its metrics, and its score."""
    from scipy.optimize import differential_evolution
    from scipy.stats import qmc

    tried: list[tuple[Array, Array, Array]] = []

    def scores(columns: Array) -> Array:
        points = np.clip(columns.T, 0, 1)
        outcome = judge([space.values(point) for point in points], runs)
        tried.append((points, *_scored(outcome, len(points), limits)))
        return tried[-1][2]

    def has_converged(intermediate_result: Any) -> bool:
        points, energies = intermediate_result.population, intermediate_result.population_energies
        level = np.ptp(energies) <= 1e-12 * abs(energies[0]) and len(tried) > 10
        return bool(energies[0] < _UNMET and (level or np.ptp(points, axis=0).max() < 1e-7))

    # Whole vectors of candidates, and at least a few generations.
    size = min(WIDTH * max(2, -(-4 * space.size // WIDTH)), max(budget // 6, min(budget, 5)))
    size -= size % WIDTH * (size > WIDTH)
    rng = np.random.default_rng(seed)
    first = qmc.LatinHypercube(space.size, seed=rng).random(size)
    first[0] = space.start
    try:
        if budget < 2 * size:
            scores(first.T)
        else:
            differential_evolution(
                scores, [(-_MARGIN, 1 + _MARGIN)] * space.size, init=first, seed=rng,
                maxiter=budget // size - 1, mutation=(0.4, 0.9), recombination=0.9, tol=0, atol=-1,
                callback=has_converged, polish=False, vectorized=True, updating="deferred",
            )  # fmt: skip
    except RuntimeError as error:  # SciPy takes these for a fault in the function's form
        if type(error) is RuntimeError and isinstance(
            own := error.__cause__, TypeError | ValueError
        ):
            raise own from own.__cause__
        raise
    points, means, found = map(np.concatenate, zip(*tried, strict=True))
    return points, means, found


@np.errstate(all="ignore")
def _scored(outcome: Outcome, count: int, limits: Array) -> tuple[Array, Array]:
    """Candidates that meet all limits rank by the metric, and the others by how far they miss."""
    for name, values in outcome.values.items():
        if values.size != len(values):
            raise ValueError(
                f"tune needs one number for each run, but the metric for {name!r} has several. "
                "Leave out its `per`."
            )
    means = np.array([v.reshape(count, -1).mean(axis=1) for v in outcome.values.values()]).T
    excess = np.maximum(means[:, 1:] - limits, 0) / np.where(limits, abs(limits), 1)
    missed = np.fmin(excess.sum(axis=1), 1e10)
    scores = np.where(missed > 0, _UNMET * (1 + missed), np.clip(means[:, 0], -1e100, 1e100))
    # A run that lasts longer before it diverges shows the way to those that do not.
    lasted = outcome.lasted.reshape(count, -1).mean(axis=1)
    return means, np.where(np.isfinite(means[:, 0]), scores, _DIVERGED * (3 - lasted))


def _unmet(limits: Array, means: Array, fresh: list[Estimate]) -> list[str]:
    notes = []
    for i, (limit, mean, again) in enumerate(zip(limits, means, fresh, strict=True), 1):
        if not mean <= limit:
            notes.append(
                f"No candidate met all of require. The closest has {mean:.4g} for its metric {i}, "
                f"where the limit is {limit:g}. Widen the bounds, or raise the limit."
            )
        elif again > float(limit):
            notes.append(
                f"On fresh noise, metric {i} of require is {again}, above its limit of {limit:g}. "
                "Tune on more runs."
            )
    return notes
