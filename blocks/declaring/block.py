"""The base class of every block."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import slips
from gridloop.blocks.declaring.declarations import (
    Declaration,
    Derivative,
    NotYetKnown,
    Scratch,
    State,
    StepControl,
)
from gridloop.blocks.declaring.parameters import Check, check_for, is_per_element
from gridloop.formats.text import showable

D = TypeVar("D", bound=Declaration)


@dataclass_transform(frozen_default=True, eq_default=False)
class Block:
    """An immutable description of one element of a diagram.

    Annotated class attributes are its parameters, as in a dataclass. `Input`, `Output`, `State`
    and `Noise` attributes declare the rest. `output` and `update` are its kernels: in them each
    declared name is a NumPy array, `self.step` counts the block's own steps from 0, `self.t` is
    the time and `self.dt` the block's period. A block with a `Derivative` has a third kernel,
    `derivative`.

    >>> class Lag(b.Block):
    ...     pole: float
    ...     u = b.Input(b.Real, feedthrough=False)
    ...     y = b.Output(b.Real)
    ...     x = b.State()
    ...
    ...     def output(self):
    ...         self.y[:] = self.x
    ...
    ...     def update(self):
    ...         self.x[:] = self.pole * self.x + self.u
    >>> respond(Lag(0.5), u=[1, 0, 0])["y"].ravel()
    array([0. , 1. , 0.5])
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _declared: ClassVar[dict[str, Declaration]] = {}
    _checks: ClassVar[dict[str, Check]] = {}
    _per_element: ClassVar[frozenset[str]] = frozenset()
    _newer: ClassVar[tuple[str, ...]] = ()  # parameters added since its release: see `describe`
    _gains_from_lanes: ClassVar[bool] = True  # False spares the attempt to compile it for them
    _is_process: ClassVar[bool] = True  # False if a drawing must not take its lag for the plant
    _adds: ClassVar[bool] = False  # whether its output is the sum of its inputs, but for signs

    if TYPE_CHECKING:

        @property
        def step(self) -> int: ...
        @property
        def t(self) -> float: ...
        @property
        def dt(self) -> float: ...

    def output(self) -> None:
        """Write this step's outputs, in place."""

    def update(self) -> None:
        """Advance the state, in place, after every block has written its outputs."""

    def check(self) -> None:
        """Raise ValueError if the parameters do not fit together. Runs on construction."""

    def _caption(self) -> list[str]:
        """The key parameters, as drawn on the block: the numbers and words that matter."""
        required = [f for f in dataclasses.fields(self) if f.default is dataclasses.MISSING]
        changed = [f for f in dataclasses.fields(self) if not is_default(self, f)]
        own = () if is_library(self) else dataclasses.fields(self)
        shown = {f.name: _brief(getattr(self, f.name)) for f in (*required, *changed, *own)}
        return [f"{name} = {value}" for name, value in shown.items() if value][:3]

    def _data(self) -> dict[str, Any]:
        """What identifies any data that the parameters only point to."""
        return {}

    def _meet(self, behind: Callable[[str], Iterator["Block"]]) -> None:
        """On a wired copy: look at the blocks behind an input, which come nearest first."""

    def _deviations(self) -> dict[str, checks.Array]:
        """For an output, the deviation of the noise that is added to each element."""
        return {}

    def _routes(self) -> Any:
        """If it only moves values, the index of each output element among those of the inputs."""
        return None

    def _sends_once(self, held: float) -> bool:
        """Whether an input that changes only every `held` seconds is sent only as it changes."""
        return False

    def _delay(self) -> tuple[float, float]:
        """On a wired copy: the least and the most seconds by which it holds its input back."""
        return 0.0, 0.0

    def _count_ages_in(self, steps: checks.Array) -> None:
        """On a wired copy: learn how many of its own steps each of its `Ages` counts as one."""

    def _corners(self) -> Any:
        """The times at which its output jumps or bends, where a continuous step must end."""
        return ()

    def _longest_step(self) -> float:
        """In seconds, so that no feature of its output falls between two evaluations."""
        return math.inf

    def _suspicion(self) -> str:
        """What about it may be a mistake, to be said if a run diverges."""
        return ""

    def _idle(self, steps: int) -> str:
        """Why it never acts in so many of its own steps, if it was meant to."""
        return ""

    def _is_certain(self) -> bool:
        """Whether its parameters leave its noise no effect."""
        return False

    def _keeps_timing(self) -> bool:
        """Whether, for all its memory or noise, a held input gives it nothing new to pass on."""
        return False

    def _constant(self) -> checks.Array | None:
        """Its output, if that never changes."""
        return None

    def _interval(self) -> float:
        """The seconds from one of its packets to the next, if it sends by the clock."""
        return 0.0

    def _length(self) -> int | None:
        """How many of its own steps a source has data for."""
        return None

    def _check_steps(self, steps: int) -> None:
        """Raise ValueError if the block cannot run for so many of its own steps."""

    def __init_subclass__(cls) -> None:
        slips.check_body(cls)
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        cls.__setattr__ = slips.refuse_assignment  # type: ignore[method-assign]
        names = dict.fromkeys(name for base in reversed(cls.__mro__) for name in vars(base))
        cls._declared = {name: getattr(cls, name) for name in names if _is_declared(cls, name)}
        annotations = {f.name: _annotation(cls, f) for f in dataclasses.fields(cls)}
        cls._checks = {name: check_for(hint) for name, hint in annotations.items()}
        cls._per_element = frozenset(n for n, hint in annotations.items() if is_per_element(hint))
        slips.check_kernels(cls)

    def __post_init__(self) -> None:
        try:
            for name, check in self._checks.items():
                vars(self)[name] = check(name, getattr(self, name))
            sizes = {
                n: np.size(v) for n in sorted(self._per_element) if np.ndim(v := vars(self)[n])
            }
            if len(set(sizes.values())) > 1:
                listed = " and ".join(f"{name} has {size}" for name, size in sizes.items())
                raise ValueError(f"{listed} values; give each one value, or the same number")
            self.check()
        except ValueError as error:
            raise ValueError(f"{type(self).__name__}: {error}") from None

    if not TYPE_CHECKING:

        def __new__(cls, *positional, **keywords):
            slips.check_arguments(cls, positional, keywords)
            return super().__new__(cls)

        def __getattr__(self, name):
            if name == "dt" or name in self._declared:
                raise NotYetKnown(f"{type(self).__name__}.{name} is known only in a wired diagram")
            raise _Missing(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ports"}

    def __repr__(self) -> str:
        return showable(f"{type(self).__name__}({', '.join(self._caption()).replace(' = ', '=')})")


def is_library(block: Block) -> bool:
    return type(block).__module__.startswith(
        ("gridloop.blocks.", "gridloop.experiments.", "gridloop.solver.")
    )


def declared(block: Block, kind: type[D]) -> list[D]:
    return [found for found in block._declared.values() if isinstance(found, kind)]


def is_continuous(block: Block) -> bool:
    return any(isinstance(found, Derivative | StepControl) for found in block._declared.values())


def remembers(block: Block) -> bool:
    return any(not isinstance(state, Scratch) for state in declared(block, State))


def is_default(block: Block, field: dataclasses.Field[Any]) -> bool:
    value = getattr(block, field.name)
    plain = isinstance(value, str | int | float | None) or getattr(value, "shape", None) == ()
    return plain and bool(value == field.default)


class _Missing(AttributeError):
    """Its message is made only when read, since most such lookups are caught."""

    def __str__(self) -> str:
        block, name = self.args
        hint = checks.suggest(name, [*block._checks, *block._declared])
        return f"{type(block).__name__} has no attribute {name!r}. {hint}"


def _is_declared(cls: type, name: str) -> bool:
    return isinstance(getattr(cls, name, None), Declaration)


def _annotation(cls: type, field: dataclasses.Field[Any]) -> Any:
    if not isinstance(field.type, str):
        return field.type
    try:  # postponed by `from __future__ import annotations`
        return eval(field.type, vars(sys.modules[cls.__module__]))
    except (KeyError, NameError):
        return Any


def _brief(value: Any) -> str:
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        if value.ndim == 1 and value.size > 4:
            return f"{value[0]:.4g} each" if (value == value[0]).all() else f"{value.size} values"
        if value.ndim > 1:
            return "[" + "\N{MULTIPLICATION SIGN}".join(map(str, value.shape)) + "]"
        listed = " ".join(f"{entry:.4g}" for entry in value.flat)
        return f"[{listed}]" if value.ndim else listed
    return getattr(value, "__name__", "")
