"""Text with subscripts, which only an explicit option makes of a user's text."""

import re
from collections.abc import Iterable

SCALE = 0.75  # of a subscript's letters

_ACCENTS = "\u0300-\u036f"
_SUBSCRIPT = re.compile(rf"(?<=[^\s_])_(?:\{{([^{{}}\n]+)\}}|((?:[^\W_][{_ACCENTS}]*)+))")


class Subscripted(str):
    """It equals its plain spelling, so whatever knows nothing of subscripts shows that.

    `+`, `str` and `joined` keep the subscripts. All else, such as an f-string, gives plain text.
    """

    runs: list[tuple[str, bool]]  # each piece as it is shown, and whether it is lowered

    def __str__(self) -> str:
        return self

    def __add__(self, other: str) -> str:
        return joined([self, other])

    def __radd__(self, other: str) -> str:
        return joined([other, self])


def subscripted(spelling: str) -> str:
    """Read "P_tie" and "P_{tie, 1}". Any other underscore or brace stays as it is."""
    found, end, last = [], 0, 0
    for match in _SUBSCRIPT.finditer(spelling):
        if match.start() > last:  # a subscript has none of its own
            found += [(spelling[end : match.start()], False), (match[1] or match[2], True)]
            end = match.end()
        last = match.end()
    return _text(spelling, [*found, (spelling[end:], False)])


def runs(text: str) -> list[tuple[str, bool]]:
    return text.runs if isinstance(text, Subscripted) else [(text, False)]


def joined(texts: Iterable[str], separator: str = "") -> str:
    pieces = [piece for text in texts for piece in (separator, text)][1:]
    return _text("".join(pieces), [run for piece in pieces for run in runs(piece)])


def naming(sentence: str, names: Iterable[str]) -> str:
    """A sentence with subscripts only in these names."""
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    pieces = re.split(rf"(?<![\w./])({'|'.join(map(re.escape, longest_first))})(?!\w)", sentence)
    return joined(subscripted(piece) if i % 2 else piece for i, piece in enumerate(pieces))


def _text(spelling: str, found: list[tuple[str, bool]]) -> str:
    if not any(lowered for _, lowered in found):
        return spelling
    text = Subscripted(spelling)
    text.runs = [run for run in found if run[0]]
    return text
