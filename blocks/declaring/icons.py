"""How a block looks in a drawing."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from gridloop import checks

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Icon:
    """What a block's method `icon` returns, to be drawn in place of a box of parameters.

    Args:
        text: Shown in the middle.
        below: A denominator for the text.
        power: An exponent for it.
        curve: Points (x, y) from -1 to 1, joined by a line.
        shape: "box", "triangle", "circle", or "bar" for a block that only routes.
        marks: A sign for each input.
        note: Shown under the block's name. A curve has the block's parameters there.

    >>> relay = b.Icon(curve=[(-1, -1), (0, -1), (0, 1), (1, 1)])
    """

    text: str = ""
    _: KW_ONLY
    below: str = ""
    power: str = ""
    curve: Any = ()
    shape: Literal["box", "triangle", "circle", "bar"] = "box"
    marks: Sequence[str] = ()
    note: str = ""

    def __post_init__(self) -> None:
        checks.choice("shape", self.shape, ("box", "triangle", "circle", "bar"))
        points = checks.array("curve", self.curve, 2) if np.size(self.curve) else np.zeros((0, 2))
        if points.shape[1:] != (2,) or (abs(points) > 1).any():
            raise ValueError("curve must list points (x, y), with x and y from -1 to 1")
        texts = {name: str(getattr(self, name)) for name in ("text", "below", "power", "note")}
        marks = tuple(str(mark).replace("-", MINUS) for mark in self.marks)
        vars(self).update(texts, curve=tuple(map(tuple, points.tolist())), marks=marks)


def number(value: Any, otherwise: str = "") -> str:
    """One number as text. Several different ones have no brief form."""
    values = np.unique(value)
    if len(values) != 1 or (np.ndim(value) > 1 and np.size(value) > 1):
        return otherwise
    return f"{values[0] + 0.0:.4g}".replace("-", MINUS)


def summary(array: checks.Array) -> str:
    """A short vector's values, or else its shape."""
    if array.ndim > 1:
        return TIMES.join(map(str, array.shape))
    listed = " ".join(map(number, array[:9]))
    return f"[{listed}]" if len(listed) <= 16 else f"{array.size} values"


def polynomial(coefficients: Any, letter: str) -> str:
    """In descending powers. Of many terms, only the first and the last are shown."""
    terms = []
    for power, value in reversed(list(enumerate(np.ravel(coefficients)[::-1]))):
        factor = letter * (power > 0) + str(power).translate(_RAISED) * (power > 1)
        size = "" if abs(value) == 1 and power else number(abs(value))
        terms += [f"{MINUS if value < 0 else '+'} {size}{factor}"] * bool(value)
    terms = terms if len(terms) <= 5 else [*terms[:2], "+ …", terms[-1]]
    return " ".join(terms).replace(" ", "", 1).removeprefix("+") or "0"


def wave(f: Any, points: int = 41) -> Icon:
    x = np.linspace(-1, 1, points)
    return Icon(curve=np.c_[x, f(x)])
