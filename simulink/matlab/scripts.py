"""The variables that a script leaves. What a statement may assign unseen becomes unknown."""

import re
from collections import ChainMap
from collections.abc import Iterable, MutableMapping
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.formats import matlab
from gridloop.formats.decoding import decode, read_bytes
from gridloop.simulink.matlab.evaluating import (
    Evaluator,
    Missing,
    Scope,
    Unknown,
    evaluate,
    require_known,
)
from gridloop.simulink.matlab.parsing import Tree, parse
from gridloop.simulink.matlab.values import Unreadable, Value, folded, is_numeric, require_small
from gridloop.simulink.matlab.workspace import from_mat

MAX_BYTES, _MOST_FILES, _MOST_WORK = 8 << 20, 50, 100_000_000  # the last in elements assigned

_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "spmd"}
_COMMANDS = """clc close clf cla figure hold grid format axis warning disp pause tic toc legend
    drawnow box shg zoom subplot title xlabel ylabel colorbar save diary echo more home open
    open_system load_system close_system sim simulink addpath who whos help beep print break
    continue else elseif case otherwise catch"""
_HARMLESS = set(_COMMANDS.split())
_ASSIGNING = re.compile(r"\b(?:load|run|eval|evalc|evalin|assignin|uiimport|uiopen|uiload)\b")
_ASSIGNMENT = re.compile(r"(?<![<>=~!])=(?!=)")
_NAME = re.compile(r"(?<![.\w])[A-Za-z]\w*")

Variables = MutableMapping[str, Value | Unknown]


