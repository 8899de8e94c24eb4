"""The course of a graph's links, and the places of their labels. Points are complex numbers."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from gridloop.checks import Array
from gridloop.diagrams.drawing.scene import label_size

Pair = tuple[int, int]

_APART = 5  # from the middle to each of two opposite arrows
_MOST_BENT = 1500  # links. Among more, a bend would not be seen.
_BULGES = np.outer([0.04, 0.08, 0.12, 0.17, 0.23, 0.3, 0.4, 0.55], [1, -1]).ravel()  # by length
_SHARES = 0.5, 0.4, 0.6, 0.3, 0.7, 0.22, 0.78  # of a link's length, at which a label is tried
_STUB = 10  # of a link, that shows on each side of a label upon it


def courses(at: Array, radii: Array, pairs: list[Pair]) -> dict[Pair, Array]:
    """From rim to rim, bent round other vertices. Two opposite ones each keep to their right."""
    drawn, found = set(pairs), {}
    for i, j in pairs:
        low, high = sorted((i, j))
        aside, span = _APART * ((j, i) in drawn), at[j] - at[i]
        bulge = 0.0
        if len(pairs) <= _MOST_BENT:
            others = np.delete(np.arange(len(at)), [i, j])
            reach = 1.2 * radii[others] + aside
            bulge = _bulge(at[others] - at[low], reach, at[high] - at[low]) * (1 if i < j else -1)
        speed = abs(span * (1 + 4j * bulge))  # at either end
        count = int(np.clip(abs(span) / 16, 3, 25)) if bulge else 2
        t = np.linspace(radii[i] / speed, 1 - radii[j] / speed, count)
        way = span * (1 + 4j * bulge * (1 - 2 * t))
        found[i, j] = at[i] + span * (t + 4j * bulge * t * (1 - t)) + 1j * aside * way / abs(way)
    return found


def _bulge(others: Array, reach: Array, span: complex) -> float:
    """Of the flattest parabola from 0 to `span` that comes within reach of the fewest others."""
    seen, reach = others / span, reach / abs(span)
    alongside = (seen.real > 0) & (seen.real < 1)
    t, height, reach = seen.real[alongside], seen.imag[alongside], reach[alongside]
    if not (passed := (abs(height) < reach).sum()):
        return 0.0
    bulges = np.r_[0, _BULGES * (-1) ** passed][:, None]  # links along one line take both sides
    distance = abs(height - 4 * bulges * t * (1 - t)) / np.hypot(1, 4 * bulges * (1 - 2 * t))
    return float(bulges[(distance < 1.2 * reach).sum(axis=1).argmin(), 0])


def labelled(
    at: Array, radii: Array, paths: Mapping[Pair, Array], texts: Mapping[Pair, str], dots: bool
) -> Iterator[tuple[Pair, complex | None]]:
    """Each label's middle, or None if it would touch a vertex, a label or another link."""
    if not texts:
        return
    along = {pair: _along(path) for pair, path in paths.items()}
    points = np.concatenate(list(along.values()))
    owners = np.repeat(np.arange(len(along)), [len(own) for own in along.values()])
    tree, number = KDTree(np.c_[points.real, points.imag]), {p: k for k, p in enumerate(along)}
    middles, halves = np.zeros(0, complex), np.zeros(0, complex)
    for pair in sorted(texts, key=lambda pair: len(along[pair])):  # the shortest has least choice
        half = complex(*label_size(texts[pair])) / 2
        for spot, clear in _spots(along[pair], half, pair[::-1] in paths, dots):
            near = tree.query_ball_point((spot.real, spot.imag), abs(half) + clear)
            foreign = points[near][owners[near] != number[pair]]
            if (
                (_gap(foreign - spot, half) > clear).all()
                and (_gap(at - spot, half) > radii + 1).all()
                and (_gap(middles - spot, halves + half) > 1).all()
            ):
                middles, halves = np.append(middles, spot), np.append(halves, half)
                yield pair, spot
                break
        else:
            yield pair, None


def _spots(own: Array, half: complex, paired: bool, dots: bool) -> Iterator[tuple[complex, float]]:
    """Upon a link and then beside it, each with the distance that other links must keep."""
    places = [min(int(share * len(own)), len(own) - 2) for share in _SHARES]
    for k in () if paired else places:
        if (_gap(own[[0, -1]] - own[k], half) > _STUB).all():
            yield complex(own[k]), 2
    for k in places:
        for side in (1j,) if paired else (1j, -1j):
            out = side * np.exp(1j * np.angle(own[k + 1] - own[k]))
            # By a slanting link it has a corner at the link, and otherwise the middle of a side.
            x, y = half.real * np.clip(3 * out.real, -1, 1), half.imag * np.sign(out.imag)
            y *= min(3 * abs(out.imag), 1)
            rest = (half.real - abs(x)) * abs(out.real) + (half.imag - abs(y)) * abs(out.imag)
            spot = own[k] + complex(x, y) + (rest + (5 if dots else 2)) * out
            if _gap(own - spot, half).min() > 1:
                yield complex(spot), 2 if dots else 7


def _along(path: Array) -> Array:
    """Points at most 2 pixels apart."""
    lengths = np.r_[0, abs(np.diff(path)).cumsum()]
    steps = np.linspace(0, lengths[-1], int(lengths[-1] / 2) + 2)
    return np.asarray(np.interp(steps, lengths, path))


def _gap(points: Array, half: Array | complex) -> Array:
    """Their distances from a rectangle about 0."""
    across, down = abs(points.real) - half.real, abs(points.imag) - half.imag
    return np.asarray(np.hypot(np.maximum(across, 0), np.maximum(down, 0)))
