"""A block with what its wiring says: the types of its ports and the sizes of its arrays."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import (
    PERIOD,
    PORTS,
    WIRING,
    Input,
    Noise,
    NotYetKnown,
    Output,
    PortDeclaration,
    Scratch,
    State,
    evaluate,
)
from gridloop.blocks.declaring.outline import fact, outline
from gridloop.blocks.declaring.signals import (
    Frame,
    Matrix,
    Packet,
    PortType,
    Real,
    Signal,
    describe,
    kind_of,
    made_from,
    mismatch,
)
from gridloop.blocks.declaring.traits import caption_of, lasting
from gridloop.checks.memory import require_room
from gridloop.models import LinearModel
from gridloop.models.foreign import AnyPeriod
from gridloop.models.nonlinear import NonlinearModel

MAX_PORTS = 100_000


class Ports(NamedTuple):
    """A block's ports by name, in the order declared."""

    inputs: dict[str, Input]
    outputs: dict[str, Output]


@dataclass
class Wiring:
    """What the rules of a wired block may ask, beside the types of its inputs."""

    # The types of each input's ports apart, with None for the unknown.
    numbered: dict[str, list[Signal | None]] = field(default_factory=dict)
    # For an input, the blocks behind it, with the nearest first.
    upstream: Callable[[str], Iterable[Block]] = lambda port: ()
    looks_behind: bool = False

    def behind(self, port: str) -> Iterable[Block]:
        self.looks_behind = True
        return self.upstream(port)


def wiring_of(block: Block) -> Wiring:
    if WIRING not in vars(block):
        raise NotYetKnown(f"{type(block).__name__} is not wired yet")
    return vars(block)[WIRING]  # type: ignore[no-any-return]


def positions(block: Block, name: str) -> checks.Array:
    """A row for each numbered port, of where its elements lie in the input. One is spread."""
    sizes = np.array([getattr(signal, "size", 0) for signal in wiring_of(block).numbered[name]])
    return np.asarray((sizes.cumsum() - sizes)[:, None] + np.outer(sizes > 1, range(sizes.max())))


def ports_of(block: Block) -> Ports:
    if PORTS not in vars(block):
        vars(block)[PORTS] = Ports(_expand(block, Input), _expand(block, Output))
    return vars(block)[PORTS]  # type: ignore[no-any-return]


def _expand(block: Block, direction: type[PortDeclaration]) -> dict[str, Any]:
    ports = {}
    for name, port in outline(block).declarations.items():
        if not isinstance(port, direction):
            continue
        if port.count is not None:
            if (count := evaluate(port.count, block)) > MAX_PORTS:
                raise ValueError(
                    f"{block!r} would have {count:,} ports {name}1, {name}2, ..., for its inputs, "
                    f"sizes, stations or neighbours. At most {MAX_PORTS:,} fit: use several blocks."
                )
            ports.update({f"{name}{i + 1}": port for i in range(count)})
            continue
        try:
            size = evaluate(port.size, block)
        except NotYetKnown:
            size = None
        if (size.size if isinstance(size, Signal) else size) != 0:
            ports[name] = port
    return ports


