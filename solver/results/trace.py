"""One recorded port."""

from typing import Any, NamedTuple

from gridloop.blocks.declaring.parameters import Elements, check_for, chosen
from gridloop.blocks.declaring.signals import Signal
from gridloop.checks import Array
from gridloop.formats.subscripts import subscripted


class Trace(NamedTuple):
    """One port's values, with its elements' names and units if it has them."""

    values: Array
    names: tuple[str, ...]
    units: tuple[str, ...]
    label: str = ""  # the name that the diagram gave the signal
    subscripted: str = ""  # that name without its subsystem's path, if it may have subscripts

    @classmethod
    def of(cls, values: Array, signal: Signal, label: str, subscripted: str) -> "Trace":
        names, units = getattr(signal, "names", ()), getattr(signal, "units", ())
        return cls(values, names, units, label, subscripted)

    def shown(self) -> "Trace":
        """With the subscripts that its label asked for."""
        if not self.subscripted:
            return self
        names, units = (tuple(map(subscripted, texts)) for texts in (self.names, self.units))
        label = self.label.removesuffix(self.subscripted) + subscripted(self.subscripted)
        return self._replace(names=names, units=units, label=label)

    def part(self, elements: Any) -> "Trace":
        picked = chosen(
            "elements", check_for(Elements)("elements", elements), self.values.shape[-1]
        )
        names, units = (tuple(x[i] for i in picked) if x else () for x in (self.names, self.units))
        return self._replace(values=self.values[..., picked], names=names, units=units)
