"""What a block declares beside its parameters: ports, state, noise and derived values.

Where a size or a value may be a function, that function takes the block. On it each input stands
for its type, so `b.u.size` is the size of input `u`, and `b.dt` is the block's period.
"""

import copy
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from gridloop import checks
from gridloop.blocks.declaring.signals import Packet, PortType, Signal, kind_of, port_type

Rule: TypeAlias = Callable[[Any], Any]
Size: TypeAlias = int | tuple[int, ...] | Rule | None

# Keys among a block's own attributes. With a space in them, they can be none of a user's.
PORTS, WIRING, PERIOD = "its ports", "its wiring", "its period"
SIGN, WHOLE, TURN, BEND = range(4)  # the kinds of `Edges`


class NotYetKnown(AttributeError):
    """A rule asked for something that only the wiring can tell."""


def evaluate(rule: Any, block: Any) -> Any:
    return rule(block) if callable(rule) else rule


class Declaration:
    name: str

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: object, owner: type | None = None) -> Any:
        if block is None:
            return self
        raise NotYetKnown(f"{self.name!r} has a value only while a diagram runs; record it")


class PortDeclaration(Declaration):
    def __init__(self, type: PortType, size: Size, count: int | Rule | None) -> None:
        self.kind = kind_of(port_type("a port's type", type))
        self.size: Any = type if isinstance(type, Signal) else size
        self.count = count


class Input(PortDeclaration):
    """An input port, which kernels read as an array.

    Args:
        type: A kind such as `Real`, or a type such as `Real(3)`.
        size: The size or the whole type, or a function that gives it. Any size by default.
            A port of size 0 is left out.
        feedthrough: Whether `output` reads the port. If not, a loop may close through it.
        count: Makes the ports `u1`, `u2`, ... of a declaration `u`. Kernels see them end to end.
        check: A function of the block and the incoming type that raises ValueError to refuse it.
    """

    def __init__(
        self,
        type: PortType,
        size: Size = None,
        *,
        feedthrough: bool | Rule = True,
        count: int | Rule | None = None,
        check: Callable[[Any, Any], object] | None = None,
    ) -> None:
        super().__init__(type, size, count)
        self.feedthrough = feedthrough
        self.check = check


class Current(Input):
    """An estimator's input, whose values are taken to be of this step unless it has `Ages`."""


