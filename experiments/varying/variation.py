"""One variant's parameters for each run: which blocks a `vary` names, and what they become."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.addresses import changed, matches, value_of
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.varying.draws import Around, Vary, drawn

Builder: TypeAlias = Callable[..., Diagram]
Values: TypeAlias = dict[str, Any]  # by address, or by a function's keyword


class _Draw(NamedTuple):
    addresses: tuple[str, ...]  # with no pattern. The first names the random numbers.
    distribution: Any
    shape: tuple[int, ...]


def is_keyword(address: str) -> bool:
    return "." not in address


def takes(function: Builder | None, keyword: str) -> bool:
    known = inspect.signature(function).parameters.values() if function else ()
    return any(p.name == keyword or p.kind is p.VAR_KEYWORD for p in known)


def first_keywords(function: Builder, vary: Vary, seed: int) -> Values:
    """Those of run 0, which give a function of them a diagram to plan by."""
    return Variation(vary, None, function, seed).values([0], [{}])[0][0]


class Variation:
    """`missing` has the reason for each address of `vary` that this variant lacks."""

    def __init__(self, vary: Vary, d: Diagram | None, builder: Builder | None, seed: int) -> None:
        self.diagram, self.builder, self.seed = d, builder, seed
        self.missing: dict[str, Exception] = {}
        self.draws: list[_Draw] = []
        self._symmetric: set[str] = set()
        for key, distribution in vary.items():
            found = [address for pattern in key for address in self._named(pattern)]
            groups = [tuple(found)] if len(key) > 1 else [(address,) for address in found]
            for group in filter(None, groups):
                shapes = {self._shape(a) for a in group if isinstance(distribution, Around)}
                shape = shapes.pop() if len(shapes) == 1 else ()  # unlike ones share one number
                names = (min(key), *group) if len(key) > 1 else (*group, *group)
                self.draws.append(_Draw(names, distribution, shape))
        named = [address for draw in self.draws for address in draw.addresses[1:]]
        for address in (address for address in named if named.count(address) > 1):
            raise ValueError(f"Two keys of vary name {address!r}. Leave it out of one.")

    def raw(self, runs: Sequence[int]) -> list[Array]:
        return [drawn(d.distribution, self.seed, d.addresses[0], runs, d.shape) for d in self.draws]

    def values(
        self, runs: Sequence[int], given: Iterable[Values]
    ) -> list[tuple[Values, Diagram | None]]:
        """For each run its values, over the given ones, and the diagram that its keywords built."""
        raw, cases = self.raw(runs), []
        for row, fixed in enumerate(given):
            values = dict(fixed)
            self._fill(values, raw, row, None)
            keywords = {name: value for name, value in values.items() if is_keyword(name)}
            d = self.diagram and (self.built(keywords) if keywords else self.diagram)
            if d is not None:
                self._fill(values, raw, row, d)
            cases.append((values, d))
        return cases

    def built(self, keywords: Values) -> Diagram:
        assert self.builder is not None
        try:
            d = self.builder(**keywords)
        except ValueError as error:
            raise ValueError(f"At {listed(keywords)}: {error}") from error
        if not isinstance(d, Diagram):
            raise ValueError(f"Its function must return a Diagram, not a {type(d).__name__}.")
        return d

    def require_free(self, chosen: Iterable[str], how: str) -> None:
        """A distribution would overwrite a value that is swept or tuned."""
        fixed = set()
        for address in chosen:
            with contextlib.suppress(ValueError):
                assert self.diagram is not None
                fixed |= {
                    address,
                    *([] if is_keyword(address) else matches(self.diagram._structure, address)),
                }
        for draw in (draw for draw in self.draws if not isinstance(draw.distribution, Around)):
            for address in fixed.intersection(draw.addresses):
                raise ValueError(f"{address!r} is both {how} and drawn. Vary it by Around(...).")

    def idle(self) -> set[str]:
        """The addresses whose value is 0, which no share can change."""
        around = (draw for draw in self.draws if isinstance(draw.distribution, Around))
        named = (address for draw in around for address in draw.addresses[1:])
        return {address for address in named if not self._own(address, self.diagram, {}).any()}

    def extreme_runs(self, runs: int) -> list[int]:
        """Those with a least or a greatest draw, which a block is the most likely to refuse."""
        rows = [raw.reshape(len(raw), -1)[:, :8] for raw in self.raw(range(min(runs, 20_000)))]
        found = {int(i) for raw in rows for i in (*raw.argmin(axis=0), *raw.argmax(axis=0))}
        return sorted(found)[:64]

    def _fill(self, values: Values, raw: list[Array], row: int, d: Diagram | None) -> None:
        """The keywords, or with a diagram its addresses."""
        for draw, rows in zip(self.draws, raw, strict=True):
            for address in (a for a in draw.addresses[1:] if is_keyword(a) == (d is None)):
                value = rows[row]
                if isinstance(draw.distribution, Around):
                    own = self._own(address, d, values)
                    value = own * self._factors(address, value, own)
                values[address] = value.item() if value.ndim == 0 else value

    def _shape(self, address: str) -> tuple[int, ...]:
        """A covariance has a factor for each variance."""
        shape = self._own(address, self.diagram, {}).shape
        return shape[:1] if address in self._symmetric else shape

    def _factors(self, address: str, factors: Array, own: Array) -> Array:
        if address in self._symmetric and own.ndim == 2:  # its correlations stay
            roots = np.sqrt(np.resize(factors, len(own)))
            return np.where(np.eye(len(own)), np.resize(factors, len(own)), np.outer(roots, roots))
        return factors if factors.shape == own.shape else np.resize(factors, own.shape)

    def _own(self, address: str, d: Diagram | None, given: Values) -> Array:
        path, _, name = address.partition(".")
        if address in given:
            value = given[address]
        elif d is not None and name:
            value = value_of(d[path], name, path)
        else:
            found = inspect.signature(self.builder).parameters.get(address)  # type: ignore[arg-type]
            value = None if found is None else found.default
        if (own := np.asarray(value)).dtype.kind not in "iuf":
            what = (
                "a default that is a number" if is_keyword(address) else f"a number, not {value!r}"
            )
            raise ValueError(
                f"For Around, {address!r} needs {what}. Give it a distribution instead."
            )
        return own

    def _named(self, pattern: str) -> list[str]:
        if is_keyword(pattern):
            if takes(self.builder, pattern):
                return [pattern]
            known = inspect.signature(self.builder).parameters if self.builder else ()
            hint = checks.suggest(pattern, known) if known else "Name it as 'block.parameter'."
            self.missing[pattern] = UnknownName(f"No variant has the keyword {pattern!r}. {hint}")
            return []
        if self.diagram is None:
            return []
        try:
            found = matches(self.diagram._structure, pattern)
        except UnknownName as error:
            self.missing[pattern] = error
            return []
        self._symmetric.update(address for address in found if self._must_be_symmetric(address))
        return found

    def _must_be_symmetric(self, address: str) -> bool:
        assert self.diagram is not None
        path, _, name = address.partition(".")
        M = value_of(block := self.diagram[path], name, path)
        if not isinstance(M, np.ndarray) or M.ndim != 2 or not np.array_equal(M, M.T):
            return False
        try:
            changed(block, {name: M + np.tri(len(M), k=-1) * abs(M).max() / 100}, path)
        except ValueError:
            return True
        return False


def listed(values: Mapping[str, Any]) -> str:
    def brief(value: Any) -> str:
        return np.array2string(np.asarray(value), precision=6, threshold=6, separator=", ")

    return ", ".join(f"{name} = {brief(value)}" for name, value in values.items())
