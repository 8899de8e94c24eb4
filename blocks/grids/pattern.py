"""The order in which to eliminate a grid's nodes, and the entries that this fills in."""

from typing import Any

import numpy as np

from gridloop.checks import Array, frozen


def indices(values: Any) -> Array:
    """Unsigned, so that compiled code need not test for an index from the end."""
    return frozen(values, np.uint32)


class Pattern:
    """The slots of a triangular factor: first the diagonal, then the rest, column by column.

    Attributes:
        place: Each node's place in the order. All else counts in places.
        rows: The row of each slot.
        starts: The first slot below the diagonal in each column.
        updates: The slots (i, j), (i, k) and (j, k), for each product that column k subtracts.
        first_update: Where each column's updates start.
    """

    def __init__(self, coupled: Any) -> None:
        """`coupled` is sparse and square, and not 0 where an equation joins two nodes."""
        from scipy import sparse

        n = coupled.shape[0]
        graph = sparse.csc_array(abs(coupled) + abs(coupled).T).sign()
        self.place = indices(_minimum_degree(graph))
        below: list[set[int]] = [set() for _ in range(n)]
        for i, j in self.place[np.transpose(graph.nonzero())].tolist():
            if i > j:
                below[j].add(i)
        for column in filter(None, below):
            below[min(column)] |= column - {min(column)}
        counts = [len(column) for column in below]
        self.rows = indices([*range(n), *(i for column in below for i in sorted(column))])
        self.starts = indices(np.cumsum([n, *counts]))
        columns = np.repeat(np.arange(n, dtype=np.int64), counts)
        self._keys = columns * n + self.rows[n:]

        own = np.arange(n, len(self.rows))
        partners = own - self.starts[columns] + 1  # the slots of its column, down to itself
        before = np.cumsum(np.r_[0, partners])
        ik = np.repeat(own, partners)
        jk = ik - (np.arange(len(ik)) - np.repeat(before[:-1], partners))
        self.updates = indices(np.c_[self.slots(self.rows[ik], self.rows[jk]), ik, jk])
        self.first_update = indices(before[self.starts - n])

    def slots(self, i: Array, j: Array) -> Array:
        """Of the entries (i, j), or of their mirror images if those are the lower ones."""
        n, low, high = len(self.place), np.minimum(i, j).astype(np.int64), np.maximum(i, j)
        return np.where(i == j, i, n + np.searchsorted(self._keys, low * n + high))


def _minimum_degree(graph: Any) -> Any:
    """SciPy offers its ordering only with a factorisation, so it gets one that needs no pivots."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    dominant = sparse.csc_matrix(sparse.diags(graph.sum(axis=0) + 1.0) - graph)
    options = {"SymmetricMode": True}
    return splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
