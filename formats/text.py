"""Users' text, made fit to show or to name a file."""

import re
import unicodedata

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.I)


def printable(text: str) -> str:
    """Text with the characters that XML cannot hold, or a line cannot show, as escapes."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c
        for c in text
    )


def file_name(name: str) -> str:
    """A name that stays in its folder, on any system."""
    safe = re.sub(r'[\\/:*?"<>|]', "-", printable(name)).strip(". ").encode()[:200]
    safe_text = safe.decode(errors="ignore") or "unnamed"
    return f"_{safe_text}" if _DEVICES.match(safe_text) else safe_text
