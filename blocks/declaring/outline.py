"""What a block's class declares and states. It is kept under one name, which no user would take."""

import dataclasses
import inspect
import sys
from typing import Any, NamedTuple, TypeVar

from gridloop.blocks.declaring.declarations import Declaration, Derivative, Holds, Noise, State
from gridloop.blocks.declaring.facts import OF_THE_EQUATIONS, Facts, checked
from gridloop.blocks.declaring.parameters import Check, check_for, is_per_element

D = TypeVar("D", bound=Declaration)


class Outline(NamedTuple):
    declarations: dict[str, Declaration]  # with the arrays of its parts, as "part.name"
    parameters: dict[str, Check]
    per_element: frozenset[str]
    facts: dict[str, Any]
    own_facts: list[Facts]
    by_kind: dict[type, list[Any]]  # the declarations, as far as they have been asked for


def outline(block: Any) -> Outline:
    """Of a block, or of its class."""
    return block.__gridloop__  # type: ignore[no-any-return]


def declared(block: Any, kind: type[D]) -> list[D]:
    own = outline(block)
    if kind not in own.by_kind:
        own.by_kind[kind] = [d for d in own.declarations.values() if isinstance(d, kind)]
    return own.by_kind[kind]


def fact(block: Any, name: str, *more: Any) -> Any:
    """What a block states under this name, or None."""
    rule = outline(block).facts.get(name)
    if not callable(rule):
        return rule
    try:
        value = rule(block, *more)
    except TypeError as error:
        raise ValueError(f"The fact {name} of {type(block).__name__} failed: {error}") from error
    return checked(type(block), name, value)


def trace(cls: type) -> Outline:
    """For a new dataclass. Its facts leave the class, so that their name is free again."""
    own = {name: value for name, value in vars(cls).items() if isinstance(value, Facts)}
    for name in own:
        delattr(cls, name)
    facts: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        listed = own.values() if base is cls else _own_facts(base)
        for name, rule in (pair for stated in listed for pair in vars(stated).items()):
            if name == "newer" or not callable(rule):
                checked(cls, name, rule)
            if rule is not None and name in ("newer", "upgrade"):  # these add to the parent's
                facts[name] = (*facts.get(name, ()), *(rule if name == "newer" else [rule]))
            elif rule is not None and (name not in OF_THE_EQUATIONS or same_equations(cls, base)):
                facts[name] = rule
    declarations: dict[str, Declaration] = {}
    for name, found in _members(cls).items():
        if isinstance(found, Declaration):
            declarations[name] = found
        for inner in outline(found.kind).declarations.values() if isinstance(found, Holds) else ():
            if isinstance(inner, State | Derivative):
                declarations[f"{name}.{inner.name}"] = inner.within(name)
    hints = {field.name: _annotation(cls, field) for field in dataclasses.fields(cls)}
    for name in set(facts.get("newer", ())) - hints.keys():
        raise ValueError(f"The fact newer of {cls.__name__} names {name!r}, which is no parameter.")
    per_element = frozenset(name for name, hint in hints.items() if is_per_element(hint))
    checks = {name: check_for(hint) for name, hint in hints.items()}
    return Outline(declarations, checks, per_element, facts, list(own.values()), {})


def same_equations(cls: type, base: type) -> bool:
    """Whether a subclass has its base's methods and declarations, and no more state or noise."""
    ours, theirs = _members(cls), _members(base)
    return all(
        member is theirs[name] if name in theirs else not isinstance(member, State | Noise)
        for name, member in ours.items()
        if not name.startswith("__") and name not in ("check", "icon")
        if inspect.isfunction(member) or isinstance(member, Declaration)
    )


def _own_facts(base: type) -> list[Facts]:
    if "__gridloop__" in vars(base):
        return outline(base).own_facts
    return [value for value in vars(base).values() if isinstance(value, Facts)]


def _members(cls: type) -> dict[str, Any]:
    return {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}


def _annotation(cls: type, field: dataclasses.Field[Any]) -> Any:
    if not isinstance(field.type, str):
        return field.type
    try:  # postponed by `from __future__ import annotations`
        return eval(field.type, vars(sys.modules[cls.__module__]))
    except (KeyError, NameError):
        return Any
