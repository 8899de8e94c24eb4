"""The base class of every block."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, dataclass_transform

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import slips
from gridloop.blocks.declaring.declarations import PORTS, NotYetKnown
from gridloop.blocks.declaring.outline import Outline, outline, trace
from gridloop.blocks.declaring.traits import caption_of
from gridloop.formats.text import showable


@dataclass_transform(frozen_default=True, eq_default=False)
class Block:
    """An immutable description of one element of a diagram.

    Annotated class attributes are its parameters, as in a dataclass. `Input`, `Output`, `State`
    and `Noise` attributes declare the rest, and `Facts` state what they do not show. `output` and
    `update` are its kernels: in them each declared name is a NumPy array, `self.step` counts the
    block's own steps from 0, `self.t` is the time and `self.dt` the block's period. A block with a
    `Derivative` has a third kernel, `derivative`.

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
    __gridloop__: ClassVar[Outline] = Outline({}, {}, frozenset(), {}, [], {})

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

    def __init_subclass__(cls) -> None:
        slips.check_body(cls)
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        cls.__setattr__ = slips.refuse_assignment  # type: ignore[method-assign]
        cls.__gridloop__ = trace(cls)
        slips.check_kernels(cls)

    def __post_init__(self) -> None:
        try:
            for name, check in outline(self).parameters.items():
                vars(self)[name] = check(name, getattr(self, name))
            sizes = {
                n: np.size(v)
                for n in sorted(outline(self).per_element)
                if np.ndim(v := vars(self)[n])
            }
            if len(set(sizes.values())) > 1:
                first = {size: name for name, size in reversed(sizes.items())}
                listed = " and ".join(f"{n} has {sizes[n]}" for n in sorted(first.values()))
                raise ValueError(f"{listed} values; give each one value, or the same number")
            self.check()
        except ValueError as error:
            raise ValueError(f"{type(self).__name__}: {error}") from None

    if not TYPE_CHECKING:

        def __new__(cls, *positional, **keywords):
            slips.check_arguments(cls, positional, keywords)
            return super().__new__(cls)

        def __getattr__(self, name):
            if name == "dt" or name in outline(self).declarations:
                raise NotYetKnown(f"{type(self).__name__}.{name} is known only in a wired diagram")
            raise _Missing(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != PORTS}

    def __repr__(self) -> str:
        return showable(f"{type(self).__name__}({', '.join(caption_of(self)).replace(' = ', '=')})")


class Part(Block):
    """What a block `Holds`, such as a factorisation: it has no ports, and no kernels of its own.

    It declares its parameters, `State`, `Scratch` and `Derived` values as a block does, and the
    holder's kernels call its methods.
    """


class _Missing(AttributeError):
    """Its message is made only when read, since most such lookups are caught."""

    def __str__(self) -> str:
        block, name = self.args
        hint = checks.suggest(name, [*outline(block).parameters, *outline(block).declarations])
        return f"{type(block).__name__} has no attribute {name!r}. {hint}"
