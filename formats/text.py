"""Users' text, made fit to show or to name a file."""

import re
import sys
import unicodedata

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.I)
_SIGNS = {"\N{MULTIPLICATION SIGN}": "x", "\N{MINUS SIGN}": "-", "\N{DEGREE SIGN}": "deg"}


def printable(text: str) -> str:
    """Text with the characters that XML cannot hold, or a line cannot show, as escapes."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c
        for c in text
    )


def showable(text: str) -> str:
    """`printable`, with what the standard output cannot encode spelled out, as in V^2."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _spelled(c) for c in printable(text))


def _spelled(c: str) -> str:
    plain, kind = unicodedata.normalize("NFKD", c), unicodedata.decomposition(c).partition(" ")[0]
    if c in _SIGNS or plain[0] in _SIGNS:
        return "^" * (kind == "<super>") + _SIGNS.get(c, _SIGNS.get(plain[0], ""))
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(plain[0], "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    letters = plain.encode("ascii", "ignore").decode()
    return {"<super>": "^", "<sub>": "_"}.get(kind, "") + letters if letters else ascii(c)[1:-1]


def file_name(name: str) -> str:
    """A name that stays in its folder, on any system."""
    safe = re.sub(r'[\\/:*?"<>|]', "-", printable(name)).strip(". ").encode()[:200]
    safe_text = safe.decode(errors="ignore") or "unnamed"
    return f"_{safe_text}" if _DEVICES.match(safe_text) else safe_text
