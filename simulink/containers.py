"""The three containers of a model, each opened as parts of XML."""

import io
import re
import zipfile
import zlib
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

from gridloop.formats.decoding import decode, read_bytes

MAX_BYTES = 64 << 20  # of the file, and of the parts that are unpacked
MAIN = "simulink/blockdiagram.xml"

_REMEDY = "Open it in Simulink and save it again."
_TOO_LARGE = "Save the part that you need as a model of its own."
_PART = re.compile(rb"^__MWOPC_(?:PART_BEGIN__ /(\S+)[^\n]*|PACKAGE_END__\s*?)$\n?", re.MULTILINE)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_CODE_PAGES = {"1386": "gbk", "943": "cp932", "1363": "cp949", "1373": "big5", "5348": "cp1252"}


class Parts:
    def __init__(self, path: str) -> None:
        self.path, self._unpacked = path, 0
        self._zip: zipfile.ZipFile | None = None
        self._held: dict[str, bytes | Element] = {}
        data = read_bytes(path, MAX_BYTES, _TOO_LARGE)
        if data.startswith(b"PK"):
            try:
                self._zip = zipfile.ZipFile(io.BytesIO(data))
            except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
                raise self.damaged(str(error)) from None
        elif re.search(rb"^(?:\xef\xbb\xbf)?__MWOPC_PACKAGE_BEGIN__", data, re.MULTILINE):
            pieces = _PART.split(data)
            if pieces[-2:-1] != [None]:
                raise self.damaged("it is cut short")
            pairs = zip(pieces[1::2], pieces[2::2], strict=True)
            self._held = {name.decode("latin-1"): part for name, part in pairs if name}
        else:
            self._held = {MAIN: self._classic(data)}
        self.names = set(self._zip.namelist() if self._zip else self._held)

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self.path} is damaged, or no Simulink model: {reason}. {_REMEDY}")

    def __getitem__(self, name: str) -> Element:
        if name not in self.names:
            raise self.damaged(f"it lacks the part {name[:80]!r}")
        try:
            data = self._unpack(self._zip, name) if self._zip else self._held[name]
            if isinstance(data, Element):
                return data
            if b"<!DOCTYPE" in data.replace(b"\0", b""):  # whose entities could expand without end
                raise ParseError("it declares a document type")
            return fromstring(data.strip())
        except (ParseError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise self.damaged(f"{name[:80]}: {error}") from None
        except LookupError:
            raise self.damaged(f"{name[:80]} has an unknown encoding") from None

    def _unpack(self, archive: zipfile.ZipFile, name: str) -> bytes:
        self._unpacked += (size := archive.getinfo(name).file_size)
        if self._unpacked > MAX_BYTES:
            raise ValueError(f"{self.path} unpacks to more than {MAX_BYTES >> 20} MB. {_TOO_LARGE}")
        try:
            with archive.open(name) as part:
                return part.read(size)
        except (ValueError, OSError) as error:
            raise zipfile.BadZipFile(error) from None

    def _classic(self, data: bytes) -> Element:
        """Each section becomes an element, and each setting a P, as in the later containers."""
        opened = [Element("ModelInformation")]
        texts: list[tuple[Element, list[str]]] = []
        pieces: list[str] | None = None
        for number, line in enumerate(self._text(data).split("\n"), 1):
            line = line.strip()
            key, value = (*line.split(None, 1), "", "")[:2]
            if line.startswith('"') and pieces is not None:
                value = line
            elif not line or line.startswith("#"):
                continue
            elif value == "{":
                opened.append(SubElement(opened[-1], key))
                pieces = None
                continue
            elif len(opened) == 1:
                raise self.damaged(f"line {number} is in no section")
            elif line == "}":
                opened.pop()
                pieces = None
                continue
            else:
                texts.append((SubElement(opened[-1], "P", Name=key), pieces := []))
            if value.startswith('"') and (len(value) < 2 or not value.endswith('"')):
                raise self.damaged(f"the text in line {number} does not end")
            pieces.append(value[1:-1] if value.startswith('"') else value)
        if len(opened) > 1:
            raise self.damaged("it is cut short")
        for element, pieces in texts:
            element.text = re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), "".join(pieces))
        return opened[0]

    def _text(self, data: bytes) -> str:
        if stated := re.search(rb'SavedCharacterEncoding\s+"(?:ibm-(\d+))?([\w-]*)', data):
            page = _CODE_PAGES.get((stated[1] or b"").decode(), stated[2].decode())
            for encoding in "utf-8", page:  # other code pages hardly ever pass as UTF-8
                try:
                    return decode(self.path, data, _REMEDY, encoding)
                except ValueError:
                    continue
        return decode(self.path, data, "Give an .slx or an .mdl file.", errors="replace")
