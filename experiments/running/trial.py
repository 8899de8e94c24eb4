"""A set of variants made ready to run with their metrics, a batch of runs at a time."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridloop.checks import Array
from gridloop.diagrams import Diagram, WiringError
from gridloop.diagrams.description import describe
from gridloop.experiments.metrics.estimate import Moments
from gridloop.experiments.metrics.metric import Axis, Custom, Metric
from gridloop.solver.compiling.reach import Reach
from gridloop.solver.errors import DivergenceError, SimulationError
from gridloop.solver.planning.recent import netlist_of
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.machine import Machine
from gridloop.solver.stepping.tape import Tape
from gridloop.solver.stepping.threads import Stopped

Metrics: TypeAlias = Mapping[str, Metric | Custom]
# By variant: "diverged" flags each run; "values" has each metric's value for each run; "curves"
# has the moments of each per-step metric, and of its difference from the baseline; "signs" has
# each run's `Metric.signs`; "cautions" says what makes them doubtful.
Batch: TypeAlias = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Setup:
    """All that a worker needs to be told."""

    variants: Mapping[str, Diagram]
    metrics: Metrics
    baseline: str
    steps: int
    seed: int
    engine: str
    together: int  # the runs that one machine will be given at a time


class Outcome(NamedTuple):
    diverged: Array
    values: dict[str, Array]  # of each metric, with NaN for a run that diverged
    signs: dict[str, Array]  # likewise, what shows how far each can be trusted
    cautions: list[str]


class Variant:
    def __init__(self, d: Diagram, setup: Setup) -> None:
        self.setup = setup
        netlist = netlist_of(d)
        self.blocks = describe(netlist)
        self.watchers: dict[str, Any] = {}
        self.axes: dict[str, Axis] = {}
        self.recorded = {}
        for name, metric in setup.metrics.items():
            with naming(f"Metric {name!r}"):
                if isinstance(metric, Custom):
                    self.recorded.update({port: netlist.find(port) for port in metric.ports})
                    self.axes[name] = Axis()
                else:
                    netlist.attach(_path(name), metric._lasting(setup.steps), metric._addresses())
                    self.watchers[name] = netlist.bindings[_path(name)].block
                    self.axes[name] = self.watchers[name]._axis()
        self.engine = prepare(netlist, setup.engine, setup.steps, setup.together, setup.seed)
        self.program = self.engine.program
        # Python may draw from a generator of its own, which nothing here would see.
        own = any(not call.kernel.code.reach.library for call in self.program.calls)
        hidden = own and self.engine.calls_python
        self.exact = not (
            hidden or self.program.is_random or any(map(_draws, setup.metrics.values()))
        )

    def run(self, runs: range, advanced: Callable[[int], None], turn: Any) -> Outcome:
        layout = self.program.layout
        traces = {address: layout.signals[port] for address, port in self.recorded.items()}
        totals = {
            (name, kept): layout.slots[_path(name)][kept]
            for name, kept in itertools.product(self.watchers, ("total", "signs"))
        }
        tape = Tape(runs, self.setup.steps, traces, totals)
        diverged = np.zeros(len(runs), bool)
        machine = Machine(self.engine, self.setup.seed, tape)
        with turn if self.engine.calls_python else contextlib.nullcontext():
            for event in machine.run(runs):
                if isinstance(event, DivergenceError):
                    diverged[event.run - runs.start] = True
                else:
                    advanced(event)
        values, signs = {}, {}
        for name, metric in self.setup.metrics.items():
            if isinstance(metric, Custom):
                with turn:
                    values[name] = _custom_values(name, metric, tape, diverged)
            else:
                tape.arrays[name, "total"][diverged] = np.nan
                values[name] = self.watchers[name]._values(tape.arrays[name, "total"])
                signs[name] = tape.arrays[name, "signs"]
        return Outcome(diverged, values, signs, machine.cautions())


class Trial:
    """Nothing in it changes during a run, so threads can share one.

    Users' Python may hold a solver or a cache, so threads enter it one at a time, by the lock
    `turn`. Trials that share such code must share the lock.
    """

    def __init__(self, setup: Setup, turn: Any = None) -> None:
        self.setup, self._turn = setup, turn or threading.Lock()
        self.variants = {}
        for name, d in setup.variants.items():
            with naming(f"Variant {name!r}"):
                self.variants[name] = Variant(d, setup)
        self.in_lanes = any(variant.program.layout.lanes for variant in self.variants.values())
        self.calls_python = any(variant.engine.calls_python for variant in self.variants.values())

    def run(
        self,
        batches: Sequence[range],
        stop: threading.Event | None = None,
        progress: Callable[[int], None] = lambda steps: None,
    ) -> list[Batch]:
        """Consecutive batches are run as one, so that they fill the lanes."""

        def advanced(steps: int) -> None:
            if stop and stop.is_set():
                raise Stopped
            progress(steps)

        outcomes, runs = {}, range(batches[0].start, batches[-1].stop)
        for name, variant in self.variants.items():
            with naming(f"Variant {name!r}"):
                outcomes[name] = variant.run(runs, advanced, self._turn)
        return [
            self._batch(outcomes, slice(b.start - runs.start, b.stop - runs.start)) for b in batches
        ]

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
                "signs": cut(outcome.signs),
                "values": {m: value for m, value in values.items() if m not in curves},
                "curves": {m: [Moments.of(s) for s in pair] for m, pair in samples.items()},
            }
        return batch


def stacked(parts: list[Array]) -> Array:
    """Rows end to end. Runs that diverged cannot tell a custom metric's size, so they widen."""
    shapes = {part.shape[1:] for part in parts if not np.isnan(part).all()}
    if len(shapes) > 1:
        raise ValueError("it must give the same number of values for every run")
    shape = shapes.pop() if shapes else max(part.shape[1:] for part in parts)
    return np.concatenate(
        [p if p.shape[1:] == shape else np.full((len(p), *shape), np.nan) for p in parts]
    )


@contextlib.contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say which variant or metric an error is about."""
    try:
        yield
    except SimulationError as error:
        error.args = (f"{subject}: {error}",)
        raise
    except ValueError as error:
        kind = WiringError if isinstance(error, WiringError) else ValueError
        raise kind(f"{subject}: {error}") from error


def _draws(metric: Metric | Custom) -> bool:
    return isinstance(metric, Custom) and Reach().follow(metric.function).random


def _path(metric: str) -> str:
    return f"metric.{metric}"  # no block's name has a dot


def _custom_values(name: str, metric: Custom, tape: Tape, diverged: Array) -> Array:
    rows = []
    for row, run in enumerate(tape.runs):
        arrays = (tape.arrays[port][row].copy() for port in metric.ports)
        try:
            rows.append(np.full(1, np.nan) if diverged[row] else metric._value(*arrays)[None])
        except Exception as error:
            message = f"Metric {name!r} failed on run {run}: {type(error).__name__}: {error}"
            raise SimulationError(message, _path(name), tape.steps, run) from error
    with naming(f"Metric {name!r}"):
        return stacked(rows)