class Binding:
    """Works out as much as the known input types allow.

    Ports without a size of their own share the block's `width`. It comes from a per-element
    parameter given as a vector, else from those inputs, else from the first port with a size.
    In a block that `spreads`, an input of one element fits any width.

    Attributes:
        block: A copy on which inputs stand for their types and per-element parameters are vectors.
        wanted, outputs: For each port its type, or its kind while the size is unknown.
        refusals: For each input that does not fit, the remedy.
        undecided: Whether it spreads, and its inputs have one element as far as they are known.
    """

    def __init__(self, block: Block, given: Mapping[str, PortType], period: float | None) -> None:
        self.ports, self.period = ports_of(block), period
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._starts: dict[str, checks.Array] = {}
        self.block = object.__new__(type(block))
        self._values = vars(self.block)
        self.wiring = Wiring()
        self._values.update(vars(block) | {WIRING: self.wiring})
        if period is not None and not hasattr(type(block), "dt"):
            self._values.setdefault("dt", period)
        self.refusals: dict[str, str] = {}
        self.wanted: dict[str, PortType] = {}
        self._known: dict[str, Signal] = {}
        self._unsized = {n: port for n, port in self.ports.inputs.items() if port.size is None}
        self._sizes: dict[PortDeclaration, Any] = {}  # worked out once for all numbered ports
        self._missing: Counter[Input] = Counter()  # ports of each declaration with no type yet

        for name, port in self.ports.inputs.items():
            if isinstance(signal := given.get(name), port.kind):
                self._known[name] = signal
        self._show_inputs()
        self._spreads = bool(fact(self.block, "spreads"))
        self.width = self._width()
        self.undecided = self.width is None and any(map(self.spreads, self._known))
        if self.width is not None:
            for name in outline(block).per_element:
                if (value := self._values[name]) is not None:
                    self._values[name] = _repeated(value, self.width)
        self._sizes.clear()
        self._check_inputs(given)
        self.outputs = {name: self._output(name, port) for name, port in self.ports.outputs.items()}

    def feeds_through(self, port: str) -> bool:
        return bool(evaluate(self.ports.inputs[port].feedthrough, self.block))

    def admits(self, name: str, signal: PortType) -> bool:
        """Take in one more of many numbered inputs, if it fits and so changes nothing else."""
        port = self.ports.inputs[name]
        single = self._is_single(name, signal) and bool(self.width or self.undecided)
        wanted = signal if single else self.wanted[name]
        if port.count is None or name in self._known or mismatch(signal, wanted):
            return False
        if not isinstance(signal, port.kind):
            return True
        if self._missing[port] == 1 or (port.size is None and self.width is None and not single):
            return False
        try:
            _ = port.check and port.check(self.block, signal)
        except Exception:
            return False
        self._known[name] = signal
        self._missing[port] -= 1
        return True

    def size_for(self, port: str) -> int | None:
        if port in self._unsized:
            return 1 if self.undecided else self.width
        return getattr(self.wanted[port], "size", None)

    def spreads(self, port: str) -> bool:
        return self._spreads and port in self._unsized

    def check_period(self, period: float) -> None:
        if not checks.same_time(own := self._values.get(PERIOD, period), period):
            raise ValueError(
                f"its system has dt={own:g} but it runs every {period:g} s. Give the diagram "
                f"dt={own:g}, or add the block with period={own:g}."
            )
        for name in outline(self.block).parameters:
            model = self._values[name]
            timed = isinstance(model, LinearModel | NonlinearModel)
            if (
                timed
                and not isinstance(model.dt, AnyPeriod)
                and not checks.same_time(model.dt, period)
            ):
                raise ValueError(
                    f"its {name} has dt={model.dt:g} but it runs every {period:g} s. Give the "
                    f"diagram dt={model.dt:g}, or add the block with period={model.dt:g}."
                )

    def anew(self, block: Block, changed: Mapping[str, PortType]) -> "Binding":
        """Another block with the same ports, on the same inputs but for those changed."""
        return Binding(block, {**self._known, **changed}, self.period)

    def has_ports_of(self, other: "Binding") -> bool:
        return (self.width, self._outline()) == (other.width, other._outline())

    def _outline(self) -> list[Any]:
        signals = [*map(self._known.get, self.ports.inputs), *self.outputs.values()]
        shapes = [getattr(signal, "shape", None) for signal in signals]
        return [*self.ports.inputs, *self.outputs, *map(type, signals), *shapes]

    @cached_property
    def form(self) -> tuple[Any, ...]:
        """All that the order of the blocks and the layout of the memory depend on."""
        arrays = [
            self.shape(found) if isinstance(found, Scratch | Noise) else self.initial(found).shape
            for found in outline(self.block).declarations.values()
            if isinstance(found, State | Noise)
        ]
        routes = fact(self.block, "routes")
        joins = isinstance(routes, slice) and routes == slice(None)
        through = [self.feeds_through(name) for name in self.ports.inputs]
        return type(self.block), self._outline(), through, arrays, joins

    def shape(self, declared: State | Noise) -> tuple[int, ...]:
        if declared.name not in self._shapes:
            self._shapes[declared.name] = self._shape(declared)
        return self._shapes[declared.name]

    def initial(self, state: State) -> checks.Array:
        if state.name not in self._starts:
            value = np.asarray(evaluate(state.initial, self.block), dtype=state.dtype)
            whole = value.ndim and state.size is None
            self._starts[state.name] = value if whole else _spread(value, self.shape(state))
        return self._starts[state.name]

    def starts_like(self, other: "Binding") -> bool:
        """Whether the states of a block of the same form start with the same bits."""
        states = (state for state in lasting(self.block) if callable(state.initial))
        return all(self.initial(s).tobytes() == other.initial(s).tobytes() for s in states)

    def _shape(self, declared: State | Noise) -> tuple[int, ...]:
        size = self.width if declared.size is None else evaluate(declared.size, self.block)
        sizes = size if isinstance(size, tuple) else (size,)
        shape = tuple(checks.index(f"the size of {declared.name}", part) for part in sizes)
        if (cells := math.prod(shape)) > 1 << 24:
            require_room(
                f"With {', '.join(caption_of(self.block))}, it", 8 * cells, "Ask for less."
            )
        return shape

    def _is_single(self, name: str, signal: PortType | None) -> bool:
        """Whether this is one element, at an input that spreads it."""
        kind = self.ports.inputs[name].kind
        return self.spreads(name) and isinstance(signal, kind) and signal.size == 1

    def _show_inputs(self) -> None:
        self._sizes.clear()
        for name, port in outline(self.block).declarations.items():
            if not isinstance(port, Input):
                continue
            self._values.pop(name, None)
            members = [member for member, owner in self.ports.inputs.items() if owner is port]
            self._missing[port] = sum(member not in self._known for member in members)
            self.wiring.numbered[name] = [self._known.get(member) for member in members]
            if not self._missing[port]:
                types = [self._known[member] for member in members]
                self._values[name] = types[0] if port.count is None and types else _joined(types)

    def _width(self) -> int | None:
        for name in outline(self.block).per_element:
            if np.ndim(value := self._values[name]):
                return len(value)
        if self._unsized:
            sizes = [self._known[n].size for n in self._unsized if n in self._known]
            if self._spreads and (len(sizes) < len(self._unsized) or set(sizes) != {1}):
                sizes = [size for size in sizes if size != 1]
            return next(iter(sizes), None)
        for name, port in (*self.ports.outputs.items(), *self.ports.inputs.items()):
            if port.size is not None:
                signal = self._declared_type(name, port)
                return signal.size if isinstance(signal, Signal) else None
        return 1

    def _check_inputs(self, given: Mapping[str, PortType]) -> None:
        outputs = self.ports.outputs.values()
        shared = outline(self.block).per_element or any(port.size is None for port in outputs)
        for name, port in self.ports.inputs.items():
            wanted: PortType = port.kind
            if port.size is not None:
                wanted = self._declared_type(name, port)
            elif self._is_single(name, self._known.get(name)):
                wanted = self._known[name]
            elif shared and self.width is not None:
                wanted = _resized(self._known.get(name, port.kind), self.width)
            self.wanted[name] = wanted
            remedy = mismatch(given[name], wanted) if name in given else None
            if remedy is None and port.check and name in self._known:
                try:
                    port.check(self.block, self._known[name])
                except ValueError as error:
                    remedy = str(error)
            if remedy is not None:
                self.refusals[name] = remedy
                self._known.pop(name, None)
        if self.refusals:
            self._show_inputs()

    def _declared_type(self, name: str, port: PortDeclaration) -> PortType:
        try:
            if port.count is None or port not in self._sizes:
                self._sizes[port] = evaluate(port.size, self.block)
        except NotYetKnown:
            return port.kind
        size = self._sizes[port]
        if isinstance(size, list):  # one for each numbered port
            size = size[int(name.removeprefix(port.name)) - 1]
        if size is None:
            return port.kind
        if isinstance(size, Signal):
            if not isinstance(size, port.kind):
                raise ValueError(f"{name} is declared as {describe(port.kind)} but sized as {size}")
            return size
        return port.kind(*size) if isinstance(size, tuple) else port.kind(size)  # type: ignore[call-arg]

    def _output(self, name: str, port: Output) -> PortType:
        if port.size is not None:
            declared = self._declared_type(name, port)
            if isinstance(declared, Frame):
                return made_from(
                    declared, [s for s in self._known.values() if isinstance(s, Frame)]
                )
            return declared
        whole = (
            n
            for n in self._unsized
            if self.width == 1 or not self._is_single(n, self._known.get(n))
        )
        first = self._known.get(next(whole, ""))
        if issubclass(port.kind, Frame) and isinstance(first, Frame):
            return first.recast(port.kind)
        if port.kind in (Signal, Matrix) and isinstance(first, port.kind):
            return first
        inherits = issubclass(port.kind, Frame | Matrix) or port.kind is Signal
        if self.width is None or (inherits and self._unsized and first is None):
            return port.kind
        if port.kind in (Packet, Real) and isinstance(first, Packet) and first.groups:
            return port.kind(first.size, names=first.names, groups=first.groups)
        return port.kind(self.width)  # type: ignore[call-arg]


