"""A power flow in which loads depend on the voltage, and plants may hold another bus's."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.models.grids.power_flow import COLLAPSED, ITERATIONS, Flow


class Regulator(NamedTuple):
    """The plants that hold one node's voltage, and share the reactive power for it."""

    node: int
    setpoint: float
    shares: dict[int, float]  # by each plant's node


def regulate(flow: Flow, demand: Array, regulators: list[Regulator]) -> Array | None:
    """The voltages, by Newton's method from the flow's, or None if it fails.

    A node takes `demand @ [1, |V|, |V|²]`, besides what its regulating plant gives as Q.
    """
    from pypower.dSbus_dV import dSbus_dV
    from scipy.sparse import bmat, diags
    from scipy.sparse.linalg import spsolve

    Y, vm, va = flow.Y, abs(flow.V), np.angle(flow.V)
    held = [regulator.node for regulator in regulators]
    vm[held] = [regulator.setpoint for regulator in regulators]
    turning, free = np.r_[flow.pv, flow.pq], np.setdiff1d(np.arange(len(vm)), held)
    balances = _balances(flow, regulators)
    for _ in range(ITERATIONS):
        V = vm * np.exp(1j * va)
        lack = V * np.conj(Y @ V) + demand[:, 0] + demand[:, 1] * vm + demand[:, 2] * vm**2
        gap = np.r_[lack.real[turning], balances @ lack.imag]
        rounding = 1e-15 * vm * (abs(Y) @ vm)
        if (abs(gap) < 1e-8 + np.r_[rounding[turning], abs(balances) @ rounding]).all():
            return np.asarray(V)
        by_vm, by_va = (part.tocsr() for part in dSbus_dV(Y, V))
        by_vm = (by_vm + diags(demand[:, 1] + 2 * demand[:, 2] * vm)).tocsr()
        rows = [
            [by_va[turning][:, turning].real, by_vm[turning][:, free].real],
            [balances @ by_va[:, turning].imag, balances @ by_vm[:, free].imag],
        ]
        with warnings.catch_warnings(action="ignore"):  # if it is singular, the step is NaN
            step = spsolve(bmat(rows, "csc"), -gap)
        va[turning] += step[: len(turning)]
        vm[free] += step[len(turning) :]
        if not (abs(np.log(vm.clip(1e-9))) < -np.log(COLLAPSED)).all():
            break
    return None


def _balances(flow: Flow, regulators: list[Regulator]) -> Any:
    """The sums of the nodes' Q that must be 0: at a node without a plant, and between plants."""
    from scipy.sparse import csr_matrix

    rows = [{node: 1.0} for node in flow.pq.tolist()]
    for regulator in regulators:
        (first, its), *others = regulator.shares.items()
        rows += [{first: share / its, node: -1.0} for node, share in others]
    entries = [(weight, i, node) for i, row in enumerate(rows) for node, weight in row.items()]
    weights, *places = np.reshape(entries, (-1, 3)).T
    return csr_matrix((weights, np.array(places, int)), (len(rows), len(flow.V)))
