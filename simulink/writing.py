"""A model's sheets as a study file. The model's text gets there only inside string literals."""

import keyword
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gridloop.simulink.matlab.values import VARIABLE, literal, written
from gridloop.simulink.sheets import Call, Sheet

_WIDTH, _INDENT = 100, "    "
# Letters that no linter takes for others
_PLAIN = re.compile("[ !#-\\[\\]-~À-ÖØ-öø-İΔΘΦΩδθλμπτφψω\u4e3f-\u9fff]")


class Writer:
    def __init__(self, root: Sheet, values: Mapping[str, Any], fixed: Iterable[str]) -> None:
        self.root, self.values = root, values
        calls = list(_calls(root))
        self.fixed = {*fixed, *(name for call in calls for v in call.values for name in v.fixed)}
        self.taken = set(keyword.kwlist)
        used = _variables(root)
        spelt = {name: name.replace(".", "_") for name in sorted(used, key=lambda n: "." in n)}
        self.taken |= {"Diagram", "float", "complex"}
        inside = [v.live for call in calls if "lambda" in call.template for v in call.values]
        self.taken |= {"u", "u1", "u2"} & set().union(*inside)
        self.names = {name: self._free(wanted) for name, wanted in spelt.items()}
        self.b, self.np, self.d = (self._free(name) for name in ("b", "np", "d"))
        self.taken |= {"diagram", "steps", "runs", "record", "metrics", "variants", "extras"}
        self.functions: dict[str, str] = {}  # from the text after a name to the name

    def study(self, dt: float, steps: int, record: list[str]) -> str:
        used = _variables(self.root)
        keywords = [name for name in used if name not in self.fixed]
        given = [f"{self.names[name]}={self._default(name)}" for name in keywords]
        lines = [f"def diagram({', '.join(['*', *given])}):" if given else "def diagram():"]
        if len(lines[0]) > _WIDTH:
            lines = ["def diagram(", f"{_INDENT}*,", *(_filled(f"{g},", 1) for g in given), "):"]
        if len(keywords) < len(used):
            lines.append(
                f"{_INDENT}# Do not edit these: other numbers below have their values built in."
            )
        for name in sorted(used, key=lambda name: name in keywords):
            own, data = self.names[name], self.values[name]
            text = own if name in keywords else self._code(literal(data))
            if np.ndim(data):
                lines += _statement(f"{own} = {self.np}.array", [text, "dtype=float"])
            elif name not in keywords:
                lines.append(f"{_INDENT}{own} = {text}")
        lines += self._body(self.root, [f"dt={dt!r}", f"name={_text(self.root.title)}"])
        ending = [f"steps = {steps}"]
        if record:
            ending += ["record = [", *map(_listed, record), "]"]
        parts = [f"def {name}{text}" for text, name in self.functions.items()]
        body = "\n\n\n".join([*parts, "\n".join(lines), "\n".join(ending)])
        return f"{self._head(body)}\n\n\n{body}\n"

    def _head(self, body: str) -> str:
        code = re.sub(r'"(?:[^"\\]|\\.)*"', "", body)
        lines = ['"""A Simulink model, converted by gridloop."""', ""]
        if {"l", "I", "O"} & set(self.names.values()):
            lines += ["# ruff: noqa: E741, RUF100", ""]
        if re.search(rf"\b{self.np}\.", code):
            lines += [f"import numpy as {self.np}", "", "# isort: split"]
        if re.search(rf"\b{self.b}\.", code):
            lines.append(f"from gridloop import blocks as {self.b}")
        return "\n".join([*lines, "from gridloop.diagrams import Diagram"])

    def _body(self, sheet: Sheet, given: list[str]) -> list[str]:
        d = self.d
        lines = _statement(f"{d} = Diagram", given)
        for name, size in sheet.inputs.items():
            lines += _statement(f"{d}.input", [_text(name), f"{self.b}.Real({size})"])
        for name, (content, period) in sheet.elements.items():
            made = (
                self._function(content)
                if isinstance(content, Sheet)
                else self._code(written(*content[:2]))
            )
            timed = [f"period={literal(period)}"] if period else []
            lines += _statement(f"{d}.add", [_text(name), made, *timed])
        lines += [""] * bool(sheet.wires)
        for source, targets in sheet.fanned().items():
            lines += _statement(f"{d}.connect", [*map(_text, [source, *targets])])
        for verb, pairs in ("output", sheet.outputs), ("label", sheet.labels):
            for pair in pairs.items():
                lines += _statement(f"{d}.{verb}", [*map(_text, pair)])
        return [*lines, f"{_INDENT}return {d}"]

    def _function(self, sheet: Sheet) -> str:
        """A call of it. Subsystems that are alike share one."""
        names = ", ".join(self.names[name] for name in _variables(sheet))
        head = f"({names}):" if len(names) < 60 else f"(\n{_filled(names + ',', 1)}\n):"
        text = "\n".join([head, *self._body(sheet, [])])
        if text not in self.functions:
            words = re.findall("[a-z0-9]+", sheet.title.lower())
            wanted = "_".join(words)[:28].rstrip("_")
            self.functions[text] = self._free(
                wanted if wanted[:1].isalpha() and len(wanted) > 1 else f"part_{wanted}".rstrip("_")
            )
        return f"{self.functions[text]}({names})"

    def _default(self, name: str) -> str:
        """With tuples, which a call cannot change."""
        text = re.sub(r"\[([^][,]*)\]", r"[\1,]", literal(self.values[name]))
        return self._code(text.replace("[", "(").replace("]", ")"))

    def _code(self, code: str) -> str:
        own = {"b": self.b, "np": self.np}
        code = re.sub(r"(?<![\w«.])(b|np)(?=\.)", lambda m: own[m[1]], code)
        return VARIABLE.sub(lambda m: self.names[m[1]], code)

    def _free(self, wanted: str) -> str:
        name, count = wanted, 0
        while name in self.taken:
            count += 1
            name = f"{wanted}_{count if count > 1 else ''}"
        self.taken.add(name)
        return name


