"""Kalman filters for sensors that saturate."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, Readings, Scratch
from gridloop.blocks.declaring.parameters import Covariance, Positive, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.estimators.networked.node import Listener, Topology
from gridloop.blocks.estimators.saturating.clipped_reading import censored, unclipped
from gridloop.blocks.estimators.saturating.sensors import (
    Levels,
    SaturatingSensor,
    SaturatingSensors,
    check_together,
    saturating,
)
from gridloop.blocks.kernels.linalg import apply, copy
from gridloop.blocks.plants.plant import state_type
from gridloop.blocks.plants.three_phase import Phases, PhaseTable, by_pair, turned
from gridloop.checks import Array
from gridloop.models import LinearModel

_KNOWN = 1e-200  # a reading adds nothing to a value whose variance is this small


class _Groups(NamedTuple):
    """Channels that see x only through the two values H x, so that P changes once for them all.

    A group is a (d, q) pair with every channel that reads it, or one row of a constant C and 0.
    """

    starts: Array  # where each group begins in `order`
    order: Array  # the channels, group by group
    c: Array  # channel j reads c[j] H x


def _grouped(C: Array, rotates: bool) -> _Groups:
    group, c = by_pair(C) if rotates else (np.arange(len(C)), checks.frozen([[1, 0]] * len(C)))
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(group.max() + 2))
    return _Groups(checks.frozen(starts, np.int64), checks.frozen(order, np.int64), c)


class _ChannelFilter(KalmanCore, Listener):
    """Takes one channel at a time, by the rule `weigh`."""

    model: LinearModel
    R: Covariance
    limit: Levels
    x0: Vector = 0
    P0: Covariance = 1
    _: KW_ONLY
    phases: Phases | None = None
    frequency: Positive = 60
    neighbours: SaturatingSensors = ()

    y = Readings(Packet, lambda b: len(b._sensors[0].R))
    heard = Readings(
        Packet, lambda b: [len(s.R) for s in b.neighbours], count=lambda b: len(b.neighbours)
    )
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    P = Output(Matrix, lambda b: len(b.model.A))
    C = Derived(lambda b: checks.frozen(np.vstack([s.C for s in b._sensors])))
    R_matrix = Derived(lambda b: checks.frozen(np.concatenate([s.R for s in b._sensors])))
    r = Derived(lambda b: checks.frozen(np.concatenate([s.limit for s in b._sensors])))
    w0 = Derived(lambda b: 2 * math.pi * b.frequency * (b.phases is not None))
    groups = Derived(lambda b: _grouped(b.C, b.phases is not None))
    starts = Derived(lambda b: b.groups.starts)
    order = Derived(lambda b: b.groups.order)
    c = Derived(lambda b: b.groups.c)
    G = Scratch(lambda b: (2, len(b.model.A)))  # H P
    facts = Facts(
        lanes=False,
        caption=lambda b: [
            f"channels = {len(b._sensors[0].R)}",
            f"least limit = {b.limit.min():.4g}",
        ],
    )

    def weigh(self, m: float, s: float, y: float, R: float, r: float) -> tuple[float, float]:
        raise NotImplementedError

    def output(self) -> None:
        copy(self.x, self.prior_x)
        copy(self.P, self.prior_P)
        cos, sin = math.cos(self.w0 * self.t), math.sin(self.w0 * self.t)
        for group in range(len(self.starts) - 1):
            self.assimilate(group, cos, sin)

    def project(self, group: int) -> tuple[float, float, float, float, float]:
        """Fills G, and returns H x and the three entries of S = H P H'."""
        G, P, x, k = self.G, self.P, self.x, 2 * group
        if self.w0:  # H picks a pair
            for i in range(len(P)):
                G[0, i], G[1, i] = P[k, i], P[k + 1, i]
            return x[k], x[k + 1], P[k, k], P[k, k + 1], P[k + 1, k + 1]
        h, z, s = self.C[group], 0.0, 0.0
        apply(G[0], P, h)
        for i in range(len(P)):
            z, s = z + h[i] * x[i], s + h[i] * G[0, i]
        return z, 0.0, s, 0.0, 0.0

    def assimilate(self, group: int, cos: float, sin: float) -> None:
        """The group's channels add up to x += G' w and P -= G' D G. For each, P h' = G' v."""
        z1, z2, S11, S12, S22 = self.project(group)
        w1 = w2 = D11 = D12 = D22 = 0.0
        for at in range(self.starts[group], self.starts[group + 1]):
            j = self.order[at]
            y = self.y[j] if j < len(self.y) else self.heard[j - len(self.y)]
            c1, c2 = turned(self.c[j, 0], self.c[j, 1], cos, sin)
            Sc1, Sc2 = S11 * c1 + S12 * c2, S12 * c1 + S22 * c2
            v1, v2 = c1 - (D11 * Sc1 + D12 * Sc2), c2 - (D12 * Sc1 + D22 * Sc2)
            m, s = c1 * z1 + c2 * z2 + (Sc1 * w1 + Sc2 * w2), Sc1 * v1 + Sc2 * v2
            if s > _KNOWN and not np.isnan(y):
                alpha, beta = self.weigh(m, s, y, self.R_matrix[j], self.r[j])
                w1, w2 = w1 + alpha * v1, w2 + alpha * v2
                D11, D12, D22 = D11 + v1 * v1 * beta, D12 + v1 * v2 * beta, D22 + v2 * v2 * beta
        if D11 == D22 == w1 == w2 == 0:
            return
        G, P = self.G, self.P
        for i in range(len(P)):
            g1, g2 = G[0, i], G[1, i]
            self.x[i] += w1 * g1 + w2 * g2
            f1, f2 = D11 * g1 + D12 * g2, D12 * g1 + D22 * g2
            for k in range(i + 1):
                P[i, k] = P[k, i] = P[i, k] - (f1 * G[0, k] + f2 * G[1, k])

    def update(self) -> None:
        self.predict_state(self.x, self.u)
        self.predict_covariance(self.P)

    def check(self) -> None:
        check_together(self._sensors, len(self.model.A))
        super().check()

    @cached_property
    def _sensors(self) -> tuple[SaturatingSensor, ...]:
        return (saturating(self.phases or self.model.C, self.R, self.limit), *self.neighbours)

    def _sensor(self) -> SaturatingSensor:
        return self._sensors[0]

    @classmethod
    def _join(cls, nodes: Sequence[Any], topology: Topology) -> list[Block]:
        _check_alike(nodes)
        return super()._join(nodes, topology)

    @classmethod
    def _centralise(cls, nodes: Sequence[Any]) -> Block:
        _check_alike(nodes)
        reads, R, limit = zip(*(node._sensor() for node in nodes), strict=True)
        first = nodes[0]
        return dataclasses.replace(  # type: ignore[no-any-return]
            first,
            model=dataclasses.replace(first.model, C=None if first.phases else np.vstack(reads)),
            R=np.concatenate(R),
            limit=np.concatenate(limit),
            phases=PhaseTable(reads) if first.phases else None,
            neighbours=(),
        )