def _repeated(value: Any, size: int) -> checks.Array:
    array = np.empty(size)
    array[:], array.flags.writeable = value, False
    return array


def _spread(value: checks.Array, shape: tuple[int, ...]) -> checks.Array:
    if value.ndim:
        return np.broadcast_to(value, shape)
    return np.ndarray(shape, value.dtype, value.tobytes(), 0, (0,) * len(shape))  # which is quicker


def _resized(port: PortType, size: int) -> PortType:
    """The type of this kind that has this size, where the size alone defines one."""
    if isinstance(port, Signal) and port.size == size:
        return port
    kind: Any = kind_of(port)
    return port if port in (Signal, Matrix) else Real(size) if kind is Matrix else kind(size)


def _joined(types: list[Signal]) -> Signal:
    """The type of numbered inputs laid end to end."""
    size = sum(signal.size for signal in types)
    if len(types) == 1 and isinstance(types[0], Matrix):
        return types[0]
    if types and all(isinstance(signal, Frame) for signal in types):
        return type(types[0])(size)  # type: ignore[call-arg]
    kind = Packet if any(type(signal) is Packet for signal in types) else Real
    if not any(getattr(signal, "groups", ()) for signal in types):
        return kind(size)
    return kind(size, groups=tuple(n for s in types for n in getattr(s, "groups", ()) or [s.size]))
