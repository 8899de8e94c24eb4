"""What a sweep found."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams.description import plain, same
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.reporting.findings import Findings
from gridloop.experiments.reporting.report import Report
from gridloop.experiments.reporting.rows import Picture, Point, is_keyword
from gridloop.experiments.running.variant import stacked
from gridloop.formats.subscripts import subscripted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Findings):
    """A `Report` at each point of a grid: `sweep[4]`, or `sweep[4, 0.9]` for two parameters.

    `params` has each parameter's values.
    """

    _kind = "sweep"

    def __init__(self, params: dict[str, list[Any]], reports: list[Report]) -> None:
        self.params, self._reports = params, reports
        for name in ("variants", "metrics", "baseline", "steps", "seed", "version"):
            setattr(self, name, getattr(reports[0], name))
        self.runs = max(report.runs for report in reports)

    def __getitem__(self, point: Any) -> Report:
        wanted = plain(list(point) if len(self.params) > 1 and np.iterable(point) else [point])
        grid = itertools.product(*self.params.values())
        for values, report in zip(grid, self._reports, strict=True):
            if same(list(values), wanted):
                return report
        raise UnknownName(f"The sweep has no point {point!r}. Its values are {self.params}.")

    @property
    def drawn(self) -> Any:
        """As for a report, at the first point."""
        return self._reports[0].drawn

    def mean(self, variant: str, metric: str) -> Array:
        """The means, with an axis for each parameter."""
        return self._gridded([report.mean(variant, metric) for report in self._reports])

    def values(self, variant: str, metric: str) -> Array:
        """Each run's value, with an axis for each parameter and then one for the runs.

        A point that reached its precision early has NaN for the runs that it did not need.
        """
        return self._by_run([report.values(variant, metric) for report in self._reports])

    def plot(self, *metrics: str, subscripts: bool = False) -> "Figure":
        """Each metric against the first parameter, with its 95% bands.

        With `subscripts`, a name such as "P_tie" has one.
        """
        from gridloop.experiments.reporting.plots import plot_sweep

        points = self._shown(metrics or self.metrics, checks.flag("subscripts", subscripts))
        return plot_sweep(self.params, points)

    def _gridded(self, cells: list[Any]) -> Array:
        array = stacked([np.asarray(cell)[None] for cell in cells])
        return array.reshape(*map(len, self.params.values()), *array.shape[1:])

    def _by_run(self, cells: list[Array]) -> Array:
        missing = [np.full((self.runs - len(cell), *cell.shape[1:]), np.nan) for cell in cells]
        return self._gridded(list(map(np.concatenate, zip(cells, missing, strict=True))))

    def _grid(self) -> list[dict[str, Any]]:
        labels = [[_label(v, i) for i, v in enumerate(values)] for values in self.params.values()]
        return [dict(zip(self.params, at, strict=True)) for at in itertools.product(*labels)]

    def _points(self, metrics: Sequence[str], curves: bool = True) -> list[Point]:
        pairs = zip(self._grid(), self._reports, strict=True)
        return [report._points(metrics, curves)[0]._replace(at=at) for at, report in pairs]

    def _shown(self, metrics: Sequence[str], subscripts: bool) -> list[Point]:
        def shown(name: str, value: Any) -> tuple[str, Any]:
            if not (subscripts and is_keyword(name)):
                return name, value
            return subscripted(name), subscripted(value) if isinstance(value, str) else value

        grid = [dict(itertools.starmap(shown, at.items())) for at in self._grid()]
        pairs = zip(grid, self._reports, strict=True)
        return [report._shown(metrics, subscripts)[0]._replace(at=at) for at, report in pairs]

    def _pictures(self) -> tuple[dict[str, Any], list[Picture]]:
        return self._grid()[0], self._reports[0]._pictures()[1]

    def _figure(self) -> "Figure":
        """With only per-step metrics, the first point's plot."""
        first = self._reports[0]
        return (self if first._points(self.metrics, curves=False)[0].rows else first).plot()

    def _arrays(self) -> dict[str, Any]:
        tables = [report._arrays() for report in self._reports]
        return {name: self._by_run([table[name] for table in tables]) for name in tables[0]}

    def _to_content(self) -> dict[str, Any]:
        first, *rest = self._reports
        return {
            "params": self.params,
            "reports": [first._to_content(), *(r._content for r in rest)],
        }

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "Sweep":
        return cls(content["params"], [Report(part) for part in content["reports"]])


def _label(value: Any, index: int) -> Any:
    """A parameter's value as one cell of a table."""
    if isinstance(value, str | int | float):
        return value
    text = str(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= 40 else f"value {index}"
