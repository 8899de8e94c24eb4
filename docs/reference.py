"""Writes blocks.md from the blocks' docstrings."""

import dataclasses
import inspect
import itertools
from pathlib import Path

from gridloop import blocks
from gridloop.blocks.declaring.outline import outline

FAMILIES = {
    "sources": "Sources", "maths": "Mathematics", "routing": "Routing", "dynamics": "Dynamics",
    "continuous": "Continuous time",
    "nonlinear": "Nonlinearities", "plants": "Plants and sensors", "coding": "The digital link",
    "links": "Packet links", "attacks": "Attacks", "estimators": "Estimators",
    "controllers": "Controllers", "grids": "Whole grids", "scada": "SCADA",
}  # fmt: skip
HEAD = """# Block reference

Made from the docstrings by `docs/reference.py`. The examples use `from gridloop import blocks as b,
models`, `from gridloop.solver import respond` and `import numpy as np`.

`u1…` stands for numbered ports, and `Signal` for a type that follows from the wiring. A port of
size 0, such as `u` for a model with no inputs, is left out. † marks an input with no feedthrough.
"""


def ports(block, kind):
    listed = [
        f"`{name}{'1…' * bool(port.count)}` {port.kind.__name__}"
        + "†" * (getattr(port, "feedthrough", True) is False)
        for name, port in outline(block).declarations.items()
        if isinstance(port, kind)
    ]
    return ", ".join(listed) or "none"


def call(block):
    def shown(field):
        missing = field.default is dataclasses.MISSING
        return field.name if missing else f"{field.name}={field.default!r}"

    fields = dataclasses.fields(block)
    keywords = [shown(field) for field in fields if field.kw_only]
    parts = [shown(field) for field in fields if not field.kw_only] + ["*"] * bool(keywords)
    return f"{block.__name__}({', '.join(parts + keywords)})"


def entry(block):
    paragraphs = [
        f"```pycon\n{text}\n```" if text.startswith(">>>") else text
        for text in inspect.cleandoc(block.__doc__).split("\n\n")
    ]
    wiring = f"Inputs: {ports(block, blocks.Input)}. Outputs: {ports(block, blocks.Output)}."
    return "\n\n".join([f"### {block.__name__}", f"`{call(block)}`", wiring, *paragraphs])


def family(block):
    return list(FAMILIES).index(block.__module__.split(".")[2])


def page():
    exported = (getattr(blocks, name) for name in sorted(blocks.__all__))
    exported = (thing for thing in exported if isinstance(thing, type))
    library = [b for b in exported if issubclass(b, blocks.Block) and b is not blocks.Block]
    index, sections = ["| Family | Blocks |", "|---|---|"], []
    groups = itertools.groupby(sorted(library, key=family), family)
    for title, (_, members) in zip(FAMILIES.values(), groups, strict=True):
        members = list(members)
        links = ", ".join(f"[{b.__name__}](#{b.__name__.lower()})" for b in members)
        index.append(f"| {title} | {links} |")
        sections += [f"## {title}", *map(entry, members)]
    return "\n\n".join([HEAD.strip(), "\n".join(index), *sections]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("blocks.md").write_text(page(), "utf-8")
