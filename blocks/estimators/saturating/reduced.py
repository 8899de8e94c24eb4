"""Sensors reduced by thin QR to independent channels. Redundant ones would make S singular."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloop.blocks.estimators.saturating.sensors import SaturatingSensor
from gridloop.blocks.kernels.linalg import copy
from gridloop.blocks.plants.three_phase import turned
from gridloop.checks import Array, frozen


class Reduced(NamedTuple):
    """Each sensor as Q' y = U x + v, where v has the covariance I.

    A three-phase sensor keeps its Q at every angle, while its U turns as its C does.
    """

    Q: Array  # a row for each channel of each sensor
    U: Array  # one for each sensor, at the angle 0; rows beyond its rank are 0


def reduced(sensors: Sequence[SaturatingSensor], c: float) -> Reduced:
    """For noise of the covariance c I + R."""
    from scipy.linalg import qr

    ranks = [np.linalg.matrix_rank(sensor.C) for sensor in sensors]
    Qs, Us = [], []
    for sensor, rank in zip(sensors, ranks, strict=True):
        scale = 1 / np.sqrt(c + sensor.R)[:, None]
        Q = qr(scale * sensor.C, mode="economic", pivoting=True)[0][:, :rank] * scale
        Qs.append(np.pad(Q, [(0, 0), (0, max(1, *ranks) - rank)]))
        Us.append(Qs[-1].T @ sensor.C)
    return Reduced(frozen(np.vstack(Qs)), frozen(Us))


def turn(out: Array, rows: Array, th: float) -> None:
    """Rows at the angle th, from those at the angle 0."""
    if th == 0:
        copy(out, rows)
        return
    into, out_of, cos, sin = out.flat, rows.flat, math.cos(th), math.sin(th)
    for k in range(out.size // 2):
        into[2 * k], into[2 * k + 1] = turned(out_of[2 * k], out_of[2 * k + 1], cos, sin)
