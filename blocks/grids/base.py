"""The parameters that the blocks of a grid share, and the types of their ports."""

from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Facts
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.declaring.traits import key_parameters
from gridloop.checks import Array
from gridloop.models.grids.grid import Grid, as_grid


def _caption(block: Any) -> list[str]:
    pmus = [f"PMUs = {len(block._meters.buses)}"] if isinstance(block, AtPMUs) else []
    rest = [line for line in key_parameters(block) if not line.startswith("pmus")]
    return [f"buses = {len(block.grid.buses)}", *pmus, *rest]


class OnGrid(Block):
    grid: Annotated[Any, as_grid]
    facts = Facts(role="plant", caption=_caption, data=lambda b: {"grid": b.grid._identity})


@lru_cache(8)
def by_node(grid: Grid, *parts: str) -> Real:
    """The type of a signal that is laid out as `grid.x`."""
    names = tuple(f"{part}{bus}" for part in parts for bus in grid._phasors.labels.tolist())
    return Real(len(names), names=names, units=("pu",) * len(names))


def voltages(block: OnGrid) -> Real:
    return by_node(block.grid, "Re V", "Im V")


def check_grid(block: OnGrid, given: Real) -> None:
    if given.size != (size := voltages(block).size):
        raise ValueError(
            f"Its grid has {size} states, as grid.x has. To change the grid of all blocks "
            "together, set '*.grid'."
        )


def one_each(prefix: str, buses: Any) -> Real:
    return Real(len(buses), names=tuple(f"{prefix} {bus}" for bus in buses))


def check_channels(block: Any, given: Packet) -> None:
    own = block._meters.readings
    remedy = "Give both ends the same pmus, or a Recording columns=grid.channels(pmus)."
    if given.groups and given.groups != own.groups:
        raise ValueError(f"Its groups are not those of these PMUs. {remedy}")
    if given.names != own.names and not set(own.names).isdisjoint(given.names):
        for name, wanted in zip(given.names, own.names, strict=True):
            if name != wanted and name.startswith(("Re ", "Im ")):
                raise ValueError(f"It has {name!r} in the place of {wanted!r}. {remedy}")


def check_weights(R: Array) -> None:
    if not 1e-100 < R.min() <= R.max() < 1e100:
        raise ValueError(
            "R must lie between 1e-100 and 1e100, since its inverse is the weight. Give an "
            "exact reading a small variance of its own."
        )


class Meters(NamedTuple):
    buses: list[int]
    H: Any  # sparse and complex, from the voltages to the phasors
    readings: Real


@lru_cache(8)
def _meters(grid: Grid, pmus: tuple[int, ...]) -> Meters:
    buses = grid._phasors.placed(pmus)
    names, sizes = tuple(grid.channels(buses)), 2 * grid._phasors.counts(buses)
    readings = Real(len(names), names=names, units=("pu",) * len(names), groups=tuple(sizes))
    return Meters(buses, grid._phasors.measured(buses), readings)


def listed_pmus(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return checks.choice(f"{name}, unless it lists buses,", value, ("fewest", "all"))
    listed = list(value) if np.iterable(value) else [value]
    buses = [checks.integer(f"each bus in {name}", bus) for bus in listed]
    return checks.frozen([checks.machine_integer(name, bus) for bus in buses], np.int64)


def meters_of(grid: Grid, pmus: Any) -> Meters:
    if isinstance(pmus, str):
        pmus = grid.place_pmus() if pmus == "fewest" else grid._phasors.labels
    try:
        return _meters(grid, tuple(map(int, pmus)))
    except ValueError as error:
        raise ValueError(f"pmus does not fit the grid. {error}") from None


def variances(name: str, value: Any) -> Array:
    R = checks.array(name, value)
    if R.ndim == 2 and not np.array_equal(R, np.diag(R.diagonal())):
        raise ValueError(
            f"{name} must be one variance, or one for each reading. For correlated noise, use "
            "Sensor and WeightedLeastSquares with grid.pmu_model(pmus)."
        )
    return checks.covariance(name, R.diagonal() if R.ndim == 2 else R)


class AtPMUs(OnGrid):
    pmus: Annotated[Any, listed_pmus]
    R: Annotated[Any, variances]

    def check(self) -> None:
        _ = self._variances

    @cached_property
    def _variances(self) -> Array:
        return checks.vector("R", self.R, self._meters.readings.size)

    @cached_property
    def _meters(self) -> Meters:
        return meters_of(self.grid, self.pmus)


def padded(H: Any) -> tuple[Array, Array]:
    """The columns and the values of all rows' last entries, then of those before, with 0 for none.

    A row has only two or three, so kernels are faster with the rows in their inner loop.
    """
    H = H.sorted_indices()
    counts = np.diff(H.indptr)
    back = np.arange(counts.max())[:, None]
    entries = H.indptr[1:] - 1 - np.minimum(back, counts - 1)
    return H.indices[entries], np.where(back < counts, H.data[entries], 0j)
