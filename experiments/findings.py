"""What a report and a sweep share: their tidy table, and every way to show or store it."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from gridloop.models.files import FilePath, write_text
from gridloop.solver import export, storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gridloop.experiments.report import Report


class Row(NamedTuple):
    variant: str
    metric: str
    element: str | float  # a state's or a node's name, or a step's time
    unit: str
    mean: float
    low: float
    high: float
    difference: float
    difference_low: float
    difference_high: float
    verdict: str
    rough: bool
    runs: int
    diverged: int


class Findings:
    _kind: ClassVar[str]
    variants: tuple[str, ...]
    metrics: tuple[str, ...]
    baseline: str
    steps: int
    runs: int
    seed: int
    version: str

    def plot(self, *metrics: str) -> "Figure":
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """A tidy DataFrame: a row for each variant, metric and element, at each point."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_pandas`."""
        export.write_csv(path, self.to_pandas())

    def to_mat(self, path: FilePath) -> None:
        """Write a MATLAB file: the columns of `to_pandas` in `summary`, and each run's values."""
        table = self.to_pandas()
        summary = {
            name: np.array(table[name], float if table[name].dtype.kind in "bif" else object)
            for name in table
        }
        columns = dict(zip(export.mat_names(summary), summary.values(), strict=True))
        export.write_mat(path, {"summary": columns, "seed": self.seed}, self._arrays())

    def to_html(self, path: FilePath | None = None, *, title: str | None = None) -> str:
        """One self-contained page with the table, the plots and each variant's diagram."""
        from gridloop.experiments.page import page

        html = page(self, title or self._kind.capitalize())
        if path is not None:
            write_text(path, html)
        return html

    def save(self, path: FilePath) -> None:
        """Write everything, for `load`."""
        storage.write(path, self._kind, self._to_content())

    @classmethod
    def load(cls, path: FilePath) -> Self:
        with storage.reading(path, cls._kind) as content:
            return cls._from_content(content)

    def __repr__(self) -> str:
        from gridloop.experiments.tables import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gridloop.experiments.tables import as_html

        return as_html(self)

    def _figure(self) -> "Figure":
        """The plot, or the first point's if a sweep has only per-step metrics."""
        first = self._points()[0][1]
        return (self if next(first._rows(curves=False), None) else first).plot()

    def _records(self) -> list[dict[str, Any]]:
        return [at | row._asdict() for at, report in self._points() for row in report._rows()]

    def _points(self) -> list[tuple[dict[str, Any], "Report"]]:
        """The values of the swept parameters, and the report there."""
        raise NotImplementedError

    def _arrays(self) -> dict[str, Any]:
        raise NotImplementedError

    def _to_content(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        raise NotImplementedError
