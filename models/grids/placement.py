"""Where to put PMUs, and which of them the others cannot check."""

from typing import Any

import numpy as np

from gridloop.models.grids.phasors import Phasors


def fewest(phasors: Phasors, seen_by: int) -> list[int]:
    """A smallest cover, by SciPy's integer programming."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    sees = phasors.touched(phasors.labels.tolist(), widest=2).T
    ones, needed = np.ones(sees.shape[1]), np.minimum(seen_by, sees.sum(axis=1))
    found = milp(
        ones,
        constraints=LinearConstraint(sees, needed),
        integrality=ones,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    if not found.success:
        raise RuntimeError(f"SciPy could not place the PMUs of {phasors.name}: {found.message}")
    return list(phasors.labels[found.x > 0.5].tolist())


def critical(phasors: Phasors, pmus: list[int]) -> list[int]:
    touched = phasors.touched(pmus)
    needed = _alone(touched) > 0
    # A current into a three-winding transformer fixes a voltage only together with others.
    H = phasors.measured(pmus)
    tangled = np.unique(H[np.diff(H.indptr) > 2].indices)
    known = phasors.determined(pmus).sum()
    for i in np.flatnonzero(touched[:, tangled].sum(axis=1)) if len(pmus) > 1 else ():
        needed[i] = phasors.determined(pmus[:i] + pmus[i + 1 :]).sum() < known
    return [pmus[i] for i in np.flatnonzero(needed)]


def wholly_critical(phasors: Phasors, pmus: list[int]) -> list[int]:
    touched = phasors.touched(pmus)
    return [pmus[i] for i in np.flatnonzero(_alone(touched) == touched.sum(axis=1))]


def _alone(touched: Any) -> Any:
    """For each PMU, how many voltages only its own readings depend on."""
    return touched @ (touched.sum(axis=0) == 1)
