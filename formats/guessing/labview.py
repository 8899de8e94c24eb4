"""The dialect of a LabVIEW measurement file (.lvm), which its own settings state."""

import re
from dataclasses import replace

from gridloop.formats.guessing.hints import Hints
from gridloop.formats.guessing.notes import cells_of
from gridloop.formats.tables.cells import is_words, plain_number
from gridloop.formats.tables.layout import Dialect


def stated_dialect(path: str, text: str, hints: Hints) -> Dialect | None:
    """None for any other file."""
    if not re.match(r'\s*"?LabVIEW Measurement', text) or hints.header is not None:
        return None
    if not (found := re.search(r'(?m)^"?X_Value"?([\t,;])', text)):
        return None
    lines, delimiter, head = text.split("\n"), found[1], text.count("\n", 0, found.start())
    rows = (cells_of(line, delimiter) for line in lines[:head])
    settings = {row[0]: list(filter(None, row[1:])) for row in rows if row}
    names = cells_of(lines[head], delimiter)
    while names[-1] in ("", "Comment"):
        names.pop()
    axes = tuple(c for c, name in enumerate(names) if name == "X_Value")
    channels = [c for c in range(len(names)) if c not in axes]
    stated = settings.get("Y_Unit_Label", [])
    units = dict(zip(channels, stated, strict=True)) if len(stated) == len(channels) else {}
    decimal = hints.decimal or ".,"[settings.get("Decimal_Separator") == [","]]
    dialect = Dialect(
        delimiter, head + 1, len(names), decimal, header=(head,),
        labels=tuple((name,) if name else () for name in names),
        units=tuple(units.get(c, "") for c in range(len(names))), axes=axes,
        between=_later_headers(path, lines, head, delimiter),
    )  # fmt: skip
    # Delta_X is a mere default for a channel that is written one sample at a time.
    pairs = zip(settings.get("Delta_X", []), settings.get("Samples", []), strict=False)
    intervals = {plain_number(delta, decimal) for delta, count in pairs if count not in ("0", "1")}
    if len(intervals) > 1:
        caution = f"{path}: its channels differ in Delta_X, but each row is taken as a step."
        return replace(dialect, caution=f"{caution} Save them with their X columns.")
    interval = next((delta for delta in intervals if delta > 0), None)
    if dialect.between and settings.get("X_Columns") == ["No"]:
        doubt = f"{path} has several segments and no times, so any pause between them is lost."
        dialect = replace(dialect, warnings=(f"{doubt} Save it with an X column.",))
    return replace(dialect, interval=interval)


def _later_headers(path: str, lines: list[str], head: int, delimiter: str) -> tuple[int, ...]:
    """Each segment may repeat its settings, from `Channels` to the row of names."""
    found: list[int] = []
    for end in (i for i in range(head + 1, len(lines)) if lines[i].startswith("X_Value")):
        if lines[end] != lines[head]:
            raise ValueError(
                f"{path}, line {end + 1}: this segment has other channels than the first. "
                "Save each kind of segment in a file of its own."
            )
        start = end
        while start > head + 1 and _is_setting(cells_of(lines[start - 1], delimiter)):
            start -= 1
        found += range(start, end + 1)
    return tuple(found)


def _is_setting(row: list[str]) -> bool:
    return not any(row) or is_words(row[0])