def _check_alike(nodes: Sequence[Any]) -> None:
    if len({node.phases and node.frequency for node in nodes}) > 1:
        raise ValueError("Give all nodes phases at one frequency, or give none of them phases.")


class CensoredFilter(_ChannelFilter):
    """A Kalman filter that knows that its readings are y = clip(C x, -limit, limit) + v.

    C is that of a `ThreePhaseSensor` with these `phases` and `frequency`, or else the model's.
    R is diagonal. `neighbours` has the (phases, R, limit) or (C, R, limit) of the sensors heard.
    `x0` and `P0` are the prior of step 0, the outputs are posteriors, and lost values are skipped.

    It takes one channel at a time, pair by pair and its own first. With row h and limit r, the
    value z = h x has the prior N(m, s), where m = h x and s = h P h'. Given y it has the density

        N(z; m, s) N(y; clip(z, -r, r), R)

    up to scale: three truncated Gaussians. Their mean mp and variance sp give, with g = P h',

        x += g (mp - m) / s          P -= g g' (s - sp) / s^2

    So a reading at the limit still tells that z is beyond it. With no limits it is a Kalman filter.
    Each update treats its result as Gaussian, so P becomes too small if most channels stay
    clipped for hundreds of steps.

    >>> node = b.CensoredFilter(models.LinearModel(A=1), R=0.25, limit=1.2, x0=1, P0=0.8)
    >>> out = respond(node, y=[1.5, np.nan])
    >>> out["x"].ravel().round(4), out["P"].ravel().round(4)
    (array([1.5654, 1.5654]), array([0.3777, 0.3777]))
    """

    def weigh(self, m: float, s: float, y: float, R: float, r: float) -> tuple[float, float]:
        return censored(m, s, y, R, r)


class SkippingFilter(_ChannelFilter):
    """A Kalman filter that skips each channel whose predicted value is beyond its limit.

    Its arguments and ports are those of `CensoredFilter`. For each channel with |h x| <= limit:

        K = P h' / (h P h' + R)          x += K (y - h x)          P -= K h P

    It does not test the reading, which would select on the noise and so bias the estimate.
    So a reading that clips while its prediction does not is taken as true. P is the covariance of
    the error only while no reading clips, and can otherwise be hundreds of times too small.
    `CensoredFilter` allows for the clipping.

    With `limit=np.inf` it is the plain Kalman filter of a `ThreePhaseSensor`.

    >>> node = b.SkippingFilter(models.LinearModel(A=1), R=1, limit=2)
    >>> respond(node, y=[3, 6, 0])["x"].ravel()
    array([1.5, 3. , 3. ])
    """

    def weigh(self, m: float, s: float, y: float, R: float, r: float) -> tuple[float, float]:
        return (0.0, 0.0) if abs(m) > r else unclipped(m, s, y, R)
