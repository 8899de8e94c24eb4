"""The parameters that `tune` may choose, as a unit cube."""

import inspect
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.addresses import matches, value_of
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.varying.draws import keyed
from gridloop.experiments.varying.variation import Builder, Values, is_keyword, takes

_WIDE = 100  # positive bounds this far apart are searched by their logarithm
_NEAR = 1e-4  # of the range


class Space:
    """`start` is the diagram's own point, as far as the bounds allow, once `bind` has found it."""

    def __init__(self, d: Diagram | Builder, params: Any) -> None:
        if not isinstance(d, Diagram) and not callable(d):
            raise ValueError(f"d must be a Diagram or a function, not a {type(d).__name__}.")
        given = keyed("params", params, "{'pi.kp': (0, 5)}")
        self.keys, self.size, self._d = list(given), len(given), d
        self.low, self.high = np.array([_bounds(k[0], bounds) for k, bounds in given.items()]).T
        self._wide = (self.low > 0) & (self.high >= _WIDE * self.low)
        self.logarithmic = [key[0] for key, wide in zip(self.keys, self._wide, strict=True) if wide]
        self.start, self._addresses = np.full(self.size, 0.5), self.keys
        self._known = {} if isinstance(d, Diagram) else dict(inspect.signature(d).parameters)
        for name in (name for key in self.keys for name in key if is_keyword(name)):
            if isinstance(d, Diagram) or not takes(d, name):
                hint = (
                    checks.suggest(name, self._known)
                    if self._known
                    else "Name it as 'block.parameter'."
                )
                raise UnknownName(f"There is no keyword {name!r} to tune. {hint}")

    def needs(self, keyword: str) -> bool:
        """Whether the function has no default for it."""
        return keyword in self._known and self._known[keyword].default is inspect.Parameter.empty

    def bind(self, others: Values) -> Diagram:
        """A diagram within the bounds, whose plan most candidates will share."""
        middle = self.shown(np.full(self.size, 0.5))
        keywords = others | {name: value for name, value in middle.items() if is_keyword(name)}
        for name, known in self._known.items():
            if self.needs(name) and name not in keywords and known.kind in _NAMED:
                raise ValueError(f"The function needs {name!r}. Give it bounds, or a default.")
        d = self._d if isinstance(self._d, Diagram) else self._d(**keywords)
        if not isinstance(d, Diagram):
            raise ValueError(f"The function must return a Diagram, not a {type(d).__name__}.")
        self._addresses = [
            tuple(
                a
                for name in key
                for a in ([name] if is_keyword(name) else matches(d._structure, name))
            )
            for key in self.keys
        ]
        named = [address for group in self._addresses for address in group]
        for address in (address for address in named if named.count(address) > 1):
            raise ValueError(f"Two keys of params name {address!r}. Leave it out of one.")
        own = np.array([self._own(d, group[0]) for group in self._addresses])
        with np.errstate(all="ignore"):
            by_logarithm = np.log(np.maximum(own / self.low, 1)) / np.log(self.high / self.low)
        shares = np.where(self._wide, by_logarithm, (own - self.low) / (self.high - self.low))
        self.start = np.clip(np.nan_to_num(shares, nan=0.5), 0, 1)
        inside = self.values(np.full(self.size, 0.5))
        return d.with_params({a: value for a, value in inside.items() if not is_keyword(a)})

    def corners(self) -> list[Values]:
        """Each bound, with the other parameters in the middle."""
        ends = np.concatenate([0.5 + side * np.eye(self.size) for side in (-0.5, 0.5, 0.137)])
        return [self.values(point) for point in ends]

    def numbers(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            by_logarithm = self.low * (self.high / self.low) ** points
        found = np.where(self._wide, by_logarithm, self.low + points * (self.high - self.low))
        return np.asarray(np.where(points == 1, self.high, np.clip(found, self.low, self.high)))

    def values(self, point: Array) -> Values:
        """By the address of each block."""
        pairs = zip(self._addresses, self.numbers(point).tolist(), strict=True)
        return {address: value for group, value in pairs for address in group}

    def shown(self, point: Array) -> Values:
        """By the addresses as they were given."""
        pairs = zip(self.keys, self.numbers(point).tolist(), strict=True)
        return {address: value for key, value in pairs for address in key}

    def table(self, points: Array) -> dict[str, Array]:
        return dict(zip((key[0] for key in self.keys), self.numbers(points).T, strict=True))

    def on_bounds(self, point: Array) -> list[str]:
        return [
            f"The best {key[0]} lies on its {'lower' if share < 0.5 else 'upper'} bound, "
            f"{low if share < 0.5 else high:g}. A wider range may do better."
            for key, share, low, high in zip(self.keys, point, self.low, self.high, strict=True)
            if min(share, 1 - share) < _NEAR
        ]

    def _own(self, d: Diagram, address: str) -> float:
        path, _, name = address.partition(".")
        value = (
            value_of(d[path], name, path)
            if name
            else getattr(self._known.get(path), "default", None)
        )
        own = np.asarray(value)
        return float(own.mean()) if own.dtype.kind in "iuf" else np.nan


_NAMED = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


def _bounds(address: str, given: Any) -> tuple[float, float]:
    pair = checks.array(f"The bounds of {address!r}", given, 1)
    if pair.shape != (2,):
        raise ValueError(f"params[{address!r}] must be a pair (low, high), not {given!r}")
    if not pair[0] < pair[1]:
        raise ValueError(f"The bounds of {address!r} must rise, as (low, high), but are {given!r}.")
    return float(pair[0]), float(pair[1])
