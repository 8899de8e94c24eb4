"""Comparing variants of a diagram on the same noise."""

import contextlib
import functools
import inspect
import itertools
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.diagrams import Diagram
from gridloop.diagrams.description import plain, same
from gridloop.diagrams.edits import values_at
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.metrics.metric import Custom, Metric
from gridloop.experiments.reporting.report import Report
from gridloop.experiments.reporting.sweep import Sweep
from gridloop.experiments.running.runner import Plan, run_trials
from gridloop.experiments.running.trial import Trial, require_varied
from gridloop.experiments.running.variant import Metrics, Setup, naming
from gridloop.experiments.varying import draws
from gridloop.experiments.varying.draws import Vary
from gridloop.experiments.varying.variation import Builder, first_keywords, is_keyword, takes
from gridloop.formats.atomic import FilePath
from gridloop.solver.errors import warn

# The variants at one point, and for each that is a function, that function of the drawn keywords.
Point: TypeAlias = tuple[dict[str, Diagram], dict[str, Builder]]


def ablate(
    variants: Mapping[str, Diagram | Builder] | Diagram | Builder,
    metrics: Metrics,
    steps: int,
    *,
    runs: int = 100,
    seed: int = 0,
    baseline: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    out: FilePath | None = None,
    engine: Literal["compiled", "python"] = "compiled",
    precision: float | None = None,
    vary: Mapping[Any, Any] | None = None,
) -> Report:
    """Run every variant on the same noise, run by run, and compare their metrics.

    Args:
        baseline: The variant that the others are compared with, by default the first.
        workers: Threads to use, by default one a core. Results do not depend on it.
        executor: A Dask client or a `concurrent.futures` executor, in place of the threads.
        out: A folder that keeps each finished batch. The same call then resumes from it.
        precision: Stop before `runs`, once every interval's half-width is within this share of
            its mean.
        vary: Parameters to draw afresh for each run, such as {"rotor.denominator": Around(0.25)}.
            A key may be a keyword of a variant that is a function.
    """
    plan = Plan.of(steps, runs, engine, workers, executor, precision, out)
    seed, varied = checks.index("seed", seed), draws.checked(vary)
    points = _points(variants, [{}], varied, seed) if varied else [(_named(variants), {})]
    return _run(points, metrics, steps, seed, baseline, out, engine, plan, varied)[0]


def sweep(
    variants: Mapping[str, Diagram | Builder] | Diagram | Builder,
    params: Mapping[Any, Iterable[Any]],
    metrics: Metrics,
    steps: int,
    *,
    runs: int = 100,
    seed: int = 0,
    baseline: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    out: FilePath | None = None,
    engine: Literal["compiled", "python"] = "compiled",
    precision: float | None = None,
    vary: Mapping[Any, Any] | None = None,
) -> Sweep:
    """An ablation at every combination of the values in `params`, all on the same noise.

    `params` is such as {"channel.ebn0_db": [0, 2, 4]}. A tuple of addresses as a key gives them
    all the same value. A variant that lacks a parameter runs unchanged.

    A variant may be a function that takes swept names as keywords and returns a diagram, so that
    gains are designed again at each point. With a `precision`, each point stops by itself.
    """
    plan = Plan.of(steps, runs, engine, workers, executor, precision, out)
    keys = list(draws.keyed("params", params, "{'channel.ebn0_db': [0, 2, 4]}"))
    seed, varied = checks.index("seed", seed), draws.checked(vary)
    grid = [_listed(key, values) for key, values in params.items()]
    settings = [
        {address: value for key, value in zip(keys, point, strict=True) for address in key}
        for point in itertools.product(*grid)
    ]
    points = _points(variants, settings, varied, seed)
    reports = _run(points, metrics, steps, seed, baseline, out, engine, plan, varied, settings[0])
    _warn_if_flat(keys, grid, reports)
    return Sweep(
        {_label(key): _distinct(values) for key, values in zip(keys, grid, strict=True)}, reports
    )