class Readings(Current):
    """A filter's input, whose every value counts as news.

    What a slower source only holds arrives as lost, so the type must be `Packet`.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        if self.kind is not Packet:
            raise ValueError(f"{name} must be Readings(Packet), since a held value arrives as lost")
        self.name = name


class Ages(Input):
    """How many of the block's own steps old its readings are: one value, or one for each.

    The solver converts an `Age` that counts the steps of a slower link.
    """


class Output(PortDeclaration):
    """An output port, which `output` fills in place. It keeps its value from step to step.

    `type`, `size` and `count` are as for `Input`. With no size, it has the size of the inputs.
    An infinity on the port stops the run, unless it `may_be_infinite`.
    """

    def __init__(
        self,
        type: PortType,
        size: Size = None,
        *,
        count: int | Rule | None = None,
        may_be_infinite: bool = False,
    ) -> None:
        super().__init__(type, size, count)
        self.may_be_infinite = may_be_infinite


class CovarianceOutput(Output):
    """A covariance, which is finite if its diagonal is."""


class Age(Output):
    """For how many of its own steps the block has delayed its other outputs."""


class State(Declaration):
    """An array that lasts from step to step, and starts each run at `initial`.

    `initial` is a number, an array or a function that gives one. A number fills an array of
    `size`, which is the size of the inputs by default.
    """

    def __init__(self, initial: Any = 0, size: Size = None, *, dtype: type = float) -> None:
        if dtype not in (float, int):
            raise ValueError(f"dtype must be float or int, not {dtype!r}")
        self.initial, self.size, self.dtype = initial, size, dtype

    def within(self, part: str) -> "State":
        """The same array, as the block that holds its part declares it."""
        outer = copy.copy(self)
        outer.name = f"{part}.{self.name}"
        outer.initial = lambda block: evaluate(self.initial, getattr(block, part))
        if self.size is not None:
            outer.size = lambda block: evaluate(self.size, getattr(block, part))
        return outer


class Scratch(State):
    """Working space that is neither reset nor saved, so results must not depend on what it holds.

    It is zero when first used.
    """

    def __init__(self, size: Size = None, *, dtype: type = float) -> None:
        super().__init__(0, size, dtype=dtype)


class Shared(Scratch):
    """Plain numbers, which all the runs in vector lanes share. For single runs it is empty."""


class Unread(Shared):
    """A 1 if no block reads this output and nothing records it, so that it need not be written."""

    def __init__(self, port: Output, size: Size = 1) -> None:
        super().__init__(size, dtype=int)
        self.port = port


class Derivative(Declaration):
    """The rate of change of a `State`, which makes that state continuous.

    The kernel `derivative` fills it, from the state and from any input.
    """

    resolution, kernel = 0.0, "derivative"

    def __init__(self, state: State) -> None:
        if type(state) is not State or state.dtype is not float:
            raise ValueError("Derivative takes a State of floats, as in dx = Derivative(x)")
        self.state = state

    def within(self, part: str) -> "Derivative":
        outer = copy.copy(self)
        outer.name, outer.state = f"{part}.{self.name}", self.state.within(part)
        return outer


class Rate(Derivative):
    """A derivative whose state has a known scale: a substep may always err by `resolution`.

    `kernel` fills it. If that is `output`, the block needs no `derivative`. Such blocks are parts
    of a larger continuous model, so they cannot have a period.
    """

    def __init__(self, state: State, resolution: float, kernel: str = "output") -> None:
        super().__init__(state)
        self.resolution, self.kernel = resolution, kernel


class Crossings(Scratch):
    """Values that `output` fills, and that change sign where the block switches.

    The integrator ends a substep at each such change, so it misses no pulse between two of them.
    """

    kind = SIGN

    def __init__(self, size: Size = None) -> None:
        super().__init__(size)


class Edges(Crossings):
    """Crossings that are empty unless the block is evaluated between steps, and so cost nothing.

    `kind` says what ends a substep: a change of SIGN, a WHOLE number passed, or a TURN. A BEND
    is a change of sign at which the output only changes its slope, so it need not be hit exactly.
    """

    def __init__(self, size: Size = None, kind: int = SIGN) -> None:
        super().__init__(size)
        self.kind = kind


class NextCorners(Scratch):
    """When the output will next jump, which `output` fills. It is empty as `Edges` are."""


class History(State):
    """A state that the kernel `follow` changes, between the steps too.

    That kernel runs after each substep, with the signals of its end. It ended at `self.t`, which is
    the time of the last call again if the integrator must repeat it.
    """


class Path(Scratch):
    """The course of an input over the last substep, for the kernel `follow`.

    It has a row for each element, with the values that `cubic` interpolates, and then the error
    that it was allowed. `corner` is the time at which the next substep must end, if not before.
    """

    def __init__(self, port: Input, size: Rule, corner: History) -> None:
        super().__init__(lambda block: (size(block), 5))
        self.port, self.corner = port, corner


class Unknown(State):
    """A value that the solver adjusts until it equals the block's one input."""


class Noise(Declaration):
    """Fresh independent draws at each step: standard "normal", or "uniform" on [0, 1).

    With `once`, they are drawn at step 0 and kept for the run.
    """

    def __init__(
        self,
        size: Size = None,
        *,
        distribution: Literal["normal", "uniform"] = "normal",
        once: bool = False,
    ) -> None:
        self.size, self.once = size, once
        self.distribution = checks.choice("distribution", distribution, ("normal", "uniform"))


class Derived(Declaration):
    """A constant for the kernels, computed before the run. Also works as a decorator."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.__doc__ = rule.__doc__

    def __get__(self, block: object, owner: type | None = None) -> Any:
        if block is None:
            return self
        value = self.rule(block)
        if WIRING in vars(block):  # only a wired copy is final
            vars(block)[self.name] = value
        return value


class Option(Derived):
    """True or False, compiled in. So a block pays no compiling for a branch that it never takes."""


class Holds(Derived):
    """A `Part` of this class, made from the parameters that a function of the block gives."""

    def __init__(self, kind: type, parameters: Callable[[Any], tuple[Any, ...]]) -> None:
        def make(block: Any) -> Any:
            part = kind(*parameters(block))
            vars(part)[WIRING] = None
            return part

        super().__init__(make)
        self.kind = kind
