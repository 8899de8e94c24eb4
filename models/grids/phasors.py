"""The phasors that PMUs measure, as linear functions of the bus voltages."""

import collections
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.grids.power_flow import Flow


class Phasors:
    """A grid's voltages, one for each node that has a bus, and its currents in terms of them."""

    def __init__(self, flow: Flow) -> None:
        from scipy import sparse

        self.name = flow.name
        live = flow.node >= 0
        first = np.sort(np.unique(flow.node[live], return_index=True)[1])
        self.nodes, self.labels = flow.node[live][first], flow.buses[live][first]
        voltage = np.full(len(flow.V) + 1, -1)  # of each node; the spare entry serves node -1
        voltage[self.nodes] = np.arange(len(first))
        self.voltage = dict(zip(flow.buses.tolist(), voltage[flow.node].tolist(), strict=True))

        # The branch to the inner source of an extended ward is no line that could be measured.
        sources = np.setdiff1d(flow.pv, self.nodes)
        real = np.flatnonzero(~np.isin(flow.ends, sources).any(axis=1))
        rows = np.column_stack([real, real + len(flow.ends)]).ravel()
        self._sides = len(flow.V) + rows
        currents = sparse.vstack([flow.Yf, flow.Yt], "csr")[rows]
        everywhere = _from_buses(flow, self.nodes)
        self.currents = sparse.csr_array(currents @ everywhere)
        self.currents.eliminate_zeros()
        inner = np.setdiff1d(np.arange(len(flow.ends)), real)
        wards = sparse.identity(len(flow.V), format="csc")[:, flow.ends[inner, 0]] @ flow.Yf[inner]
        self.Y = sparse.csr_array((flow.Y - wards).tocsr()[self.nodes] @ everywhere)
        self.Y.eliminate_zeros()
        self.leaving: list[list[int]] = [[] for _ in first]
        for row, at in enumerate(voltage[flow.ends[real].ravel()]):
            if at >= 0:
                self.leaving[at].append(row)

    def placed(self, pmus: Any) -> list[int]:
        """The argument `pmus`, checked."""
        given = list(pmus) if np.iterable(pmus) and not isinstance(pmus, str) else [pmus]
        buses = [checks.integer("each bus in pmus", bus) for bus in given]
        if not buses:
            raise ValueError("pmus is empty; list the buses that have a PMU.")
        for bus, times in collections.Counter(buses).items():
            if bus not in self.voltage:
                raise ValueError(
                    f"There is no bus {bus} in {self.name}. Use its own numbers, which are in "
                    f".buses and run from {min(self.voltage)} to {max(self.voltage)}."
                )
            if self.voltage[bus] < 0:
                raise ValueError(f"Bus {bus} of {self.name} is out of service. Move its PMU.")
            if times > 1:
                raise ValueError(f"pmus has bus {bus} {times} times; list each bus once.")
        return buses

    def measured(self, pmus: list[int]) -> Any:
        """A sparse complex matrix: for each PMU its voltage, and then its currents."""
        from scipy import sparse

        n = len(self.nodes)
        places = [self.voltage[bus] for bus in pmus]
        rows = [row for at in places for row in (at, *(n + row for row in self.leaving[at]))]
        return sparse.vstack([sparse.identity(n), self.currents], "csr")[rows]

    def of_nodes(self, pmus: Any) -> list[int]:
        """The same phasors as rows of [I; Yf; Yt], which multiplies the voltages of all nodes."""
        places = [self.voltage[bus] for bus in pmus]
        return [row for at in places for row in (self.nodes[at], *self._sides[self.leaving[at]])]

    def counts(self, pmus: list[int]) -> Array:
        """How many phasors each PMU measures."""
        return np.array([1 + len(self.leaving[self.voltage[bus]]) for bus in pmus])

    def touched(self, pmus: list[int], widest: float = np.inf) -> Any:
        """Sparse, with a 1 where a PMU has a reading of a voltage, among at most `widest`."""
        from scipy import sparse

        H = self.measured(pmus)
        rows, columns = H.nonzero()
        kept = np.diff(H.indptr)[rows] <= widest
        owners = np.repeat(np.arange(len(pmus), dtype=np.int32), self.counts(pmus))
        places = owners[rows[kept]], columns[kept].astype(np.int32)
        return sparse.csr_array((np.ones(kept.sum()), places), (len(pmus), H.shape[1])).sign()

    def names(self, bus: int) -> list[str]:
        at, names, seen = self.voltage[bus], [f"V{bus}"], collections.Counter[str]()
        for row in self.leaving[at]:
            far = "/".join(str(self.labels[i]) for i in self.beyond(at, row)) or "open"
            seen[far] += 1
            names.append(f"I{bus}-{far}" + (f"#{seen[far]}" if seen[far] > 1 else ""))
        return names

    def beyond(self, at: int, row: int) -> list[int]:
        """The other voltages on which a current depends."""
        start, stop = self.currents.indptr[row : row + 2]
        return sorted(set(self.currents.indices[start:stop].tolist()) - {at})

    def determined(self, pmus: list[int]) -> Array:
        """Whether the readings fix each voltage."""
        from scipy.linalg import null_space

        H, known = self.measured(pmus), np.zeros(len(self.nodes), bool)
        involved = (H != 0).astype(int)
        while (solvable := involved @ ~known == 1).any():
            known[involved[solvable].indices] = True
        # Only three-winding transformers leave readings with several unknowns.
        rest = H[involved @ ~known > 1]
        if len(columns := np.setdiff1d(rest.indices, np.flatnonzero(known))):
            free = null_space(rest[:, columns].toarray(), rcond=1e-10)
            known[columns] = np.linalg.norm(free, axis=1) < 1e-8
        return known


def _from_buses(flow: Flow, nodes: Array) -> Any:
    """The voltages of all nodes from those of `nodes`, since no current enters at the others."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    everywhere, Y = sparse.identity(len(flow.V), format="csc"), flow.Y.tocsr()
    if not len(inner := np.setdiff1d(flow.pq, nodes)):
        return everywhere[:, nodes]
    inside = spsolve(Y[inner][:, inner].tocsc(), -Y[inner][:, nodes].tocsc())
    inside = sparse.csr_array(inside.reshape(len(inner), len(nodes)))
    return everywhere[:, nodes] + everywhere[:, inner] @ inside