def leave_one_out(d: Diagram, *groups: str | Sequence[str]) -> dict[str, Diagram]:
    """The variant "full", and one without each block, or without each list of blocks."""
    if not groups:
        raise ValueError("Name what to leave out: leave_one_out(d, 'link', ['encoder', 'decoder'])")
    listed = [list(map(str, g)) if isinstance(g, list | tuple) else [str(g)] for g in groups]
    return {"full": d} | {f"without {', '.join(names)}": d.without(*names) for names in listed}


def retuned(
    variants: Mapping[str, Diagram], params: Mapping[str, Any], taken: Collection[Any] = ()
) -> dict[str, Diagram]:
    """Each variant with those of the parameters that it has. Each must be in some variant.

    `taken` holds the pairs of a variant and a parameter that it was already built with.
    """
    kept: dict[str, dict[str, Any]] = {name: {} for name in variants}
    for address, value in params.items():
        errors: list[ValueError] = []
        for name, d in variants.items():
            if (name, address) in taken:
                continue
            try:
                d.with_params({address: value})
            except ValueError as error:  # a bad value may be valid together with the others
                if isinstance(error, UnknownName) or "." not in str(address):
                    errors.append(error)
                    continue
            kept[name][address] = value
        if len(errors) == len(variants):
            raise errors[0]
    changed = {}
    for name, d in variants.items():
        with naming(f"Variant {name!r}"):
            changed[name] = d.with_params(kept[name])
    return changed


def _points(variants: Any, settings: list[dict[str, Any]], vary: Vary, seed: int) -> list[Point]:
    if callable(variants):
        variants = {getattr(variants, "__name__", "variant").strip("<>"): variants}
    points = [dict(variants) if isinstance(variants, Mapping) else variants for _ in settings]
    taken, functions = set(), {}
    for name, function in variants.items() if isinstance(variants, Mapping) else ():
        if callable(function):
            for point, params in zip(points, settings, strict=True):
                first = first_keywords(_given(function, params), vary, seed)
                point[name], keywords = _built(name, function, params | first)
            built = [_named({name: point[name]})[name] for point in points]
            taken |= {(name, key) for key in keywords if not _is_ignored(key, built)}
            functions[name] = function
    return [
        (
            retuned(_named(point), params, taken),
            {name: _Rebuilder(name, f, params, taken) for name, f in functions.items() if vary},
        )
        for point, params in zip(points, settings, strict=True)
    ]


class _Rebuilder:
    """A variant that is a function, at one point, as a function of the keywords that are drawn."""

    def __init__(self, name: str, function: Builder, params: dict[str, Any], taken: Any) -> None:
        self.name, self.function, self.params = name, function, params
        self.left = {key: value for key, value in params.items() if (name, key) not in taken}
        self.__signature__ = inspect.signature(_given(function, params))

    def __call__(self, **drawn: Any) -> Diagram:
        d, _ = _built(self.name, self.function, self.params | drawn)
        return d.with_params({k: v for k, v in self.left.items() if values_at(d._structure, k)})


def _given(function: Builder, params: dict[str, Any]) -> Builder:
    """With the swept values as its defaults."""
    own = {k: v for k, v in params.items() if is_keyword(k) and takes(function, k)}
    return functools.partial(function, **own)


def _built(name: str, function: Builder, params: dict[str, Any]) -> tuple[Diagram, list[str]]:
    """The diagram, and the keywords that the function took."""
    signature = inspect.signature(function)
    anything = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    keywords = {n: v for n, v in params.items() if anything or n in signature.parameters}
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise ValueError(
            f"Variant {name!r} is {error}, and the swept names are {list(params)}. Name "
            "its arguments in params. A key ('link.delivery', 'delivery') sets both."
        ) from None
    names = {key: value for key, value in keywords.items() if "." not in str(key)}
    with naming(f"Variant {name!r} at {keywords}"):
        # It may pass its **keywords on to a function that refuses addresses.
        with contextlib.suppress(*[TypeError] * (len(names) < len(keywords))):
            return function(**keywords), list(keywords)
        return function(**names), list(names)


