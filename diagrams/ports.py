"""Addresses of ports, and the errors that name them."""

from typing import NamedTuple

from gridloop import checks


class WiringError(ValueError):
    """A diagram is wired in a way that cannot run."""


class UnknownName(WiringError, KeyError, AttributeError):
    """Also a KeyError and an AttributeError, as lookups by `[]` and by `.` must raise."""

    __str__ = WiringError.__str__


class Port(NamedTuple):
    """A port of the block at path `block`. The diagram's own inputs and outputs have no block."""

    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}" if self.block else self.name


class Handle:
    """What `Diagram.add` returns. Its attributes are the block's ports."""

    def __init__(self, name: str, ports: list[str]) -> None:
        self._name, self._ports = name, dict.fromkeys(ports)

    def __getattr__(self, port: str) -> Port:
        if port.startswith("__"):
            raise AttributeError(port)
        if port not in self._ports:
            hint = checks.suggest(port, self._ports)
            raise UnknownName(f"Block {self._name!r} has no port {port!r}. {hint}")
        return Port(self._name, port)

    def __dir__(self) -> list[str]:
        return list(self._ports)

    def __str__(self) -> str:
        return self._name


def check_name(name: object) -> str:
    if not isinstance(name, str) or not name or "." in name or "/" in name:
        raise WiringError(f"A name must be text without '.' or '/', not {name!r}.")
    return name