class Script:
    """It reads into `variables`, where those that are `pinned` keep their values.

    Of other files it reads only scripts and .mat files in `folder`.
    """

    def __init__(
        self,
        variables: Variables,
        folder: Path,
        notes: dict[str, list[str]],
        pinned: Iterable[str] = (),
        outer: Scope | None = None,
    ) -> None:
        self.variables, self.folder, self.notes = variables, folder, notes
        self.pinned, self.files, self.work = set(pinned), 0, 0
        self.scope: Scope = ChainMap(variables, outer or {})  # type: ignore[arg-type]
        self.earlier: dict[str, Value | Unknown] = dict(variables)

    def read_file(self, path: Path) -> None:
        data = read_bytes(str(path), MAX_BYTES, "Save its variables in a .mat file.")
        self.read(path.name, decode(str(path), data, "Give a .m or .mat file.", errors="replace"))

    def read(self, source: str, text: str) -> None:
        depth, doubtful = 0, False  # the second after a return that may have happened
        for statement in matlab.statements(source, text):
            code, where = statement.code, f"{source}, line {statement.line}"
            word = re.match(r"\w*", code)[0]  # type: ignore[index]
            if word in ("function", "classdef") or (word == "return" and not depth):
                return
            depth += (word in _OPENERS) - (word == "end" and depth > 0)
            doubtful = doubtful or word == "return"
            if word == "set_param":
                self.notes.setdefault("A call of set_param is not carried out", []).append(where)
            if word not in ("end", "return"):
                self._statement(code, word, where, certain=not (depth or doubtful))

    def forget_all(self, reason: str) -> None:
        for name in list(self.scope):
            self._set(name, Unknown(reason))

    def _set(self, name: str, value: Value | Unknown) -> None:
        if name not in self.pinned:
            self.variables[name] = value

    def _statement(self, code: str, word: str, where: str, certain: bool) -> None:
        bare = _outside_brackets(code)
        equals = list(_ASSIGNMENT.finditer(bare))
        if word in ("load", "run") and not equals:
            self._read_other(word, re.findall(r"""[^\s(),"]+""", code)[1:], where, certain)
        elif _ASSIGNING.search(re.sub(r'"[^"]*"|=\s*load\b', "", code)):
            self.forget_all(f"{where} may assign anything")
        elif word in ("for", "parfor") and (names := _NAME.findall(code)[1:2]):
            for name in names + (_NAME.findall(bare[: equals[-1].start()]) if equals[1:] else []):
                self._set(name, Unknown(f"{where} assigns it in a loop"))
        elif equals:
            self._assignment(code, bare, equals[-1].start(), where, certain)
        elif word == "set":  # which changes a linear system in place
            for name in set(_NAME.findall(code)[1:2]) & set(self.scope):
                self._set(name, Unknown(f"{where} sets its properties"))
        elif word in ("clear", "clearvars", "global", "syms"):
            self._clear(word, re.findall(r"""[^\s(),"]+""", code)[1:], where, certain)
        elif word not in self.scope and word not in _HARMLESS | _OPENERS:
            if re.fullmatch(r"[A-Za-z]\w*(\s*\(\s*\))?", code):
                self._read_other("run", [word], where, certain)
            elif self._assigns_outside(word):
                self.forget_all(f"{where} calls {word}, which may assign anything")

    def _assignment(self, code: str, bare: str, at: int, where: str, certain: bool) -> None:
        names = _NAME.findall(bare[:at])
        try:
            if not certain:
                raise Unreadable("whether it runs is not known")
            left = parse(re.sub("~", "ans", code[:at]))
            targets = left.parts[0].parts if left.kind == "matrix" and left.parts else (left,)
            values = evaluate(parse(code[at + 1 :]), self.scope, len(targets))
            changed = [self._changed(t, v) for t, v in zip(targets, values, strict=True)]
            self.work += sum(np.size(v.data) for _, v in changed if is_numeric(v.data))
            if self.work > _MOST_WORK:
                raise ValueError(f"{where}: the script calculates too much. Give a .mat file.")
            for name, value in changed:
                self._set(name, value)
            if re.search(r"\bplace\b", code) and min(values[0].matrix.shape) > 1:
                note = "With several inputs, place gives the same poles by another gain"
                self.notes.setdefault(note, []).append(where)
        except Unreadable as error:
            cause = next(filter(None, error.reasons.values()), "") if type(error) is Missing else ""
            unknown = Unknown(cause or f"{where} is not understood: {error}")
            member = re.fullmatch(r"\s*(\w+)\.(\w+)\s*", bare[:at])
            old = self.scope.get(member[1]) if member else None
            if member and isinstance(old, Value) and isinstance(old.data, dict):
                self._set(member[1], Value(old.data | {member[2]: unknown}, fixed=old.fixed))
            else:
                for name in names:
                    self._set(name, unknown)

    def _changed(self, target: Tree, value: Value) -> tuple[str, Value]:
        """The variable that an assignment changes, and its new value."""
        if target.kind == "name":
            return target.detail, value
        if target.kind not in ("field", "call"):
            raise Unreadable("such an assignment is not supported")
        whole, fresh = target.parts[0], Value({} if target.kind == "field" else np.zeros((0, 0)))
        old = fresh if self._is_new(whole) else evaluate(whole, self.scope)[0]
        if target.kind == "field":
            if not isinstance(old.data, dict):
                raise Unreadable("only the fields of a struct may be assigned")
            return self._changed(whole, folded(old.data | {target.detail: value.data}, old, value))
        for part in target.parts[1:]:
            require_known(part, self.scope)
        given = Evaluator(self.scope).positions(target.parts[1:], old.matrix.shape)
        indices = [index.matrix.astype(int).ravel() - 1 for index in given]
        return self._changed(whole, folded(_put(old.matrix, indices, value), old, value, *given))

    def _is_new(self, tree: Tree) -> bool:
        if tree.kind != "field":
            return tree.kind == "name" and tree.detail not in self.scope
        if self._is_new(tree.parts[0]):
            return True
        outer = evaluate(tree.parts[0], self.scope)[0].data
        return isinstance(outer, dict) and tree.detail not in outer

    def _clear(self, word: str, names: list[str], where: str, certain: bool) -> None:
        """What earlier files gave is left, so that a script may start with `clear all`."""
        if word.startswith("clear") and set(names) <= {"all", "variables", "classes"}:
            names = [name for name, v in self.variables.items() if v is not self.earlier.get(name)]
        for name in [name for name in names if name.isidentifier() and "-except" not in names]:
            if not certain or not word.startswith("clear"):
                self._set(name, Unknown(f"{where} may change it"))
            elif name not in self.pinned:
                self.variables.pop(name, None)

    def _read_other(self, verb: str, words: list[str], where: str, certain: bool) -> None:
        name, suffix = (words or ["matlab"])[0], ".mat" if verb == "load" else ".m"
        path = self.folder / (name.removesuffix(suffix) + suffix)
        self.files += 1
        try:
            if not certain or self.files > _MOST_FILES or not re.fullmatch(r"[\w.-]+", name):
                raise ValueError
            if verb == "run":
                if self._assigns_outside(path.stem):
                    raise ValueError
                return self.read_file(path)
            loaded = from_mat(path)
            for name in [w for w in words[1:] if w != "-mat"] or loaded:
                self._set(name, loaded[name])
        except (ValueError, KeyError):
            self.forget_all(f"{where} may assign anything, from {path.name[:60]}")

    def _assigns_outside(self, function: str) -> bool:
        try:
            data = read_bytes(str(self.folder / f"{function}.m"), MAX_BYTES, "")
        except ValueError:
            return False
        return bool(re.match(rb"(?:\s|%.*\n)*+function\b", data)) and bool(
            re.search(rb"\b(?:assignin|evalin|global)\b", data)
        )


def _outside_brackets(code: str) -> str:
    """With blanks for texts, and for all in parentheses and braces."""
    depth, kept = 0, []
    for piece in re.findall(r'"[^"]*"|[(){}]|[^(){}"]+|"', code):
        depth += piece in ("(", "{")
        kept.append(" " * len(piece) if depth or piece[0] == '"' else piece)
        depth -= piece in (")", "}")
    return "".join(kept)


def _put(old: Any, indices: list[Any], value: Value) -> Any:
    if len(indices) == 1:
        if min(old.shape) > 1:
            raise Unreadable("a matrix is assigned by row and column")
        indices = [indices[0], np.zeros(1, int)][:: 1 if len(old) > 1 else -1]
    new, sizes = value.matrix, [len(index) for index in indices]
    require_small(*sizes)
    if not all(sizes) or not (
        new.size == 1 or np.empty(sizes, bool).squeeze().shape == new.squeeze().shape
    ):
        raise Unreadable("the two sides differ in size")
    require_small(*(shape := np.maximum(old.shape, [index.max() + 1 for index in indices])))
    grown = np.zeros(shape, np.result_type(old, new))
    grown[: old.shape[0], : old.shape[1]] = old
    grown[np.ix_(*indices)] = new if new.size == 1 else new.reshape(sizes)
    return grown
