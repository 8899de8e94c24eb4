"""What the user said about a table. The rest is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    columns: Sequence[str | int] = ()
    time: Sequence[str | int] | None = None  # None to look for it, and empty if there is none
    header: Sequence[int] | None = None  # its lines, from 0
    missing: Sequence[str | float] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    dayfirst: bool | None = None

    @property
    def wanted(self) -> list[str | int]:
        return [*self.columns, *(self.time or ())]

    @property
    def names(self) -> list[str]:
        return [name for name in self.wanted if isinstance(name, str)]
