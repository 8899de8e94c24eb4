"""Port types. A class such as `Real` is a kind of signal; `Real(4)` is a type, with its size."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import lru_cache
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from gridloop import checks


class Signal:
    """Any kind of signal."""

    dtype: ClassVar[type] = np.float64
    size: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def __post_init__(self) -> None:
        vars(self)["size"] = checks.index(f"the size of {type(self).__name__}", self.size)

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self.shape))})"


Kind: TypeAlias = type[Signal]
PortType: TypeAlias = Signal | Kind  # as much as is known about a port


@dataclass(frozen=True)
class Packet(Signal):
    """Real values, each of which may be lost. A lost value is NaN.

    `groups` are the sizes of the devices behind the values, if they are known.
    """

    size: int
    _: KW_ONLY
    names: tuple[str, ...] = field(default=(), compare=False, repr=False)
    units: tuple[str, ...] = field(default=(), compare=False, repr=False)
    groups: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["groups"] = groups = group_sizes("groups", self.groups)
        if groups and sum(groups) != self.size:
            raise ValueError(f"groups must add up to the {self.size} readings, not {sum(groups)}")


def group_sizes(name: str, value: Any) -> tuple[int, ...]:
    if isinstance(value, str) or not np.iterable(value):
        raise ValueError(f"{name} must list each device's number of readings, such as [2, 2, 4]")
    return tuple(
        n if type(n) is int and n > 0 else checks.count(f"each of {name}", n) for n in value
    )


def devices(signal: Packet) -> checks.Array:
    """For each value, which of the groups it is in."""
    if not signal.groups:
        raise ValueError(
            "It does not say which sensor each value is from. Give groups= to the Sensor or the "
            "Recording, or give a type such as Packet(4, groups=[2, 2])."
        )
    return _devices(signal.groups)


@lru_cache(32)  # not kept on the signal, whose attributes are compared
def _devices(groups: tuple[int, ...]) -> checks.Array:
    return checks.frozen(np.repeat(range(len(groups)), groups), np.uint32)


class Real(Packet):
    """Finite real values: a packet that is never lost, so it may feed a `Packet` input."""


@dataclass(frozen=True, init=False)
class Matrix(Signal):
    """A real matrix, square if only `rows` is given."""

    rows: int
    columns: int

    def __init__(self, rows: int, columns: int | None = None) -> None:
        rows = checks.count("rows", rows)
        columns = rows if columns is None else checks.count("columns", columns)
        vars(self).update(rows=rows, columns=columns, size=rows * columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, self.columns)


F = TypeVar("F", bound="Frame")


@dataclass(frozen=True)
class Frame(Signal):
    """One step's traffic on a digital link, with what the far end must know about it.

    `payload` counts the bits before any coding. `code` names the codes applied, innermost first.
    `words` is the (bits, limit) of the quantiser that made the payload, if one did, and `groups`
    are those of the values that it was given.
    """

    size: int
    _: KW_ONLY
    payload: int = 0
    code: tuple[str, ...] = ()
    words: tuple[int, tuple[float, ...]] | None = None
    groups: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        code = (self.code,) if isinstance(self.code, str) else tuple(self.code)
        vars(self)["_stated"] = bool(self.payload)
        vars(self).update(payload=checks.index("payload", self.payload) or self.size, code=code)

    def recast(self, kind: type[F], **changes: Any) -> F:
        """The same frame, carried as another kind of signal."""
        kept = fields(self if kind is type(self) else Frame)
        return kind(**{field.name: getattr(self, field.name) for field in kept} | changes)

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join([str(self.size), *self.code])})"


@dataclass(frozen=True)
class BitPacket(Frame):
    """A frame of bits that may be lost. Its values are floats: 0, 1, or NaN if it is lost."""


@dataclass(frozen=True)
class Bits(BitPacket):
    """Integers that are 0 or 1: a frame that is never lost."""

    dtype: ClassVar[type] = np.int64


@dataclass(frozen=True)
class Symbols(Frame):
    """Real channel values of unit mean energy, with the `variance` of the noise added so far.

    With an `order` of 4, 16, ... each symbol of QAM is two values, I and then Q.
    `faded` values have been through a `RayleighChannel`, which describes them.
    """

    _: KW_ONLY
    variance: float = 0.0
    order: int = 2
    faded: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order != 2:
            vars(self)["order"] = qam_order("order", self.order)
        if self.size % (each := self._axes + self._weighted):
            raise ValueError(
                f"{self} must have {each} values for each symbol, so its size a multiple of {each}"
            )

    @property
    def _axes(self) -> int:
        return 1 if self.order == 2 else 2

    @property
    def _weighted(self) -> bool:
        """Whether a weight for each symbol follows the symbols."""
        return self.faded and self.order > 4

    @property
    def _count(self) -> int:
        return self.size // (self._axes + self._weighted)

    def __str__(self) -> str:
        notes = f", {self.order}-QAM" * (self.order != 2) + ", faded" * self.faded
        return f"{super().__str__()[:-1]}{notes})"


def qam_order(name: str, value: Any) -> int:
    order = checks.integer(name, value)
    if order not in (4**k for k in range(1, 9)):
        hint = " For 2, use BPSK." * (order == 2)
        raise ValueError(f"{name} must be 4, 16, 64, 256, ... up to 65536, not {order}.{hint}")
    return order


@dataclass(frozen=True)
class LLR(Frame):
    """Log-likelihood ratios, log P(bit = 0) / P(bit = 1)."""


def made_from(frame: Frame, sources: Sequence[Frame]) -> Frame:
    """With the payload of the frames that it was made from, unless it states its own.

    More bits are thus redundancy, which a channel charges for. Only a modulator packs a
    payload into fewer elements.
    """
    if not sources or vars(frame).get("_stated", True):
        return frame
    payload = sum(source.payload for source in sources)
    first = sources[0]
    packs = isinstance(frame, Symbols) and isinstance(first, BitPacket)
    changes: dict[str, Any] = {"payload": payload if packs else min(payload, frame.size)}
    if isinstance(frame, Symbols) and isinstance(first, Symbols):
        room = max(frame.size, frame.size * first.payload // max(first.size, 1))
        changes = {
            "payload": min(payload, room),
            "variance": frame.variance or first.variance,
            "order": first.order if frame.order == 2 else frame.order,
            "faded": frame.faded or first.faded,
        }
    return frame.recast(type(frame), **changes)


def kind_of(port: PortType) -> Kind:
    return port if isinstance(port, type) else type(port)


def describe(port: PortType) -> str:
    return port.__name__ if isinstance(port, type) else str(port)


def port_type(name: str, value: Any) -> PortType:
    """The check for an argument that takes a kind or a type."""
    if not issubclass(kind_of(value), Signal):
        raise ValueError(f"{name} must be a port type such as Real or Real(4), not {value!r}")
    return value  # type: ignore[no-any-return]


def mismatch(given: PortType, wanted: PortType) -> str | None:
    """The remedy if `given` cannot feed an input of type `wanted`; None if it can, or may."""
    have, want = kind_of(given), kind_of(wanted)
    if have is not Signal and not issubclass(have, want):
        remedy, order = _converter(have, want), getattr(given, "order", 2)
        return (
            remedy.replace("BPSKDemodulator", f"QAMDemodulator({order})") if order > 2 else remedy
        )
    if isinstance(given, Signal) and isinstance(wanted, Signal) and given.shape != wanted.shape:
        if issubclass(have, Packet):
            return "Make the sizes agree, or put a Select, a Mux or a matrix Gain between them."
        return "Make the sizes agree."
    return None


_RING: list[tuple[Kind, str]] = [  # each kind, and the block that turns it into the next
    (Packet, "Quantiser"),
    (Bits, "BPSK"),
    (Symbols, "BPSKDemodulator"),
    (LLR, "HardDecision"),
    (BitPacket, "Dequantiser"),
    (Packet, ""),
]


def _converter(have: Kind, want: Kind) -> str:
    if have is Matrix and issubclass(want, Packet):
        return "Put Mux(1) between them, which lays the rows end to end."
    if have is Real and want is Matrix:
        return "Put a Stack between them, with an input for each row."
    if have is BitPacket:
        rest = [] if want is Packet else [_converter(Packet, want)]
        return " Then: ".join(["Put Dequantiser between them.", *rest])
    want = Bits if want is BitPacket else want
    routes = [
        [block for _, block in _RING[start:end]]
        for start, (first, _) in enumerate(_RING)
        for end, (last, _) in enumerate(_RING)
        if start <= end and issubclass(have, first) and issubclass(want, last)
    ]
    if not routes:
        return "No library block converts these; write a block that does."
    route = ["HoldLast or ZeroFill"] * (have is Packet) + min(routes, key=len)
    return f"Put {', then '.join(route)} between them."
