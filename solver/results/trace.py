"""One recorded port."""

from typing import Any, NamedTuple

from gridloop.blocks.declaring.parameters import Elements, check_for, chosen
from gridloop.blocks.declaring.signals import Signal
from gridloop.checks import Array


class Trace(NamedTuple):
    """One port's values, with its elements' names and units if it has them."""

    values: Array
    names: tuple[str, ...]
    units: tuple[str, ...]
    label: str = ""  # the name that the diagram gave the signal

    @classmethod
    def of(cls, values: Array, signal: Signal, label: str) -> "Trace":
        return cls(values, getattr(signal, "names", ()), getattr(signal, "units", ()), label)

    def part(self, elements: Any) -> "Trace":
        picked = chosen(
            "elements", check_for(Elements)("elements", elements), self.values.shape[-1]
        )
        names, units = (tuple(x[i] for i in picked) if x else () for x in (self.names, self.units))
        return Trace(self.values[..., picked], names, units, self.label)
