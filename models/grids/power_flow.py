"""An AC power flow by PYPOWER's Newton method, and how it moves with the loads."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array

ITERATIONS = 30
_FAR = np.radians(15)  # a start this far from a transformer's shift does not allow for it
COLLAPSED = 0.1  # per unit; the equations also hold with no voltage at a bus without load


class Generator(NamedTuple):
    """One generator of a case, in service or not. A `.dyr` file names it by its bus and ID."""

    bus: int
    id: str
    node: int  # or -1 if it is out of service
    S: complex  # as the case gives it, which at a slack or a PV bus the flow may change
    size: float  # its own base, as a multiple of the grid's
    source: complex | None = None  # the impedance behind it, on its own base, if the case has one
    step_up: bool = False  # whether its record hides a transformer
    rated: bool = True  # whether the case gives its base. If not, it has the grid's.


class Flow(NamedTuple):
    """A solved network, in per unit. Its nodes are not quite the user's buses.

    Buses that a closed switch joins are one node, a bus out of service is none, and the star point
    of a transformer or the open end of a line is a node without a bus.
    """

    name: str
    buses: Array
    node: Array  # of each bus, or -1
    V: Array
    injection: Array  # the power that enters at each node, as far as it is given
    loads: Array  # the power that each load takes,
    loaded: Array  # and its node
    pv: Array
    pq: Array
    ends: Array  # the two nodes of each branch
    Y: Any  # sparse: from V to the currents into the network at the nodes,
    Yf: Any  # into the branches at their first ends,
    Yt: Any  # and at their second
    circuits: tuple[str, ...] = ()  # the ID of each branch
    generators: tuple[Generator, ...] = ()
    frequency: float = 60.0
    load_buses: Array | None = None  # of each load, where a node may have several


def counted(places: Iterable[Sequence[int]]) -> list[str]:
    """IDs for a format that has none: "1", "2", ... at each bus, or between each two."""
    used, ids = Counter[frozenset[int]](), []
    for buses in places:
        pairs = [frozenset(pair) for pair in itertools.combinations(buses, min(len(buses), 2))]
        count = 1 + max(used[pair] for pair in pairs)
        for pair in pairs:
            used[pair] = count
        ids.append(str(count))
    return ids


def islands(n: int, ends: Array) -> Array:
    """For each of n nodes, a number that it shares with those that the branches join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(coo_array((np.ones(len(ends)), ends.T), (n, n)))[1])


def solve(
    name: str, Y: Any, S: Array, guesses: Iterator[Array], slack: Array, pv: Array, pq: Array
) -> Array:
    for guess in guesses:
        if not len(pv) + len(pq):
            return guess
        if (V := _newton(Y, S, guess, slack, pv, pq)) is not None:
            return V
    raise not_converged(name)


def _newton(Y: Any, S: Array, start: Array, slack: Array, pv: Array, pq: Array) -> Array | None:
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    options = ppoption(VERBOSE=0, PF_MAX_IT=ITERATIONS)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            V, converged, _ = newtonpf(Y, S, start, slack, pv, pq, options)
        except RuntimeError:  # SuperLU's answer to some Jacobians that have overflowed
            return None
        # At a branch of almost no impedance, rounding alone leaves more than the usual mismatch.
        gap, floor = V * np.conj(Y @ V) - S, 1e-8 + 1e-15 * abs(V) * (abs(Y) @ abs(V))
        close = (abs(gap[pq]) < floor[pq]).all() and (abs(gap[pv].real) < floor[pv]).all()
    if not (converged or (close and floor.max() < 1e-4)) or abs(V).min() < COLLAPSED:
        return None
    return np.asarray(V)


def starts(
    given: Array, slack: Array, ends: Array, impedance: Array, degrees: Array
) -> Iterator[Array]:
    """The voltages to start from, the likelier first. The rest describes each branch.

    Behind a transformer that shifts by 150°, a flat start is 150° off. Newton's method then fails,
    or finds a solution with collapsed voltages.
    """
    (first, second), shift = ends.T, np.exp(1j * np.radians(degrees))
    shifts = np.abs(np.angle(shift)) > 1e-6
    off = np.abs(np.angle(given[first] / given[second] / shift))
    ignored = (off[shifts] > _FAR).any()
    if not ignored:
        yield given
    if shifts.any():
        yield np.abs(given) * _at_no_load(first, second, 1 / impedance, shift, given, slack)
    if ignored:
        yield given


def _at_no_load(
    first: Array, second: Array, weight: Array, shift: Array, given: Array, slack: Array
) -> Array:
    """The e^jθ that minimise Σ weight |e^jθf - shift e^jθt|², with the slacks' as given."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    rows, shape = np.tile(np.arange(len(first)), 2), (len(first), len(given))
    across = sparse.csr_array(
        (np.r_[np.ones(len(first)), -shift], (rows, np.r_[first, second])), shape
    )
    L = (across.conj().T @ sparse.diags_array(weight) @ across).tocsr()
    free, turn = np.setdiff1d(np.arange(len(given)), slack), given / np.abs(given)
    with warnings.catch_warnings(action="ignore"):  # if it is singular, Newton's method fails
        turn[free] = spsolve(L[free][:, free].tocsc(), -L[free][:, slack] @ turn[slack])
    return np.asarray(np.exp(1j * np.angle(turn)))


def not_converged(name: str) -> ValueError:
    return ValueError(
        f"The power flow of {name} does not converge. Check the units of its loads and impedances "
        "and its starting voltages, or lower the loads."
    )


def load_sensitivity(flow: Flow) -> Array:
    """dV / ds, with a column for each load, whose P and Q are both scaled by s."""
    from pypower.dSbus_dV import dSbus_dV
    from scipy.sparse import bmat
    from scipy.sparse.linalg import splu

    free, pq = np.r_[flow.pv, flow.pq], flow.pq
    dS = -flow.loads * (np.arange(len(flow.V))[:, None] == flow.loaded)
    dV = np.zeros_like(dS)
    if len(free) and dS.size:
        by_vm, by_va = (part.tocsr() for part in dSbus_dV(flow.Y, flow.V))
        rows = [
            [by_va[free][:, free].real, by_vm[free][:, pq].real],
            [by_va[pq][:, free].imag, by_vm[pq][:, pq].imag],
        ]
        step = splu(bmat(rows, "csc")).solve(np.vstack([dS[free].real, dS[pq].imag]))
        dV[free] = 1j * step[: len(free)]
        dV[pq] += step[len(free) :] / abs(flow.V[pq, None])
    return np.asarray(flow.V[:, None] * dV)
