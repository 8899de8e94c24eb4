"""Replaying measured data."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Output, State
from gridloop.blocks.declaring.declarations import NotYetKnown
from gridloop.blocks.declaring.parameters import Groups
from gridloop.blocks.declaring.signals import Packet, Real, Signal
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.checks import Array
from gridloop.formats.guessing.hints import Hints
from gridloop.formats.recordings.sources import samples_of
from gridloop.formats.tables import times
from gridloop.formats.tables.resampling import resampled
from gridloop.formats.tables.samples import Samples
from gridloop.formats.tables.steps import placed

_REPLACEABLE = ContextVar("replaceable", default=False)


@contextlib.contextmanager
def sources_to_come() -> Iterator[None]:
    """Within this, a Recording may name an absent file, since it is about to get another."""
    token = _REPLACEABLE.set(True)
    try:
        yield
    finally:
        _REPLACEABLE.reset(token)


def _source(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_frame") and hasattr(value, "iloc"):
        return value.to_frame().copy()
    if hasattr(value, "iloc"):
        return value.copy()
    if not np.iterable(value):
        raise ValueError(f"{name} must be a file's path, a DataFrame or an array, not {value!r}")
    return checks.array(name, value, nan=True)


def _columns(name: str, value: Any) -> tuple[str | int, ...]:
    listed = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not listed:
        raise ValueError(f"{name} is empty; name at least one column, or leave it out")
    label = f"{name}, a column's name or number,"
    return tuple(str(c) if isinstance(c, str) else checks.index(label, c) for c in listed)


def _time(name: str, value: Any) -> Any:
    return False if value is False else _columns(name, value)


def _header(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return (0,) if value else False
    listed = value if np.iterable(value) and not isinstance(value, str) else [value]
    return tuple(sorted({checks.index(f"{name}, a line's number,", line) for line in listed}))


def _missing(name: str, value: Any) -> tuple[str | float, ...]:
    listed = value if np.iterable(value) and not isinstance(value, str) else [value]
    label = f"{name}, a text or a number,"
    return tuple(
        str(mark)
        if isinstance(mark, str)
        else float(checks.array(label, mark, 0, nan=True, inf=True))
        for mark in listed
    )


class Recording(Block):
    """Replays a file of samples, a DataFrame or an array. Gaps are lost values.

    The file may be CSV or other text, also packed, or COMTRADE, .xlsx, Parquet or .mat.

    `columns` and `time` take names or numbers from 0. By default the time is a column that is
    plainly one, and the values are all other columns of numbers. The first sample is step 0, and
    the others go to their nearest steps. With no time, or `time=False`, each row is a step.
    `resample=True` interpolates uneven samples linearly onto the steps, but not across a gap.

    y is `Real` if nothing is missing, and else a `Packet`. The other options are needed only where
    a file is ambiguous, and an error then names them. `header` is its line or lines, counted from
    0, or False for none. `missing` is a text or a number that marks a lost value, or a list of
    them. `explain()` tells what was found. `groups` are as for a `Sensor`.

    >>> log = b.Recording([[0.0, 5], [0.1, 6], [0.3, 8]], time=0)
    >>> respond(log, 4, dt=0.1)["y"].ravel()
    array([ 5.,  6., nan,  8.])
    """

    source: Annotated[Any, _source]
    columns: Annotated[Any, _columns] | None = None
    time: Annotated[Any, _time] | None = None
    _: KW_ONLY
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    dayfirst: bool | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    encoding: str | None = None
    header: Annotated[Any, _header] | None = None
    missing: Annotated[Any, _missing] | None = None
    groups: Groups | None = None
    resample: bool = False

    y = Output(Signal, lambda b: b._signal())
    values = Derived(lambda b: b._placed[0])
    row = State(0, 1, dtype=int)
    steps = Derived(lambda b: b._placed[1])
    facts = Facts(
        length=lambda b: int(b.steps[-1]) + 1,
        misfit=lambda b, steps: b._too_short(steps),
        caption=lambda b: b._summary(),
        data=lambda b: {"digest": b._samples.digest},
        newer=["header", "missing", "groups", "resample"],
        lanes=False,
    )

    def output(self) -> None:
        row = self.row[0]
        if row < len(self.steps) and self.steps[row] == self.step:
            copy(self.y, self.values[row])
            self.row[0] += 1
        else:
            fill(self.y, np.nan)

    def check(self) -> None:
        if not self._is_to_come():
            _ = self._samples

    def explain(self) -> str:
        """The header, time, rate, channels and gaps that were found, and what was skipped."""
        return self._samples.account()

    def _is_to_come(self) -> bool:
        named = _REPLACEABLE.get() and isinstance(self.source, str)
        return named and "_samples" not in vars(self) and not os.path.exists(self.source)

    def _signal(self) -> Packet:
        if self._is_to_come():
            raise NotYetKnown(f"{self.source} is yet to be replaced")
        values, layout = self._placed[0], self._samples.layout
        whole = self.steps[-1] < len(values) and not np.isnan(values).any()
        kind = Real if whole else Packet
        return kind(
            values.shape[1], names=layout.names, units=layout.units, groups=self.groups or ()
        )

    @Derived
    def _placed(self: Any) -> tuple[Array, Array]:
        """The rows of values that are replayed, and the step of each."""
        samples, elapsed = self._samples, self._samples.elapsed
        if self.resample:
            values, steps = resampled(samples, elapsed, self.dt)
            return checks.frozen(values), steps
        try:
            if elapsed is not None:
                rows, steps = placed(samples.places, elapsed, samples.events, self.dt)
                whole = len(rows) == len(elapsed)
                return samples.values if whole else checks.frozen(samples.values[rows]), steps
        except ValueError as error:
            if not samples.optional:
                raise
            clock = samples.layout.lines()["Time"]
            warnings.warn(f"{error} That is done now, ignoring {clock}.", stacklevel=1)
        return samples.values, np.arange(len(samples.values))

    def _too_short(self, steps: int) -> str:
        held = int(self.steps[-1]) + 1
        cause = f"the samples end here after {held} steps, but the run needs {steps}."
        error = self._samples.places.error(-1, f"{cause} Run at most {held} steps.")
        return str(error) * (steps > held)

    def _summary(self) -> list[str]:
        name = os.path.basename(self.source) if isinstance(self.source, str) else ""
        if "_samples" not in vars(self):
            return [name]
        samples = self._samples
        (count, width), elapsed = samples.values.shape, samples.elapsed
        listed = " ".join(samples.layout.names)
        found = [f"samples = {count}", f"channels = {listed if 0 < len(listed) < 25 else width}"]
        if elapsed is not None and count > 1:
            found.append(f"period = {times.spacing(elapsed):.4g} s")
        return [name] * bool(name) + found

    @cached_property
    def _samples(self) -> Samples:
        """Read once, on construction, so that workers need no copy of the file."""
        hints = Hints(
            self.columns or (), () if self.time is False else self.time,
            () if self.header is False else self.header, self.missing or (),
            self.delimiter, self.decimal, self.encoding, self.time_unit, self.dayfirst,
        )  # fmt: skip
        samples = samples_of(self.source, hints, self.resample)
        if self.resample and samples.elapsed is None:
            cause = f"resample=True needs times, but {samples.places.source} is read with none."
            raise ValueError(" ".join([cause, "Name them as time=...", *samples.places.warnings]))
        for warning in samples.places.warnings:
            warnings.warn(warning, stacklevel=6)
        return samples
