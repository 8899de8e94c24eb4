"""What an estimator knows of sensors that saturate: y = clip(C x, -limit, limit) + v."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.parameters import Limit, check_for
from gridloop.blocks.plants.three_phase import PhaseTable, check_phases, phase_rows
from gridloop.checks import Array

_check_limit = check_for(Limit)


class SaturatingSensor(NamedTuple):
    reads: Any  # the phases of a three-phase sensor, or a constant C
    R: Array  # this and the limit have a value for each channel
    limit: Array

    @property
    def rotates(self) -> bool:
        return isinstance(self.reads, tuple)

    @property
    def C(self) -> Array:
        """At the angle 0."""
        return phase_rows(self.reads) if self.rotates else self.reads


def saturating(reads: Any, R: Any, limit: Any) -> SaturatingSensor:
    listed = isinstance(reads, list | tuple) and any(isinstance(entry, str) for entry in reads)
    if listed or isinstance(reads, str | PhaseTable):
        reads = check_phases("phases", reads)
        m = len(phase_rows(reads))
    else:
        reads = np.atleast_2d(checks.array("C", reads))
        m = len(reads)
    R, limit = checks.square("R", R, m), _check_limit("limit", limit)
    if np.count_nonzero(R) != m or not np.diag(R).all():
        raise ValueError(
            "R must be diagonal and above 0, since each channel is clipped by itself and then "
            "gets noise of its own. Give one variance, or one for each channel."
        )
    if limit.ndim and len(limit) != m:
        raise ValueError(f"limit must be one number or {m}, one a channel, but has {len(limit)}")
    return SaturatingSensor(reads, checks.frozen(np.diag(R)), checks.frozen(np.full(m, limit)))


def check_together(sensors: Sequence[SaturatingSensor], states: int) -> None:
    if len({sensor.rotates for sensor in sensors}) > 1:
        raise ValueError("some sensors have phases and others a constant C; give all one kind")
    for sensor in sensors:
        if (columns := sensor.C.shape[1]) == states:
            continue
        if sensor.rotates:
            raise ValueError(
                f"phases has {columns // 2} entries, but the model has {states} states. "
                "Give one entry for each (d, q) pair, with '' for a pair that is not read."
            )
        raise ValueError(f"each C must have {states} columns, one for each state, not {columns}")


def _sensors(name: str, value: Any) -> tuple[SaturatingSensor, ...]:
    listed = isinstance(value, list | tuple)
    if not listed or not all(isinstance(s, list | tuple) and len(s) == 3 for s in value):
        raise ValueError(f"{name} must list (phases, R, limit) or (C, R, limit) for each sensor")
    sensors = []
    for i, sensor in enumerate(value):
        try:
            sensors.append(saturating(*sensor))
        except ValueError as error:
            raise ValueError(f"in {name}[{i}], {error}") from None
    return tuple(sensors)


SaturatingSensors: TypeAlias = Annotated[Any, _sensors]
Levels: TypeAlias = Annotated[Any, _check_limit]  # a `Limit` that does not set the block's width
