"""A set of variants made ready to run with their metrics, a batch of runs at a time."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from gridloop.checks import Array
from gridloop.experiments.metrics.estimate import Moments
from gridloop.experiments.running.variant import Outcome, Setup, Variant, naming
from gridloop.experiments.varying.variation import Values
from gridloop.solver.errors import warn
from gridloop.solver.stepping.threads import Stopped

# By variant: "diverged" flags each run; "values" has each metric's value for each run; "curves"
# has the moments of each per-step metric, and of its difference from the baseline; "signs" has
# each run's `Metric.signs`; "cautions" says what makes them doubtful.
Batch: TypeAlias = dict[str, dict[str, Any]]


class Trial:
    """Nothing in it changes during a run, so threads can share one.

    Users' Python may hold a solver or a cache, so threads enter it one at a time, by the lock
    `turn`. Trials that share such code must share the lock.
    """

    def __init__(self, setup: Setup, turn: Any = None) -> None:
        self.setup, self._turn = setup, turn or threading.Lock()
        self.variants = {}
        for name in setup.variants:
            with naming(f"Variant {name!r}"):
                self.variants[name] = Variant(name, setup)
        self.in_lanes = any(variant.program.layout.lanes for variant in self.variants.values())
        self.calls_python = any(variant.engine.calls_python for variant in self.variants.values())

    def run(
        self,
        batches: Sequence[range],
        stop: threading.Event | None = None,
        progress: Callable[[int], None] = lambda steps: None,
    ) -> list[Batch]:
        """Consecutive batches are run as one, so that they fill the lanes."""

        advanced = _heeding(stop, progress)
        outcomes, runs = {}, range(batches[0].start, batches[-1].stop)
        for name, variant in self.variants.items():
            with naming(f"Variant {name!r}"):
                outcomes[name] = variant.run(runs, advanced, self._turn)
        return [
            self._batch(outcomes, slice(b.start - runs.start, b.stop - runs.start)) for b in batches
        ]

    def try_cases(
        self,
        cases: Sequence[tuple[int, Values]],
        stop: threading.Event | None = None,
        progress: Callable[[int], None] = lambda steps: None,
    ) -> Outcome:
        """Of its one variant, each a run with these values. One that stalls has diverged."""
        (variant,), (runs, given) = self.variants.values(), zip(*cases, strict=True)
        return variant.run_cases(runs, given, _heeding(stop, progress), self._turn, True)

    def _batch(self, outcomes: dict[str, Outcome], rows: slice) -> Batch:
        def cut(arrays: dict[str, Array]) -> dict[str, Array]:
            return {metric: array[rows] for metric, array in arrays.items()}

        baseline = cut(outcomes[self.setup.baseline].values)
        batch: Batch = {}
        for name, outcome in outcomes.items():
            values = cut(outcome.values)
            curves = [m for m, axis in self.variants[name].axes.items() if axis.t is not None]
            with np.errstate(all="ignore"):
                samples = {m: (values[m], values[m] - baseline[m]) for m in curves}
            batch[name] = {
                "diverged": outcome.diverged[rows],
                "cautions": outcome.cautions,
                **({"drawn": cut(outcome.drawn)} if outcome.drawn else {}),
                "signs": cut(outcome.signs),
                "values": {m: value for m, value in values.items() if m not in curves},
                "curves": {m: [Moments.of(s) for s in pair] for m, pair in samples.items()},
            }
        return batch


def require_varied(trials: Sequence[Trial], runs: int, tuned: Iterable[str] = ()) -> None:
    """Before the long work: some variant has each address, and takes its extreme draws."""
    idle = [v.variation.idle() for trial in trials for v in trial.variants.values()]
    warn(
        [
            f"{address!r} is 0, so Around does not vary it. Give it a distribution instead."
            for address in sorted(set.intersection(*idle) - set(tuned))
        ]
    )
    for trial in trials:
        variations = [variant.variation for variant in trial.variants.values()]
        for address, error in variations[0].missing.items():
            if all(address in variation.missing for variation in variations):
                raise error
        for name, variant in trial.variants.items():
            with naming(f"Variant {name!r}"):
                extreme = variant.variation.extreme_runs(runs)
                variant.netlists(extreme, [{}] * len(extreme))


def _heeding(stop: threading.Event | None, progress: Callable[[int], None]) -> Any:
    def advanced(steps: int) -> None:
        if stop and stop.is_set():
            raise Stopped
        progress(steps)

    return advanced
