"""From the text of an expression to a tree."""

import re
from typing import Any, NamedTuple

from gridloop.formats.matlab import UNSIGNED
from gridloop.simulink.matlab.values import Unreadable

MOST_NESTED = 40

_TOKEN = re.compile(
    rf"""(?P<space>[ \t\r]*)(?:
    (?P<number>{UNSIGNED}(?<!\.(?=[*/\\^']))(?:[ij]\b)?) | (?P<name>[A-Za-z]\w*)
    | (?P<text>"[^"]*") | (?P<sign>\.[*/\\^']|[<>=~!]=|&&|\|\||[^ \t\r]))""",
    re.VERBOSE | re.ASCII,
)
_BINDING = {
    sign: level
    for level, signs in enumerate(
        ["||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / \\ .* ./ .\\"], 1
    )
    for sign in signs.split()
}
_SIGNS = "-", "+", "~", "!"


class Tree(NamedTuple):
    """`kind` is a word, or an operator. `detail` is a number, a name or a text."""

    kind: str
    parts: tuple["Tree", ...] = ()
    detail: Any = None

    def names(self) -> list[str]:
        found, pending = [], [self]
        while pending:
            tree = pending.pop()
            found += [tree.detail] * (tree.kind == "name")
            pending += tree.parts[::-1]
        return list(dict.fromkeys(found))


def parse(code: str) -> Tree:
    """`code` is that of a `Statement`."""
    parser = _Parser(code)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, code: str) -> None:
        found = _TOKEN.finditer(code.strip())
        self.tokens = [(m.lastgroup, m[m.lastgroup or 0], bool(m["space"])) for m in found]
        self.tokens += [("sign", "", False)] * 2
        self.at = 0
        self.brackets: list[str] = []

    @property
    def next(self) -> str:
        return self.tokens[self.at][1]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][1]

    def expect(self, sign: str) -> None:
        if self.next != sign:
            raise self.unexpected()
        self.at += 1

    def unexpected(self) -> Unreadable:
        found = f"{self.next[:20]!r} is not understood here"
        return Unreadable(found if self.next else "it ends too early")

    def starts_element(self) -> bool:
        """In brackets a space separates: [1 -2] has two elements, and [1 - 2] has one."""
        if self.brackets[-1:] != ["["] or not self.tokens[self.at][2]:
            return False
        return self.next not in _BINDING or (self.next in "+-" and not self.tokens[self.at + 1][2])

    def expression(self, least: int = 1) -> Tree:
        tree = self.signed(True)
        while _BINDING.get(self.next, 0) >= least and not self.starts_element():
            sign = self.take()
            parts = [tree, self.expression(_BINDING[sign] + 1)]
            if sign == ":" and self.next == ":":
                self.take()
                parts.append(self.expression(_BINDING[sign] + 1))
            tree = Tree(sign, tuple(parts))
        return tree

    def signed(self, with_powers: bool) -> Tree:
        signs = []
        while self.next in _SIGNS:
            signs.append(self.take())
        tree = self.indexed(self.atom())
        while with_powers and self.next in ("^", ".^", "'", ".'"):
            sign = self.take()
            tree = Tree(sign, (tree,) if "'" in sign else (tree, self.signed(False)))
        for sign in reversed(signs):
            tree = tree if sign == "+" else Tree("minus" if sign == "-" else "not", (tree,))
        return tree

    def indexed(self, tree: Tree) -> Tree:
        while self.next in ("(", "{", ".") and not self.starts_element():
            if (sign := self.take()) != ".":
                given = self.within("(", ")" if sign == "(" else "}")
                tree = Tree("call" if sign == "(" else "cell", (tree, *given[0].parts))
            elif self.tokens[self.at][0] == "name":
                tree = Tree("field", (tree,), self.take())
            else:
                raise self.unexpected()
        return tree

    def atom(self) -> Tree:
        kind, text, _ = self.tokens[self.at]
        if kind == "sign" and text not in ("(", "[", "{", ":"):
            raise self.unexpected()
        self.take()
        if kind == "number":
            size = float(text.rstrip("ij").lower().replace("d", "e"))
            return Tree("literal", detail=size * 1j if text[-1] in "ij" else size)
        if kind != "sign":
            return Tree("name", detail=text) if kind == "name" else Tree("literal", (), text[1:-1])
        if text == "(":
            inner = self.within("(", ")")[0].parts
            if len(inner) != 1:
                raise Unreadable("parentheses must hold one value")
            return inner[0]
        if text == ":":
            return Tree("all")
        rows = tuple(row for row in self.within("[", "]" if text == "[" else "}") if row.parts)
        return Tree("matrix" if text == "[" else "cells", rows)

    def within(self, bracket: str, closing: str) -> list[Tree]:
        """The rows up to the closing sign."""
        self.brackets.append(bracket)
        if len(self.brackets) > MOST_NESTED:
            raise Unreadable(f"brackets may nest at most {MOST_NESTED} deep")
        rows: list[list[Tree]] = [[]]
        while self.next != closing:
            if bracket == "[" and self.next in (";", "\n"):
                self.take()
                rows.append([])
                continue
            rows[-1].append(self.expression())
            if self.next == ",":
                self.take()
            elif self.next != closing and not (
                bracket == "[" and (self.next in (";", "\n") or self.tokens[self.at][2])
            ):
                raise self.unexpected()
        self.take()
        self.brackets.pop()
        return [Tree("row", tuple(row)) for row in rows]
