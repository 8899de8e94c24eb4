"""From a file's bytes to text with plain line ends."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp850 cp437 mac_roman cp932 gb18030 cp949 big5"
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB ", b"\x93NUMPY", b"PAR1")


def read_bytes(path: str, limit: int, remedy: str) -> bytes:
    """A file's content. One of more than `limit` bytes is refused unread, with the remedy."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(limit + 1)
    except OSError as error:
        raise ValueError(
            f"the source {os.path.abspath(path)} cannot be read: {error.strerror}. "
            "A relative path starts from the working folder."
        ) from None
    if max(size, len(data)) > limit:
        raise ValueError(f"{path} is larger than {limit >> 20} MB. {remedy}")
    return data


def decode(
    path: str,
    data: bytes,
    remedy: str,
    encoding: str | None = None,
    names: Sequence[str] = (),
    errors: str = "strict",
) -> str:
    """`remedy` is for a file that is not text. `names` are words in it that tell its code page."""
    if data.startswith(_NOT_TEXT):
        raise ValueError(f"{path} is not text. {remedy}")
    encoding = encoding or _encoding(data, names)
    try:
        text = data.decode(encoding, errors)
    except LookupError:
        raise ValueError(f"encoding must name a codec such as 'cp1252', not {encoding!r}") from None
    except UnicodeError as error:
        raise ValueError(f"{path} is not {encoding} ({error}). Name its encoding=...") from None
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = re.sub("\r+\n|\r", "\n", text) if "\r" in text else text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, line {line}: it holds a zero byte, which is not text. "
            "If it is a text, repair or remove the line. If not: " + remedy
        )
    return text


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _encoding(data: bytes, names: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) // 4 > 4 * min(even, odd) - 1:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _decodes(data, "utf-8"):
        return "utf-8"
    from charset_normalizer import from_bytes

    # Digits are the same in every code page, so a wrong guess can spoil only a label.
    telling = b"\n".join(line for line in data[:200_000].splitlines()[:-1] if not line.isascii())
    guesses = [name for guess in from_bytes(telling) for name in guess.could_be_from_charset]
    guesses = [name for name in guesses if not name.startswith("utf")]
    pages = _CODE_PAGES.split()
    likely = [page for page in pages if page in guesses] + pages + guesses
    usable = (page for page in likely if _decodes(data, page))
    first = next(usable, "latin-1")
    for page in (first, *usable) if not all(map(str.isascii, names)) else ():
        head = folded(data[:200_000].decode(page, "ignore"))
        if all(folded(name) in head for name in names):
            return page
    return first


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