def _is_ignored(address: str, built: list[Diagram]) -> bool:
    """Whether a function of **keywords left a parameter alike at all points, so it must be set."""
    values = [plain(values_at(d._structure, address)) for d in built]
    return bool(values[0]) and all(same(values[0], other) for other in values)


def _warn_if_flat(
    keys: list[tuple[str, ...]], grid: list[list[Any]], reports: list[Report]
) -> None:
    """A function of **keywords swallows a misspelt name."""
    places = np.arange(len(reports)).reshape([len(values) for values in grid])
    for axis, (key, values) in enumerate(zip(keys, grid, strict=True)):
        firsts = np.broadcast_to(places.take([0], axis), places.shape).flat
        varies = not all(same(plain(values[0]), plain(value)) for value in values)
        if varies and all(
            r._repeats(reports[i])
            for r, i in zip(reports, firsts, strict=True)
            if r is not reports[i]
        ):
            warn([
                f"Sweeping {_label(key)} changes no block and no result. Check its spelling, and "
                "that a variant uses it."
            ])  # fmt: skip


def _run(
    points: list[Point],
    metrics: Metrics,
    steps: int,
    seed: int,
    baseline: str | None,
    out: FilePath | None,
    engine: str,
    plan: Plan,
    vary: Vary,
    swept: Iterable[str] = (),
) -> list[Report]:
    steps, metrics, first = int(steps), checked_metrics(metrics), points[0][0]
    baseline = next(iter(first)) if baseline is None else baseline
    checks.choice("baseline", baseline, first)
    together = min(plan.runs, plan.size * plan.batches)
    setups = (
        Setup(variants, metrics, baseline, steps, seed, engine, together, vary, builders)
        for variants, builders in points
    )
    turn = threading.Lock()
    trials = [Trial(setup, turn) for setup in setups]
    if vary:
        require_varied(trials, plan.runs)
        for variant in trials[0].variants.values():
            variant.variation.require_free(swept, "swept")
    return list(map(Report._of, trials, run_trials(trials, plan, out)))


def _named(variants: Any) -> dict[str, Diagram]:
    if isinstance(variants, Diagram):
        variants = {variants.name: variants}
    if not isinstance(variants, Mapping) or not variants:
        raise ValueError("variants must be a dict of diagrams, such as {'coded': d, 'uncoded': e}")
    for name, d in variants.items():
        if not isinstance(d, Diagram):
            hint = " Only sweep and vary call a function." * callable(d)
            raise ValueError(f"Variant {name!r} must be a Diagram, not a {type(d).__name__}.{hint}")
    # Copies, so that a report still draws what was run if the user goes on adding blocks.
    return {checks.text("A variant's name", name): d.without() for name, d in variants.items()}


def checked_metrics(metrics: Metrics) -> Metrics:
    if not isinstance(metrics, Mapping) or not metrics:
        raise ValueError("metrics must be a dict such as {'mse': MSE('plant.x', 'filter.x')}")
    for name, metric in metrics.items():
        if not isinstance(metric, Metric | Custom):
            raise ValueError(
                f"Metric {name!r} must be a metric such as MSE('plant.x', 'filter.x'). "
                "For a function of your own, use Custom(function, 'plant.x')."
            )
    return {checks.text("A metric's name", name): metric for name, metric in metrics.items()}


def _listed(key: Any, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise ValueError(f"params[{key!r}] must list at least one value, not {values!r}")
    return listed


def _label(tied: tuple[str, ...]) -> str:
    return " and ".join(tied) if len(tied) < 3 else f"{tied[0]} and {len(tied) - 1} more"


def _distinct(values: list[Any]) -> list[Any]:
    """Those that leave only their name, as functions do, are numbered if they share it."""
    names = [name if isinstance(name, str) else None for name in plain(values)]
    return [
        f"{name} {i}" if name and name is not value and names.count(name) > 1 else plain(value)
        for i, (name, value) in enumerate(zip(names, values, strict=True))
    ]
