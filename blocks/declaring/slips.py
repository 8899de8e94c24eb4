"""Slips in writing a block, which would otherwise surface far from their cause, or never."""

import dataclasses
import difflib
import dis
import functools
import inspect
import itertools
from typing import Any, NoReturn

from gridloop import checks
from gridloop.blocks.declaring.declarations import Declaration, Derivative, Holds, Input
from gridloop.blocks.declaring.outline import declared, outline


class UnknownParameter(ValueError, TypeError):
    """Also a TypeError, as Python raises for any unknown keyword."""


def check_body(cls: type) -> None:
    """Refuse a class before it becomes a dataclass."""
    for name in inspect.get_annotations(cls):
        if isinstance(getattr(cls, name, None), Declaration):
            raise ValueError(
                f"{cls.__name__}.{name} has an annotation, which would make it a parameter. "
                "Leave annotations off ports, state and noise."
            )
    for name in vars(cls).keys() | inspect.get_annotations(cls).keys():
        inherited = inspect.getattr_static(cls.__mro__[1], name, None)
        own = vars(cls).get(name)
        method = inspect.isfunction(inherited) and isinstance(own, int | float | str | Declaration)
        method = method and name != "icon"  # which a drawing calls only if it can
        if method or (isinstance(inherited, Holds) and not isinstance(own, Holds)):
            raise ValueError(
                f"{cls.__name__}.{name} hides what {cls.__mro__[1].__name__} keeps under that "
                "name. Give it another name."
            )
    if "__init__" in vars(cls):
        raise ValueError(
            f"{cls.__name__} must not define __init__. Declare each parameter as an annotated "
            "attribute, such as `gain: float = 1.0`, and test them in check()."
        )
    methods = [name for name, value in vars(cls).items() if inspect.isfunction(value)]
    for phase in ("output", "update"):
        if getattr(cls, phase).__qualname__ == f"Block.{phase}":
            for name in difflib.get_close_matches(phase, methods, n=1, cutoff=0.8):
                raise ValueError(f"{cls.__name__}.{name} would never run. Name it {phase}.")


def check_arguments(cls: Any, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    if len(positional) > len(free := getattr(cls, "__match_args__", ())):
        named = [f"{name}=" for name in outline(cls).parameters if name not in free]
        raise UnknownParameter(
            f"{cls.__name__} takes {len(free)} argument(s) by position ({', '.join(free)}), "
            f"not {len(positional)}." + f" Name the others: {', '.join(named)}." * bool(named)
        )
    for name in keywords:
        if name not in outline(cls).parameters:
            raise UnknownParameter(f"{cls.__name__} has no parameter {name!r}. {hint(cls, name)}")


def hint(cls: Any, name: str) -> str:
    """What to do about a name that is no parameter of a block or a model."""
    if isinstance(getattr(cls, name, None), int | float | str | list | tuple):
        return f"To make it one, annotate it: `{name}: float = ...`."
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return checks.suggest(name, [field.name for field in fields])


def refuse_assignment(block: object, name: str, value: object) -> NoReturn:
    raise dataclasses.FrozenInstanceError(
        f"A {type(block).__name__} cannot be changed. For a diagram with another value, use "
        f"d.with_params({{'block.{name}': value}}). A kernel keeps what changes in a State."
    )


@functools.lru_cache(256)
def _pairs(code: Any) -> list[tuple[dis.Instruction, dis.Instruction]]:
    """Each use of an attribute, after what comes before it. Many classes inherit a kernel."""
    pairs = itertools.pairwise(dis.get_instructions(code))
    return [pair for pair in pairs if pair[1].opname in ("LOAD_ATTR", "STORE_ATTR")]


def check_kernels(cls: Any) -> None:
    declarations, rates = outline(cls).declarations, declared(cls, Derivative)
    states = [getattr(rate.state, "name", None) for rate in rates]
    if len(set(states)) < len(states) or not set(states) <= declarations.keys():
        raise ValueError(f"Each Derivative of {cls.__name__} must be of another of its own states.")
    for phase in dict.fromkeys(["output", "update", *(rate.kernel for rate in rates)]):
        code = getattr(getattr(cls, phase, None), "__code__", None)
        if code is None or not code.co_argcount:
            raise ValueError(f"{cls.__name__}.{phase} must be a method that takes only self")
        for load, use in _pairs(code):
            name = use.argval
            on_top = load.argval[-1:] if isinstance(load.argval, tuple) else (load.argval,)
            on_self = load.opname.startswith("LOAD_FAST") and on_top == code.co_varnames[:1]
            if use.opname == "STORE_ATTR" and (on_self or name in declarations):
                raise ValueError(
                    f"{cls.__name__}.{phase} assigns to self.{name}. A kernel writes into its "
                    f"declared outputs and state in place: self.{name}[:] = ... "
                    f"or self.{name}[:] += ..."
                )
            port = declarations.get(name) if on_self and use.opname == "LOAD_ATTR" else None
            if phase == "output" and isinstance(port, Input) and port.feedthrough is False:
                raise ValueError(
                    f"{cls.__name__}.output reads self.{name}, which is declared with "
                    "feedthrough=False. Read it in update, or declare it as feedthrough."
                )
