"""From the words of a command line to studies and values."""

import ast
import contextlib
import re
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
    if name.endswith((".py", ".slx", ".mdl")) or Path(name).name != name:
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


def variables(texts: Iterable[str] | None) -> list[Any]:
    """Each is a file, or sets one variable."""
    return [
        settings([text]) if re.match(r"\w+\s*=", text) and not Path(text).is_file() else text
        for text in texts or ()
    ]


def grid(texts: Iterable[str]) -> dict[tuple[str, ...], list[Any]]:
    found: dict[tuple[str, ...], list[Any]] = {}
    for addresses, given in (_assignment(text, "--over channel.ebn0_db=0,2,4") for text in texts):
        listed = value(f"[{given}]")
        values = listed if isinstance(listed, list) else list(map(value, given.split(",")))
        found.setdefault(tuple(names(addresses)), []).extend(values)
    return found


def bounds(texts: Iterable[str]) -> dict[tuple[str, ...], Any]:
    pairs = (_assignment(text, "--over pi.kp=0,5") for text in texts)
    return {
        tuple(names(addresses)): tuple(map(value, given.split(","))) for addresses, given in pairs
    }


def distributions(texts: Iterable[str] | None) -> dict[tuple[str, ...], Any]:
    pairs = (_assignment(text, "--vary rotor.denominator=0.25") for text in texts or ())
    return {tuple(names(addresses)): _distribution(given.strip()) for addresses, given in pairs}


def _distribution(text: str) -> Any:
    """A share, a percentage, or one of SciPy's distributions with numbers as its arguments."""
    from scipy import stats

    from gridloop.experiments import Around

    if isinstance(share := value(text.removesuffix("%")), int | float):
        return Around(share / 100 if text.endswith("%") else share)
    with contextlib.suppress(AttributeError, SyntaxError, TypeError, ValueError):
        call: Any = ast.parse(text, mode="eval").body
        kind = Around if call.func.id == "Around" else getattr(stats, call.func.id)
        if kind is Around or isinstance(kind, stats.rv_continuous | stats.rv_discrete):
            named = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
            return kind(*map(ast.literal_eval, call.args), **named)
    raise ValueError(
        f"{text!r} is no distribution. Give a share such as 0.25, or one of SciPy's, such as "
        "'uniform(8, 4)' or 'norm(1, 0.1)'."
    )


def names(text: str) -> list[str]:
    """A comma within an index, as in A[0,1], parts nothing."""
    return [name.strip() for name in re.split(r",(?![-\d, ]*\])", text) if name.strip()]


def _assignment(text: str, example: str) -> tuple[str, str]:
    address, equals, given = text.partition("=")
    if not equals or not given.strip():
        raise ValueError(f"{text!r} gives no value. Write it as in {example}")
    return address.strip(), given
