"""The penalty with which two areas hold each other to the voltages that they share.

Any positive definite penalty gives the same estimate, so it sets only the speed. Currents fix the
differences of voltages far better than their level, and no single number suits both.
"""

from typing import Any

import numpy as np

from gridloop.checks import Array

# Tuned on grids of 118 to 1,354 buses, in 2 to 30 areas, with few PMUs and with many.
_SCALE, _BLEND = 1.5, 0.2
_RANGE = 1e-12  # of the eigenvalues of one matrix. Smaller ones are rounding.
_LARGEST = 32  # voltages in one dense block of a penalty, whose cost grows with the cube of that


def pieces(H: Any, border: Array) -> list[Array]:
    """A long border in pieces, cut where the readings H v tie its voltages least."""
    if len(border) <= _LARGEST:
        return [border]
    columns = abs(H[:, border])
    ties = (columns.T @ columns).tocoo()
    piece = [[i] for i in range(len(border))]
    for tie in np.argsort(-ties.data, kind="stable"):
        one, other = piece[ties.row[tie]], piece[ties.col[tie]]
        if one is not other and len(one) + len(other) <= _LARGEST:
            one += other
            for i in other:
                piece[i] = one
    packed: list[list[int]] = [[]]
    for members in (members for i, members in enumerate(piece) if members[0] == i):
        if len(packed[-1]) + len(members) > _LARGEST:
            packed.append([])
        packed[-1] += members
    return [border[members] for members in packed]


def information(H: Any, weights: Array, borders: list[Array], floor: float) -> list[Array]:
    """What readings H v tell about each border's voltages: a Schur complement of H' W H + floor."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if not borders:
        return []
    held = np.union1d(H.indices, np.concatenate(borders))
    H = H[:, held]
    G = H.conj().T @ sparse.diags(weights) @ H + floor * sparse.identity(len(held))
    factors, found = splu(sparse.csc_matrix(G, dtype=complex)), []
    for at in (np.searchsorted(held, border) for border in borders):
        units = np.zeros((len(held), len(at)), complex)
        units[at, range(len(at))] = 1
        found.append(_power(factors.solve(units)[at], -1))
    return found


def penalty(one: Array, other: Array) -> Array:
    """The geometric mean of both sides' information, each blended with their sum.

    The blend keeps it regular where one side is blind.
    """
    root, inverse = _power(one + other, 0.5), _power(one + other, -0.5)
    shares, V = np.linalg.eigh(inverse @ one @ inverse)
    shares, V = shares.clip(0, 1), root @ V
    mean = (V * np.sqrt((shares + _BLEND) * (1 - shares + _BLEND))) @ V.conj().T
    return _SCALE * _power(mean, 1)


def _power(M: Array, exponent: float) -> Array:
    values, V = np.linalg.eigh((M + M.conj().T) / 2)
    found = (V * np.maximum(values, _RANGE * values[-1]) ** exponent) @ V.conj().T
    return np.asarray((found + found.conj().T) / 2)
