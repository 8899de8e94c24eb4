"""One variant made ready to run with its metrics."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridloop.blocks.declaring.outline import outline
from gridloop.checks import Array
from gridloop.diagrams import Diagram, WiringError
from gridloop.diagrams.addresses import by_block, changed
from gridloop.diagrams.description import describe
from gridloop.diagrams.netlist import Netlist
from gridloop.experiments.metrics.metric import Axis, Custom, Metric
from gridloop.experiments.varying.draws import Vary
from gridloop.experiments.varying.variation import Builder, Values, Variation, is_keyword, listed
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.compiling.reach import Reach
from gridloop.solver.errors import SimulationError
from gridloop.solver.planning.recent import netlist_of
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.engines import Engine
from gridloop.solver.stepping.fleet import engines_for
from gridloop.solver.stepping.machine import Lost, Machine
from gridloop.solver.stepping.tape import Tape

Metrics: TypeAlias = Mapping[str, Metric | Custom]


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
    vary: Vary = field(default_factory=dict)
    builders: Mapping[str, Builder] = field(default_factory=dict)  # of variants that are functions


class Outcome(NamedTuple):
    diverged: Array
    values: dict[str, Array]  # of each metric, with NaN for a run that diverged
    signs: dict[str, Array]  # likewise, what shows how far each can be trusted
    cautions: list[str]
    lasted: Array  # the share of its steps that each run took
    drawn: dict[str, Array]


class Variant:
    def __init__(self, name: str, setup: Setup) -> None:
        self.setup, d = setup, setup.variants[name]
        self.variation = Variation(setup.vary, d, setup.builders.get(name), setup.seed)
        self._netlist = netlist = netlist_of(d)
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
            hidden
            or self.variation.draws
            or self.program.is_random
            or any(map(_draws, setup.metrics.values()))
        )

    def run(self, runs: range, advanced: Callable[[int], None], turn: Any) -> Outcome:
        if self.variation.draws:
            return self.run_cases(runs, [{}] * len(runs), advanced, turn, False)
        if not self.exact:
            return self._outcome(self.engine, runs, (), advanced, turn, False)
        first = self._outcome(self.engine, runs[:1], (), advanced, turn, False)
        advanced((len(runs) - 1) * self.setup.steps)
        return joined([first], [0] * len(runs))  # with nothing random, all runs are that one

    def run_cases(
        self, runs: Sequence[int], given: Sequence[Values], advanced: Any, turn: Any, patient: bool
    ) -> Outcome:
        """Each run has its own draws, over the values that it is given."""
        setup, outcomes, order = self.setup, [], []
        for first in range(0, len(runs), WIDTH):
            own = runs[first : first + WIDTH]
            with turn:
                values, netlists = self.netlists(own, given[first : first + WIDTH])
                engines = list(engines_for(self.engine, netlists, setup.engine, setup.steps))
            for places, engine in engines:
                numbers = [own[i] for i in places]
                try:
                    outcome = self._outcome(
                        engine, range(len(places)), numbers, advanced, turn, patient
                    )
                except SimulationError as error:
                    if numbers.count(error.run) == 1:
                        drawn = values[places[numbers.index(error.run)]]
                        error.args = (f"{error} That run has {listed(drawn)}.",)
                    raise
                names = () if given[0] else values[0]
                outcome.drawn.update(
                    {n: np.array([values[i].get(n, np.nan) for i in places]) for n in names}
                )
                outcomes.append(outcome)
                order += [first + i for i in places]
        return joined(outcomes, np.argsort(order))

    def netlists(
        self, runs: Sequence[int], given: Sequence[Values]
    ) -> tuple[list[Values], list[Netlist]]:
        cases, netlists = self.variation.values(runs, given), []
        for run, (values, d) in zip(runs, cases, strict=True):
            try:
                netlists.append(self._netlist_for(d, values))
            except ValueError as error:
                raise ValueError(f"Run {run} has {listed(values)}. {error}") from error
        return [values for values, _ in cases], netlists

    def _netlist_for(self, d: Any, values: Values) -> Netlist:
        usual = self._netlist if d is self.variation.diagram else self._watched(netlist_of(d))
        settings = {address: value for address, value in values.items() if not is_keyword(address)}
        blocks = {
            path: changed(usual.nodes[path].block, changes, path)
            for path, changes in by_block(settings).items()
        }
        netlist = usual.rebound(blocks) or self._watched(netlist_of(d.with_params(settings)))
        _require_alike(self._netlist, netlist, blocks)
        return netlist

    def _watched(self, netlist: Netlist) -> Netlist:
        for name in self.watchers:
            metric: Any = self.setup.metrics[name]
            with naming(f"Metric {name!r}"):
                netlist.attach(
                    _path(name), self._netlist.nodes[_path(name)].block, metric._addresses()
                )
        return netlist

    def _outcome(
        self,
        engine: Engine,
        runs: range,
        numbers: Sequence[int],
        advanced: Any,
        turn: Any,
        patient: bool,
    ) -> Outcome:
        layout, steps = engine.program.layout, self.setup.steps
        traces = {port: layout.signals[layout.netlist.find(port)] for port in self.recorded}
        totals = {
            (name, kept): layout.slots[_path(name)][kept]
            for name, kept in itertools.product(self.watchers, ("total", "signs"))
        }
        tape = Tape(runs, steps, traces, totals)
        diverged, lasted = np.zeros(len(runs), bool), np.ones(len(runs))
        machine = Machine(engine, self.setup.seed, tape, numbers=numbers)
        with turn if engine.calls_python else contextlib.nullcontext():
            for event in machine.run(runs, patient):
                if isinstance(event, Lost):
                    row = event.row - runs.start
                    diverged[row], lasted[row] = True, event.error.step / steps
                else:
                    advanced(event)
        values, signs = {}, {}
        for name, metric in self.setup.metrics.items():
            if isinstance(metric, Custom):
                with turn:
                    values[name] = _custom_values(name, metric, tape, numbers or runs, diverged)
            else:
                tape.arrays[name, "total"][diverged] = np.nan
                values[name] = self.watchers[name]._values(tape.arrays[name, "total"])
                signs[name] = tape.arrays[name, "signs"]
        return Outcome(diverged, values, signs, machine.cautions(), lasted, {})


def joined(outcomes: Sequence[Outcome], order: Any = slice(None)) -> Outcome:
    def each(tables: Any) -> dict[str, Array]:
        return {name: stacked([table[name] for table in tables])[order] for name in tables[0]}

    diverged, values, signs, cautions, lasted, drawn = zip(*outcomes, strict=True)
    flags, shares = (np.concatenate(parts)[order] for parts in (diverged, lasted))
    # Those of the first runs will do, since the others differ only in their numbers.
    return Outcome(
        flags, each(values), each(signs), next(filter(None, cautions), []), shares, each(drawn)
    )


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


def _require_alike(usual: Netlist, netlist: Netlist, paths: Iterable[str]) -> None:
    remedy = "Only numbers that change no size and no type can differ from run to run. Use sweep."
    for port, signal in netlist.types.items() if netlist.types is not usual.types else ():
        was = usual.types.get(port, signal)
        if (type(was), getattr(was, "shape", 0)) != (type(signal), getattr(signal, "shape", 0)):
            raise ValueError(f"That makes {port} {signal}, in place of {was}. {remedy}")
    for path in paths:
        old, new = usual.bindings.get(path), netlist.bindings[path]
        if old and old.form != new.form:
            for name in outline(new.block).parameters:
                a, b = vars(old.block).get(name, 0), vars(new.block)[name]
                if getattr(a, "shape", ()) != getattr(b, "shape", ()) or (
                    type(b) is int and a != b
                ):
                    raise ValueError(f"That changes a size in {path!r}, by its {name}. {remedy}")


def _draws(metric: Metric | Custom) -> bool:
    return isinstance(metric, Custom) and Reach().follow(metric.function).random


def _path(metric: str) -> str:
    return f"metric.{metric}"  # no block's name has a dot


def _custom_values(
    name: str, metric: Custom, tape: Tape, runs: Sequence[int], diverged: Array
) -> Array:
    rows = []
    for row, run in enumerate(runs):
        arrays = (tape.arrays[port][row].copy() for port in metric.ports)
        try:
            rows.append(np.full(1, np.nan) if diverged[row] else metric._value(*arrays)[None])
        except Exception as error:
            message = f"Metric {name!r} failed on run {run}: {type(error).__name__}: {error}"
            raise SimulationError(message, _path(name), tape.steps, run) from error
    with naming(f"Metric {name!r}"):
        return stacked(rows)
