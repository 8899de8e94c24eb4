"""The sample time of each block, as Simulink propagates it, and the diagram's dt."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from gridloop.diagrams import WiringError
from gridloop.diagrams.netlist import steps_in
from gridloop.simulink.network import Network
from gridloop.simulink.reading import Node
from gridloop.simulink.rules.context import Context
from gridloop.simulink.rules.sources import sample_time
from gridloop.simulink.rules.table import CONSTANT, CONTINUOUS, FOLLOWS, SAMPLED, SOURCE

_FREE, _STILL = -1.0, math.inf  # a source that takes its readers' rate, and a constant
_LEAST_STEPS = 1000  # of a run, where gridloop chooses dt
_STATEFUL = {"Derivative", "RateLimiter", "Backlash", "Relay"}  # they follow, but a rate matters


class Rates:
    """`periods` has those blocks that must be told their period."""

    def __init__(self, network: Network, graph: Any, dt: float | None) -> None:
        self.network, self.graph, self.findings = network, graph, network.findings
        self.stop, self.step = self._solver(network.systems[network.root])
        network.timing.stop = self.stop
        self.kinds: dict[Node, str] = {}
        self.stated: dict[Node, float] = {}
        for node in network.blocks:
            self._read(node)
        self.rates = self._propagated()
        sampled = {rate for rate in self.rates.values() if 0 < rate < _STILL}
        self.dt = dt or self.step or self._chosen(sampled)
        self.steps = math.ceil(self.stop / self.dt * (1 - 1e-12)) + 1
        self.periods = {node: period for node in network.blocks if (period := self._period(node))}

    def _solver(self, c: Context) -> tuple[float, float]:
        """The stop time, and the fixed step or 0."""
        c.settings = {"StartTime": "0", "StopTime": "10", "FixedStep": "auto"} | c.settings
        solver = c.settings.get("SolverName") or c.settings.get("Solver", "")
        fixed = solver.startswith("FixedStep") or solver in ("ode14x", "ode1be")
        fixed |= solver in [f"ode{order}" for order in (1, 2, 3, 4, 5, 8)]
        if solver in ("ode1", "ode2", "ode1be"):
            c.note(f"Continuous states are solved exactly, without the error of {solver}")
        try:
            stop, automatic = c.number("StopTime"), c.settings["FixedStep"].strip() == "auto"
            step = c.number("FixedStep") if fixed and not automatic else 0.0
            if c.number("StartTime") or not stop >= 0 or not 0 <= step < math.inf:
                raise ValueError("It must start at time 0, and its stop time and step be positive.")
            if "on" in (c.settings.get(key) for key in ("LoadExternalInput", "LoadInitialState")):
                raise ValueError(
                    "It loads inputs or states. Use From Workspace and initial values."
                )
        except ValueError as error:
            self.findings.refuse(c.node.path, error)
            return 10.0, 0.0
        if stop == 0:
            c.note("Its stop time is 0, so choose the number of steps yourself")
        if stop == math.inf:
            c.note("It never stops, so `steps` is for 10 s")
        return 10.0 if stop == math.inf else stop, step

    def _read(self, node: Node) -> None:
        (c, rule), kind, period = self.network.blocks[node], FOLLOWS, -1.0
        try:
            if callable(rule.timing):
                kind, period = rule.timing(c)
            elif (kind := rule.timing) not in (CONTINUOUS, CONSTANT):
                period = sample_time(c)
            system = node.parent
            while period == -1 and system and system.parent:
                outer = self.network.systems[system]
                if system.get("TreatAsAtomicUnit") == "on" and system.get("SystemSampleTime"):
                    period = sample_time(outer, "SystemSampleTime")
                system = system.parent
            if kind == CONSTANT and c.settings["SampleTime"].strip().lower() != "inf":
                period = sample_time(c)
        except ValueError as error:
            if not c.lacking:
                self.findings.refuse(node.path, error)
        self.kinds[node] = kind
        if kind == CONTINUOUS or (period >= 0 and (period or kind != SAMPLED)):
            self.stated[node] = 0.0 if kind == CONTINUOUS else period
        elif kind == CONSTANT:
            self.stated[node] = _STILL

    def _propagated(self) -> dict[Node, float]:
        """Forwards. What is then still free takes the rate of its readers, and passes that on."""
        free = {n for n, kind in self.kinds.items() if kind in (SOURCE, SAMPLED)}
        rates = {n: self.stated.get(n, _FREE if n in free else _STILL) for n in self.kinds}
        self._spread(rates, self.graph, list(rates), lambda node: node not in self.stated)
        forwards = dict(rates)
        self._spread(rates, self.graph.reverse(False), list(rates), lambda n: forwards[n] == _FREE)
        return rates

    def _spread(
        self,
        rates: dict[Node, float],
        graph: Any,
        pending: list[Node],
        open_: Callable[[Node], bool],
    ) -> None:
        while pending:
            node = pending.pop()
            for reader in filter(open_, graph.successors(node)):
                if (rate := _joint(rates[reader], rates[node])) != rates[reader]:
                    rates[reader] = rate
                    pending.append(reader)

    def _chosen(self, sampled: Iterable[float]) -> float:
        """A round number that divides every sample time, and gives a smooth plot."""
        longest = (self.stop or 1.0) / _LEAST_STEPS
        decade = 10.0 ** math.floor(math.log10(longest) + 1e-9)
        rounded = next(k * decade for k in (5, 2, 1) if k * decade <= longest * (1 + 1e-9))
        common = _FREE
        for period in sampled:
            common = _joint(common, period)
        if common > 0 and 0.0 not in self.rates.values():
            return common
        if common > 0:
            parts = (k * 10**n for n in range(400) for k in (1, 2, 5))
            return next(_tidy(common / k) for k in parts if common / k <= longest * (1 + 1e-9))
        return _tidy(rounded)

    def _period(self, node: Node) -> float:
        c, rate, kind = self.network.blocks[node][0], self.rates[node], self.kinds[node]
        c.period = rate if 0 < rate < _STILL else 0.0
        if kind == SAMPLED and not c.period:
            c.period = self.step or self.dt
            if not self.step:
                c.note(
                    f"With no sample time of its own or to inherit, a block takes dt = {self.dt:g}"
                )
        told = node in self.stated or kind != FOLLOWS or node.type in _STATEFUL
        if not c.period or kind == CONSTANT or not told:
            return 0.0
        try:
            steps_in(c.period, self.dt, node.name)
        except WiringError:
            reason = f"Its sample time of {c.period:g} s is no multiple of dt = {self.dt:g}."
            self.findings.refuse(node.path, f"{reason} Give a dt that divides it, or none.")
        return c.period


def _joint(first: float, second: float) -> float:
    """The rate of a block that reads both."""
    first, second = sorted((first, second))
    if second == _STILL or first == second or first == 0:
        return first
    if first == _FREE:
        return second
    ratio = Fraction(second / first).limit_denominator(10_000)
    return _tidy(first / ratio.denominator) if ratio.denominator > 1 else first


def _tidy(seconds: float) -> float:
    """Without the digits that rounding added."""
    short = float(f"{seconds:.12g}")
    return short if abs(short - seconds) < 1e-15 * seconds else seconds
