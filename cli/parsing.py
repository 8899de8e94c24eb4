"""From the words of a command line to studies and values."""

import ast
import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridloop import examples

_WORDS = {"true": True, "false": False, "none": None}


def bundled() -> dict[str, Path]:
    files = sorted(Path(examples.__file__).parent.glob("[a-z]*.py"))
    return {file.stem.replace("_", "-"): file for file in files}


def summary(file: Path) -> str:
    return (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]


def target(text: str) -> tuple[Path, str]:
    """The file and the variable that NAME, FILE.py or FILE.py:VARIABLE stands for."""
    from gridloop.checks import suggest

    name, colon, variable = text.rpartition(":")
    if not colon or not variable.isidentifier():
        name, variable = text, "diagram"
    if name in bundled():
        return bundled()[name], variable
    if Path(name).is_file():
        return Path(name), variable
    if name.endswith(".py") or Path(name).name != name:
        raise ValueError(f"There is no file {name}. Check its path.")
    raise ValueError(f"There is no study or file {name!r}. {suggest(name, bundled())}")


def value(text: str) -> Any:
    """A Python literal, else the text itself."""
    text = text.strip()
    with contextlib.suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    with contextlib.suppress(ValueError):
        return float(text)
    return _WORDS.get(text.lower(), text)


def settings(texts: Iterable[str] | None) -> dict[str, Any]:
    pairs = (_assignment(text, "--set channel.ebn0_db=2") for text in texts or ())
    return {address: value(given) for address, given in pairs}


def grid(texts: Iterable[str]) -> dict[tuple[str, ...], list[Any]]:
    found: dict[tuple[str, ...], list[Any]] = {}
    for addresses, given in (_assignment(text, "--over channel.ebn0_db=0,2,4") for text in texts):
        listed = value(f"[{given}]")
        values = listed if isinstance(listed, list) else list(map(value, given.split(",")))
        found.setdefault(tuple(names(addresses)), []).extend(values)
    return found


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _assignment(text: str, example: str) -> tuple[str, str]:
    address, equals, given = text.partition("=")
    if not equals or not given.strip():
        raise ValueError(f"{text!r} gives no value. Write it as in {example}")
    return address.strip(), given
