"""The public interface as text, one line for each name. Run it to add new names to api.txt."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

from gridloop.blocks import Block
from gridloop.blocks.declaring.declarations import Declaration, Input, Output
from gridloop.blocks.declaring.outline import outline
from gridloop.cli.commands import app
from gridloop.cli.parsing import bundled

PINNED = Path(__file__).with_name("api.txt")
PACKAGES = "models", "design", "blocks", "diagrams", "simulink", "solver", "experiments"
# Users get these from functions and never construct them.
RETURNED = {
    "Design",
    "Estimate",
    "Grid",
    "Model",
    "Report",
    "Result",
    "Sweep",
    "SimulationError",
    "DivergenceError",
}
# All else that a library block has serves its kernels.
BLOCK_MEMBERS = {"F", "design", "code", "growth", "condition", "explain", "parity_checks"}


def parameters(function):
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(plain)).replace("<class 'float'>", "float")


def members(name, cls):
    if issubclass(cls, Block) and cls is not Block:
        for kind in (Input, Output) if not hasattr(cls, "observe") else ():
            ports = [
                n + "#" * bool(d.count)
                for n, d in outline(cls).declarations.items()
                if isinstance(d, kind)
            ]
            yield f"{name} {kind.__name__.lower()}s ({', '.join(ports)})"
        names = BLOCK_MEMBERS & set(dir(cls))
    else:
        fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
        own = [c for c in cls.__mro__ if c.__module__.startswith("gridloop.")]
        names = {*fields, *(n for c in own for n in vars(c))}
    for member in sorted(n for n in names if not n.startswith("_")):
        value = getattr(cls, member, None)
        routine = inspect.isfunction(value) or inspect.ismethod(value)
        yield f"{name}.{member}" + (f" {parameters(value)}" if routine else "")


def lines():
    for package in PACKAGES:
        module = importlib.import_module(f"gridloop.{package}")
        for short in sorted(module.__all__):
            name, value = f"{package}.{short}", getattr(module, short)
            is_class = inspect.isclass(value)
            if is_class and issubclass(value, Exception):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-3])
            elif short in RETURNED or value is Block:
                yield name
            else:
                yield f"{name} {parameters(value)}"
            if is_class and not issubclass(value, Exception | Declaration):
                yield from members(name, value)
    yield from (f"gridloop {option.opts[0]}" for option in typer.main.get_command(app).params)
    yield from (f"gridloop run {study}" for study in bundled())
    for name, command in typer.main.get_command(app).commands.items():
        yield f"gridloop {name}"
        for option in command.params:
            yield f"gridloop {name} {option.opts[0]}" + " required" * option.required


if __name__ == "__main__":
    pinned = dict.fromkeys([*PINNED.read_text("utf-8").splitlines(), *lines()])
    PINNED.write_text("\n".join(pinned) + "\n", "utf-8")
