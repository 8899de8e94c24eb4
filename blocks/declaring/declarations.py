"""What a block declares beside its parameters: ports, state, noise and derived values.

Where a size or a value may be a function, that function takes the block. On it each input stands
for its type, so `b.u.size` is the size of input `u`, and `b.dt` is the block's period.
"""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from gridloop import checks
from gridloop.blocks.declaring.signals import PortType, Signal, kind_of, port_type

Rule: TypeAlias = Callable[[Any], Any]
Size: TypeAlias = int | tuple[int, ...] | Rule | None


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
    """An input whose every value counts as news. What a slower source only holds arrives lost."""


class Ages(Input):
    """How many steps old the block's readings are: one value for all, or one for each."""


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


class Scratch(State):
    """Working space that is neither reset nor saved, so results must not depend on what it holds.

    It is zero when first used.
    """

    def __init__(self, size: Size = None, *, dtype: type = float) -> None:
        super().__init__(0, size, dtype=dtype)


class Common(Scratch):
    """Working space that is only ever used through `narrow`, so that no lane owns a part of it."""


class Derivative(Declaration):
    """The rate of change of a `State`, which makes that state continuous.

    The kernel `derivative` fills it, from the state and from any input.
    """

    def __init__(self, state: State) -> None:
        if type(state) is not State or state.dtype is not float:
            raise ValueError("Derivative takes a State of floats, as in dx = Derivative(x)")
        self.state = state


class StepControl(Scratch):
    """What `derivative` tells the integrator, which shows it `self.stage`.

    At stage 0, entry 0 is the longest substep. At stage 6, the substep is taken again in smaller
    parts unless entry 1, an error, is below 1e-7 of entry 2. Stages 2, 3 and 4 lie at 0.3, 0.8 and
    8/9 of the substep. A stage below 0 is idle, and must change nothing.
    """

    def __init__(self) -> None:
        super().__init__(3)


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
        if "_bound" in vars(block):  # only a wired copy is final
            vars(block)[self.name] = value
        return value