def _calls(sheet: Sheet) -> Iterator[Call]:
    for content, _ in sheet.elements.values():
        yield from _calls(content) if isinstance(content, Sheet) else [content]


def _variables(sheet: Sheet) -> list[str]:
    found = {name for call in _calls(sheet) for value in call.values for name in value.live}
    return sorted(found, key=lambda name: (name.lower(), name))


def _text(text: str) -> str:
    """A string literal. A long one has a line end between its pieces."""
    signs = [c if _PLAIN.match(c) else '\\"' if c == '"' else ascii(c)[1:-1] for c in text]
    pieces = [""]
    for sign in signs:
        if len(pieces[-1]) + sum(not c.isascii() for c in pieces[-1]) > 76:
            pieces.append("")
        pieces[-1] += sign
    return "\n".join(f'"{piece}"' for piece in pieces)


def _listed(port: str) -> str:
    text = _text(port)
    return f"{_INDENT}(\n{_filled(text, 2)}\n{_INDENT})," if "\n" in text else f"{_INDENT}{text},"


def _statement(head: str, given: list[str]) -> list[str]:
    line = f"{_INDENT}{head}({', '.join(given)})"
    if len(line) + sum(not c.isascii() for c in line) <= _WIDTH and "\n" not in line:
        return [line]
    return [f"{_INDENT}{head}(", *(_filled(f"{text},", 2) for text in given), f"{_INDENT})"]


def _filled(text: str, depth: int) -> str:
    """Code within brackets, which may break at any space. Strings are broken already."""
    indent = _INDENT * depth
    if text.startswith(('"', 'name="')):
        return textwrap.indent(text, indent)
    more: Any = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent + _INDENT, **more
    )
