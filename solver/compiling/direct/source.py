"""The syntax tree of a function that has been imported."""

import ast
import functools
import types
from pathlib import Path
from typing import Any

from gridloop.solver.compiling.direct.values import Unsupported


def tree_of(function: types.FunctionType) -> Any:
    code = function.__code__
    trees, codes = _parsed(code.co_filename)
    if code not in codes:
        raise Unsupported(f"{code.co_filename} is gone, or has changed since it was imported")
    return trees[code.co_firstlineno, code.co_name]


@functools.cache
def _parsed(file: str) -> tuple[dict[tuple[int, str], Any], list[types.CodeType]]:
    try:
        module = ast.parse(Path(file).read_bytes())
    except (OSError, SyntaxError):
        return {}, []
    trees, codes = {}, [compile(module, file, "exec", dont_inherit=True)]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            trees[line, getattr(node, "name", "<lambda>")] = node
    return trees, codes


@functools.cache
def assigned_in(node: ast.AST) -> frozenset[str]:
    names = (inner for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return frozenset(name.id for name in names if isinstance(name.ctx, ast.Store))
