"""What a rule works with: one block's settings and inputs, and the means to add library blocks."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.simulink.findings import Findings
from gridloop.simulink.matlab.evaluating import Missing, Scope, evaluate
from gridloop.simulink.matlab.parsing import Tree
from gridloop.simulink.matlab.values import Unreadable, Value, apply, flat, folded, is_numeric
from gridloop.simulink.reading import Node
from gridloop.simulink.scopes import parsed

MOST_PORTS, WIDEST = 5000, 100_000
Shape = tuple[int, ...]


class Refused(ValueError):
    """A setting that gridloop cannot follow."""


@dataclass(eq=False)
class Signal:
    """An output of a part, or the block's input of that number. A matrix goes row by row."""

    shape: Shape
    origin: "Part | int"
    port: int = 0
    fields: tuple[tuple[str, Shape, Any], ...] = ()  # of a bus, each with its own fields

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(eq=False)
class Part:
    template: str
    values: tuple[Value, ...]
    inputs: list[Signal]
    once: bool = False  # it samples only at the start


@dataclass
class Timing:
    """What rules know of the model's time."""

    stop: float = 10.0
    fixed: set[str] = field(default_factory=set)  # the variables that are built in


class Context:
    def __init__(
        self, node: Node, settings: dict[str, str], scope: Scope, findings: Findings, model: Timing
    ) -> None:
        self.node, self.settings, self.scope = node, settings, scope
        self.findings, self.model = findings, model
        self.period = 0.0  # 0 unless it is sampled
        self.given: dict[int, Signal] = {}
        self.names: dict[int, str] = {}  # of the lines into it
        self.misfit = ""  # which counts only once all sizes are known
        self.lacking = False
        self._values: dict[str, Value] = {}

    # Settings

    def __getitem__(self, key: str) -> Value:
        """A setting's numbers, which may follow the model's variables."""
        if not is_numeric((value := self.anything(key)).data) or np.iscomplexobj(value.data):
            raise Refused(f"{key} must be real numbers.")
        return value

    def anything(self, key: str) -> Value:
        if key not in self._values:
            self._values[key] = self.evaluated(key, self.settings[key])
        return self._values[key]

    def evaluated(self, key: str, expression: str | Tree) -> Value:
        """If it has no value, a 1 stands in, so that the other settings are read too."""
        try:
            tree = parsed(expression) if isinstance(expression, str) else expression
            return evaluate(tree, self.scope)[0]
        except Unreadable as error:
            reason = f"{key} is {self.settings[key][:80]!r}, but {error}. Give it as a variable."
            self.findings.refuse(self.node.path, error if isinstance(error, Missing) else reason)
            self.lacking = True
            return Value(1.0)

    def fix(self, value: Value) -> Any:
        """Its data, on which the diagram's structure is going to depend."""
        self.model.fixed |= value.live | value.fixed
        return value.data

    def numbers(self, key: str) -> Array:
        return np.ravel(self.fix(self[key]), "F")

    def number(self, key: str) -> float:
        if len(found := self.numbers(key)) != 1:
            raise Refused(f"{key} must be one number.")
        return float(found[0])

    def whole(self, key: str, least: int = 1, most: int = MOST_PORTS) -> list[int]:
        found = self.numbers(key)
        if not len(found) or not ((found >= least) & (found <= most) & (found % 1 == 0)).all():
            raise Refused(f"{key} must hold whole numbers from {least} to {most}.")
        return [int(number) for number in found]

    def is_(self, key: str, number: float) -> bool:
        """Whether a setting is this number, whatever the variables."""
        value = self[key]
        return not (value.live or value.fixed) and bool(np.all(value.data == number))

    def choice(self, key: str, *options: str) -> int:
        """Which of these a setting starts with, or else equals. Case and spaces do not count."""
        text, wanted = squeezed(self.settings[key]), list(map(squeezed, options))
        fitting = [
            option for option in wanted if option[-1] == "*" and text.startswith(option[:-1])
        ]
        if text not in wanted and not fitting:
            listed = ", ".join(repr(option.rstrip("*")) for option in options)
            raise Refused(f"{key} is {self.settings[key][:60]!r}, but may only be {listed}.")
        return wanted.index(text if text in wanted else fitting[0])

    def on(self, key: str) -> bool:
        return bool(self.choice(key, "off", "on"))

    def note(self, message: str) -> None:
        self.findings.note(self.node.path, message)

    def require(self, fits: object, message: str) -> None:
        self.misfit = self.misfit or ("" if fits else message)

    # Signals

    def inputs(self, count: int) -> list[Signal]:
        """One that is not wired is zero."""
        if max(self.given, default=0) >= max(count, 1) or count > MOST_PORTS:
            raise Refused(f"It has {count} inputs, which does not fit its lines.")
        return [self.given.get(i) or Signal((1,), i) for i in range(count)]

    @property
    def u(self) -> Signal:
        return self.inputs(1)[0]

    def block(self, template: str, *things: Any, shape: Shape | None = None) -> Signal:
        """A library block. Signals are its inputs, and the other things fill the template.

        By default its output has the shape of its first input.
        """
        inputs = [thing for thing in things if isinstance(thing, Signal)]
        values = [thing for thing in things if not isinstance(thing, Signal)]
        filling = tuple(value if isinstance(value, Value) else folded(value) for value in values)
        shape = shape or (inputs[0].shape if inputs else (1,))
        if not 0 < math.prod(shape) <= WIDEST:
            raise Refused(f"A signal must have 1 to {WIDEST:,} elements. Look for a Mux in a loop.")
        bus = inputs[0].fields if inputs and inputs[0].shape == shape else ()
        return Signal(shape, Part(f"b.{template}", filling, inputs), fields=bus)

    def each(self, template: str, *things: Any) -> Signal:
        """A block that acts on each element. Scalars are spread."""
        things = tuple(t if isinstance(t, Signal | Value) else folded(t) for t in things)
        shape = self.common(*things)
        spreads = template.startswith(("Sum", "Product"))
        ready = [
            flat(t) if isinstance(t, Value) else t if spreads else self.spread(t, math.prod(shape))
            for t in things
        ]
        return self.block(template, *ready, shape=shape)

    def common(self, *things: Signal | Value) -> Shape:
        shapes = [t.shape if isinstance(t, Signal) else shape_of(t) for t in things]
        widest = max(shapes, key=lambda shape: (math.prod(shape), len(shape)), default=(1,))
        sizes = {math.prod(shape) for shape in shapes} - {1}
        self.require(len(sizes) <= 1, f"The sizes {sorted(sizes)} do not fit each other.")
        return widest

    def spread(self, signal: Signal, size: int) -> Signal:
        if signal.size == size:
            return signal
        self.require(signal.size == 1, f"It needs an input of size {size}, not {signal.size}.")
        return self.block(f"Select([0] * {size})", signal, shape=(size,))

    def filled(self, value: Value, shape: Shape) -> Value:
        """An initial value for each element, which tells a loop its size."""
        size = math.prod(shape)
        return apply(f"np.full({size}, {{}})", value) if value.size < size else flat(value)

    def add(self, signs: str, *terms: Signal) -> Signal:
        return self.each(f'Sum("{signs}")', *terms)

    def gain(self, K: Any, u: Signal) -> Signal:
        """Element by element."""
        K = K if isinstance(K, Value) else folded(K)
        if K.size > 1 == u.size:
            return self.block("Gain({})", apply("{0:5}[:, None]", flat(K)), u, shape=shape_of(K))
        return self.each("Gain({})", K, u)

    def function(self, body: str, *things: Any) -> Signal:
        """An expression of u, or of u1, u2, ..., that acts on each element."""
        count = sum(isinstance(thing, Signal) for thing in things)
        names = ", ".join(f"u{i + 1}" for i in range(count)) if count > 1 else "u"
        plain = re.fullmatch(r"(np\.\w+)\(u(?:1, u2)?\)", body)
        return self.each(f"Function({plain[1] if plain else f'lambda {names}: {body}'})", *things)

    def at_start(self, u: Signal) -> Signal:
        """The value of a signal at time 0, held for good."""
        held = self.block("Gain(1)", u)
        assert isinstance(held.origin, Part)
        held.origin.once = True
        return held

    def later(self, shape: Shape) -> Signal:
        """A signal that closes a loop, once `close` has said which it is."""
        return Signal(shape, -1)

    def close(self, placeholder: Signal, signal: Signal) -> None:
        placeholder.origin, placeholder.port = signal.origin, signal.port


def shape_of(value: Value) -> Shape:
    """A row or a column is a vector."""
    return value.matrix.shape if min(value.matrix.shape) > 1 else (value.size,)


def squeezed(text: str) -> str:
    return "".join(text.lower().split())
