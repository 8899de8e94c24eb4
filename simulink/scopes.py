"""Where a block's variables come from: masks, the user's files and the model's callbacks."""

import os
import re
from collections import ChainMap
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from gridloop.formats.matlab import statements
from gridloop.simulink.findings import Findings
from gridloop.simulink.matlab.evaluating import Missing, Scope, Unknown, evaluate, variable
from gridloop.simulink.matlab.parsing import Tree, parse
from gridloop.simulink.matlab.scripts import Script
from gridloop.simulink.matlab.values import Unreadable, Value
from gridloop.simulink.matlab.workspace import from_mat, from_python
from gridloop.simulink.reading import Node

Variables = dict[str, Value | Unknown]


@lru_cache(4096)
def parsed(text: str) -> Tree:
    try:
        (statement,) = statements("", text)
    except ValueError:
        raise Unreadable("it is not one expression") from None
    return parse(statement.code)


def workspace(root: Node, given: Any, folder: Path, findings: Findings) -> Variables:
    """What the user gives wins over the callbacks, whose other assignments follow it."""

    def after(known: Variables, starting: bool) -> Variables:
        script = Script(found := dict(known), folder, findings.notes, pinned=known)
        for callback in ["PreLoadFcn", "LoadFcn", "PostLoadFcn"] + ["InitFcn"] * starting:
            for node in root, *root.descendants():
                if callback in node.own and node.get("Commented", "off") == "off":
                    _read(script, f"the {callback} of {node.path!r}", node.own[callback])
        if starting:
            _read_own_workspace(root, script, findings)
        return found

    before = after({}, False)
    held = dict(before)
    for source in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        _take(source, held, findings)
    _note_misspelt(root, set(held) - set(before), before, findings)
    found = after({name: v for name, v in held.items() if v is not before.get(name)}, True)
    return {n: v if isinstance(v, Unknown) else variable(n, v.data) for n, v in found.items()}


def _note_misspelt(root: Node, new: set[str], before: Variables, findings: Findings) -> None:
    alike = {name.lower(): name for name in before}
    if suspects := {name for name in new if name.lower() in alike}:
        texts = [text for node in (root, *root.descendants()) for text in node.own.values()]
        for name in sorted(suspects - set(re.findall(r"\w+", " ".join(texts)))):
            findings.note(root.name, f"Nothing reads {name}, but there is {alike[name.lower()]}")


def _read_own_workspace(root: Node, script: Script, findings: Findings) -> None:
    source, file = root.get("WSDataSource").replace(" ", ""), root.get("WSSourceFileName")
    if "Code" in source or (not source and root.get("WSMATLABCode")):
        _read(script, "the model workspace", root.get("WSMATLABCode"))
    elif source in ("MAT-File", "MATLABFile"):
        _read(script, "the model workspace", f"{'load' if '-' in source else 'run'} {file}")
    elif root.get("WSBinary") or root.get("WSMdlFileData"):
        script.forget_all("the model workspace, which is binary, may hold it")
        findings.note(root.name, "The model workspace is binary, and is not read")


def _take(source: Any, held: Variables, findings: Findings) -> None:
    if isinstance(source, Mapping):
        held.update({str(name): from_python(name, value) for name, value in source.items()})
    elif not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() not in (
        ".m",
        ".mat",
    ):
        raise ValueError(
            "variables must be a dict, the path of an .m or a .mat file, or a list of those, "
            f"not {source!r:.80}."
        )
    elif (path := Path(source)).suffix.lower() == ".mat":
        held.update(from_mat(path))
    else:
        Script(held, path.parent, findings.notes).read_file(path)


def _read(script: Script, source: str, code: str) -> None:
    try:
        script.read(source, code)
    except ValueError as error:
        script.forget_all(str(error).partition(". ")[0])


def within(node: Node, outer: Scope, folder: Path, findings: Findings) -> Scope:
    """The variables inside a block's mask."""
    if node.mask is None:
        return outer
    own: Variables = {name: Value(text) for name, text in node.mask.texts.items()}
    for name, text in node.mask.expressions.items():
        try:
            own[name] = evaluate(parsed(text), outer)[0]
        except Unreadable as error:
            lacking = error.reasons if isinstance(error, Missing) else {}
            own[name] = Unknown(f"the mask of {node.path!r} has {text[:60]!r}: {error}", lacking)
    script = Script(own, folder, findings.notes, outer=outer)
    _read(script, f"the mask of {node.path!r}", node.mask.code)
    return ChainMap(own, outer)  # type: ignore[arg-type]
