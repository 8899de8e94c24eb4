"""Each block's linear form at an operating point, and what makes it doubtful."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop.blocks.declaring.declarations import Path
from gridloop.blocks.declaring.outline import declared
from gridloop.blocks.declaring.signals import Frame
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.experiments.linearising.assembly import Local, numbered, pace
from gridloop.experiments.linearising.forms import FORMS, delay_line, late_kalman, rule_for, static
from gridloop.experiments.linearising.point import Point, check_time
from gridloop.experiments.linearising.slopes import Corner, jacobian, plain_slope, smooth_slope
from gridloop.solver import Simulation

_SETTLED = 1e-3  # of the way that a state has come, which it may go in as long a time again
_BALANCED = 1e-8  # of the terms of a state's equation
_STEADY: Any = {b.KalmanFilter: True, b.TimestampedFilter: True}  # in their gain, at any point


class Slopes:
    """Attributes:
    blocks: The form of each block with inputs, or the seconds of a delay.
    cautions: What to warn of.
    flat: The nonlinear blocks that pass nothing on, in some element.
    """

    def __init__(
        self, d: Diagram, netlist: Netlist, paths: list[str], at: float | Simulation | None
    ) -> None:
        check_time(d, at)
        paths = [path for path in paths if _has_form(netlist, path)]
        self._netlist, self._place = netlist, (d, at, max(pace(netlist, paths)[1], 1))
        given = flatten(d).nodes
        self.cautions = [
            f"Block {path!r} counts as sending at every step. The waits between its packets delay "
            "the loop by about half their length, which a TransportDelay can stand for."
            for path in paths
            if _skips_steps(given[path].block, given[path].every * netlist.dt)
        ]
        self.flat: list[str] = []
        self.blocks = {path: self._local(path) for path in paths}

    @functools.cached_property
    def point(self) -> Point:
        return Point(*self._place)

    @property
    def depend_on_point(self) -> bool:
        return "point" in vars(self)

    def unrest(self) -> list[str]:
        """A warning, if the point is not at rest."""
        point, sizes = self.point, dict[Port, Array]()

        def size_at(path: str) -> Array:
            """Of each input, or of the terms that it is the difference of."""
            sources = point.netlist.nodes[path].sources.values()
            own = [np.maximum(abs(point.signal(port)), sizes.get(port, 0)) for port in sources]
            return np.concatenate([[], *own])

        for path, local in self.blocks.items():
            if isinstance(local, Local):
                rows = abs(local.form[3]) @ size_at(path)
                for port in (Port(path, name) for name in point.netlist.bindings[path].outputs):
                    own, rows = np.split(rows, [len(point.signal(port))])
                    sizes |= {port: own} if len(own) else {}
        moving = [path for path in self.blocks if self._moves(path, size_at(path))]
        named = ", ".join(map(repr, moving[:3])) + " and others" * (len(moving) > 3)
        return [
            f"The diagram is not at rest at {point.t:g} s: {named} still move"
            f"{'s' * (len(moving) == 1)}. Any nonlinear block has only its slope of that instant. "
            "Give `at` a time by which the diagram has settled."
        ] * bool(moving)

    def _moves(self, path: str, sizes: Array) -> bool:
        point, local = self.point, self.blocks[path]
        block = point.netlist.bindings[path].block
        if isinstance(block, b.TransportDelay | b.DelayedLink | b.Delay):
            words = point.program.layout.signals[Port(path, "y")]
            way = words.view(point.highest) - words.view(point.lowest)
            gap = abs(point.inputs(path) - point.signal(Port(path, "y")))
            return bool((gap > _SETTLED * way + _BALANCED * sizes).any())
        if not isinstance(local, Local) or not local.states or rule_for(block, _STEADY):
            return False
        probe = point.probe(path)
        n, centre = len(probe.states), probe(probe.point)
        scale = _BALANCED * np.concatenate([abs(probe.point[:n]), sizes]) * probe.varied
        nudges = np.random.default_rng(0).normal(size=(4, len(scale))) * np.nan_to_num(scale)
        flows = np.arange(n) < probe.flowing
        motion = centre[:n] - np.where(flows, 0, probe.point[:n])
        terms = [
            probe(probe.point + nudge)[:n] - centre[:n] - np.where(flows, 0, nudge[:n])
            for nudge in nudges
        ]
        blur = np.fmax.reduce(np.abs(terms)) + 1e-15 * abs(centre[:n])
        way = point.highest[probe.words] - point.lowest[probe.words]
        allowed = _SETTLED * way * np.where(flows, 1, block.dt) / max(point.t, block.dt)
        return bool((abs(motion) > blur + allowed).any())

    def _local(self, path: str) -> Local | float:
        block: Any = self._netlist.bindings[path].block
        if rule := rule_for(block, _RULES):
            found: Local | float | None = rule(self, path, block)
        elif exact := rule_for(block, FORMS):
            found = Local.of(block, exact(block), _names(block))
        else:
            found = None
        return self._differenced(path) if found is None else found

    def _differenced(self, path: str) -> Local:
        probe = self.point.probe(path)
        unscented = isinstance(probe.block, b.UnscentedKalmanFilter) and not probe.block.linear
        if unscented and not self.point.step:
            raise ValueError(
                f"Block {path!r} has no sigma points before its first step, and so no dynamics. "
                "Give `at` a time by which it has settled."
            )
        n, centre = len(probe.states), probe(probe.point)
        if probe.failure:
            raise ValueError(
                f"Block {path!r} fails at the operating point: {probe.failure}"
            ) from probe.failure
        if np.isnan(centre[n:]).all() and len(centre) > n:
            raise ValueError(
                f"Block {path!r} sends nothing at {self.point.t:g} s, so it has no slope. Take it "
                f"out with d.without({path!r}), or give `at` a time at which it sends."
            )
        quick = smooth_slope if probe.is_filter else plain_slope if probe.is_large else None
        J, corners = jacobian(probe, probe.point, probe.varied, quick)
        if probe.resets or declared(probe.block, Path):
            raise ValueError(
                f"Block {path!r} changes a continuous state outside `derivative`, so it has no "
                "linear form. Replace it, or name its output in inputs=[...]."
            )
        if probe.reads_step and n and not quick:
            later = self.point.probe(path, later=1)
            if not np.allclose(jacobian(later, later.point, later.varied)[0], J, 1e-3, 0):
                self.cautions.append(
                    f"The equations of block {path!r} change from step to step, as those of a "
                    "ring buffer do. Only this step's were taken, which may describe it badly."
                )
        # A flag such as `clipped` jumps at a corner, and matters only if something reads it.
        ports = [Port(path, name) for name in self._netlist.bindings[path].outputs]
        owners = [port for port in ports for _ in self.point.signal(port)]
        read = {port for node in self._netlist.nodes.values() for port in node.sources.values()}
        corners = [c for c in corners if c.row < n or owners[c.row - n] in {*read, ports[0]}]
        if unscented:  # a sigma point that moves alone shows the filter's guard against rounding
            corners = [c for c in corners if c.column >= n]
        if corners:
            self._corner(path, _sides(corners[0]), J[corners[0].row, corners[0].column])
        passes = J[n:, n:].any(axis=0) | (J[:n, n:].any(axis=0) & J[n:, :n].any())
        # A grid's block gets the signals of all machines, and reads only some at any point.
        if (probe.varied[n:] & ~passes).any() and not probe.is_large:
            self.flat.append(path)
        x = np.flatnonzero(probe.varied[:n])
        form = J[np.ix_(x, x)], J[x, n:], J[n:, x], J[n:, n:]
        return Local(form, [probe.states[i] for i in x], probe.flowing)

    def _corner(self, path: str, what: str, taken: float) -> None:
        self.cautions.append(
            f"Block {path!r} is on a corner at {self.point.t:g} s: {what}. "
            f"The slope {taken + 0:.6g} was taken."
        )

    def _passing(self, path: str, passes: Array) -> Local:
        self.flat += [] if passes.all() else [path]
        return Local(static(np.diag(passes.astype(float))), [], 0)

    def _ends(self, path: str) -> tuple[Array, Array]:
        return self.point.inputs(path), self.point.signal(Port(path, "y"))

    def _rate_limit(self, path: str, block: Any) -> Local:
        """It follows if it catches up within a step, since a held input moves in jumps."""
        u, y = self._ends(path)
        follows = abs(u - y) <= np.where(u > y, block.rising, block.down) * block.dt
        if not follows.all():
            self.cautions.append(
                f"Block {path!r} is not at rest at {self.point.t:g} s, but moves at its limit. "
                "The slope 0 was taken. Give `at` a time at which it follows its input."
            )
        return self._passing(path, follows)

    def _backlash(self, path: str, block: Any) -> Local:
        u, y = self._ends(path)
        touches = abs(u - y) >= block.width / 2 * (1 - 1e-6) - 1e-14 * abs(u)
        if (touches & (block.width > 0)).any():
            self._corner(path, "its slope is 1 while it is dragged, and 0 on the way back", 1)
        return self._passing(path, touches)

    def _relay(self, path: str, block: Any) -> Local:
        u, y = self._ends(path)
        if ((u == block.off) & (u == block.on)).any():
            self._corner(path, "it jumps there", 0)
        return self._passing(path, np.zeros(len(y), bool))

    def _limited(self, path: str, block: Any) -> Local | None:
        """A controller or an integrator is linear between its limits."""
        limits = getattr(block, "limit", None)
        lower, upper = (block.lower, block.upper) if limits is None else (-limits, limits)
        A, B, C, D = form = rule_for(block, FORMS)(block)
        if np.isfinite([lower, upper]).any():
            u, y = self._ends(path)
            if not ((lower < y) & (y < upper)).all():
                if limits is not None:
                    return None
                stopped = ((y >= upper) & (u > 0)) | ((y <= lower) & (u < 0))
                if (((y >= upper) | (y <= lower)) & ~stopped).any():
                    self._corner(path, "it is at a limit, and moves only away from that", 1)
                self.flat += [path] * bool(stopped.any())
                form = A, B * ~stopped, C * ~stopped, D
        return Local.of(block, form, _names(block))

    def _link(self, path: str, block: Any) -> Local:
        if block.jitter:
            self.cautions.append(
                f"Block {path!r} counts with its least delay, {block.steps} steps, and without its "
                f"jitter. For its longest delay, set steps={block.steps + block.jitter}, jitter=0."
            )
        return Local.of(block, delay_line(block))

    def _timestamped(self, path: str, block: Any) -> Local:
        source = self._netlist.nodes[path].sources["age"]
        sender: Any = self._netlist.nodes[source.block].block if source.block else None
        ages = [sender.steps] if isinstance(sender, b.DelayedLink) else self.point.signal(source)
        if np.ptp(ages) or not 0 <= ages[0] <= block.longest:
            raise ValueError(
                f"Block {path!r} has a linear form only for readings of one age, up to longest="
                f"{block.longest}. Theirs are from {min(ages):g} to {max(ages):g} steps old."
            )
        form = late_kalman(block, round(ages[0]))
        past = numbered("past_u", len(form[0]) - len(block.model.A))
        return Local(form, [*block.model.states, *past], 0)


def _skips_steps(block: Any, dt: float) -> bool:
    if isinstance(block, b.SendEvery):
        return bool(block.seconds > dt * (1 + 1e-9))
    if isinstance(block, b.SendOnDelta):
        return bool((block.threshold or block.relative) and block.longest > dt * (1 + 1e-9))
    return isinstance(block, b.SharedChannel) and block.slots < block.senders


def _sides(corner: Corner) -> str:
    if np.isnan([corner.below, corner.above]).any():
        return "it jumps there, or has no finite slope"
    return f"its slope is {corner.below + 0:.6g} below the point and {corner.above + 0:.6g} above"


def _has_form(netlist: Netlist, path: str) -> bool:
    """A source has none."""
    binding = netlist.bindings[path]
    kinds = [
        *binding.outputs.values(),
        *map(netlist.types.get, netlist.nodes[path].sources.values()),
    ]
    if binding.ports.inputs and any(isinstance(kind, Frame) for kind in kinds):
        raise ValueError(
            f"Block {path!r} works on bits, which have no slope. A digital link counts as a wire "
            "only if it leads straight from a Quantiser to a Dequantiser, at one rate. Take it out "
            "with d.without(...), or name its last output in inputs=[...]."
        )
    remembers = declared(binding.block, b.State) and not _is_signal(binding.block)
    return bool(binding.ports.inputs or rule_for(binding.block, FORMS) or remembers)


def _is_signal(block: Any) -> bool:
    """Whether a block with no inputs stands for a source, and not for a system left to itself."""
    return not isinstance(block, b.NonlinearPlant) and not declared(block, b.Derivative)


def _names(block: Any) -> list[str] | None:
    if isinstance(block, b.Plant | b.KalmanFilter):
        return list(block.model.states)
    if not isinstance(block, b.PID | b.ContinuousPID):
        return None
    terms = (numbered(name, len(block.ki)) for name in ("integral", "derivative"))
    names = np.column_stack(list(terms))[np.column_stack([block.ki, block.kd]) != 0]
    return [str(name) for name in names]


_RULES: dict[type, Callable[[Slopes, str, Any], Any]] = {
    b.TransportDelay: lambda _, __, k: k.seconds or Local(static(np.eye(k.u.size)), [], 0),
    b.SharedChannel: lambda _, __, k: Local(static(np.eye(k.u.size)), [], 0),
    b.DelayedLink: Slopes._link,
    b.TimestampedFilter: Slopes._timestamped,
    b.ContinuousRateLimit: Slopes._rate_limit,
    b.Backlash: Slopes._backlash,
    b.Relay: Slopes._relay,
    **dict.fromkeys(
        [b.PID, b.ContinuousPID, b.Integrator, b.ContinuousIntegrator], Slopes._limited
    ),
}
