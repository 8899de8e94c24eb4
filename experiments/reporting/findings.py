"""What a report and a sweep share: their tidy table, and every way to show or store it."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from gridloop import checks
from gridloop.experiments.reporting import latex, tables
from gridloop.experiments.reporting.page import page
from gridloop.experiments.reporting.rows import Picture, Point, is_keyword
from gridloop.formats import export, storage
from gridloop.formats.atomic import FilePath, write_text
from gridloop.formats.subscripts import naming, subscripted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Findings:
    _kind: ClassVar[str]
    variants: tuple[str, ...]
    metrics: tuple[str, ...]
    baseline: str
    steps: int
    runs: int
    seed: int
    version: str

    def plot(self, *metrics: str, subscripts: bool = False) -> "Figure":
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
        at, pictures = self._pictures()
        title = title or self._kind.capitalize()
        html = page(
            title, self._repr_html_(), self._figure(), at, pictures, self.baseline, self.version
        )
        if path is not None:
            write_text(path, html)
        return html

    def to_latex(
        self,
        path: FilePath | None = None,
        *,
        metrics: Sequence[str] = (),
        caption: str = "",
        label: str = "",
        subscripts: bool = False,
    ) -> str:
        """A booktabs table of these metrics' means and intervals, by default of all.

        The caption goes on with the number of runs, and with whatever makes a mean doubtful.
        With `subscripts`, a name such as "P_tie" has one, also in the caption.
        """
        if not re.fullmatch(r"[\w:./ -]*", label, re.ASCII):
            raise ValueError(f"label must be a key such as 'tab:mse', not {label!r}")
        metrics = [metrics] if isinstance(metrics, str) else list(metrics) or list(self.metrics)
        found = (n for n in self._contents(metrics).notes if not n.startswith(tables.CURVES))
        notes = [note.removesuffix(tables.ADVICE) for note in found]
        points = self._shown(metrics, checks.flag("subscripts", subscripts))
        if subscripts:
            keywords = [name for name in points[0].at if is_keyword(name)]
            notes = [naming(note, [*self.variants, *self.metrics, *keywords]) for note in notes]
            caption = subscripted(caption or "")
        text = latex.table(points, metrics, [caption] * bool(caption) + notes, label)
        if path is not None:
            write_text(path, text)
        return text

    def save(self, path: FilePath) -> None:
        """Write everything, for `load`."""
        storage.write(path, self._kind, self._to_content())

    @classmethod
    def load(cls, path: FilePath) -> Self:
        with storage.reading(path, cls._kind) as content:
            return cls._from_content(content)

    def __repr__(self) -> str:
        return tables.as_text(self._contents())

    def _repr_html_(self) -> str:
        return tables.as_html(self._contents())

    def _contents(self, metrics: Sequence[str] = ()) -> tables.Contents:
        points = self._points(metrics := metrics or self.metrics, curves=False)
        fewest = min((row.runs for point in points for row in point.rows), default=self.runs)
        runs = f"{fewest} to " * (fewest < self.runs) + str(self.runs)
        heading = f"{runs} paired runs of {self.steps} steps, seed {self.seed}."
        return tables.contents(heading, points, metrics, compared=len(self.variants) > 1)

    def _figure(self) -> "Figure":
        """The plot for a page or a folder."""
        return self.plot()

    def _records(self) -> list[dict[str, Any]]:
        return [at | row._asdict() for at, rows, _ in self._points(self.metrics) for row in rows]

    def _points(self, metrics: Sequence[str], curves: bool = True) -> list[Point]:
        """These metrics at each point. Without `curves`, those kept for each step are left out."""
        raise NotImplementedError

    def _shown(self, metrics: Sequence[str], subscripts: bool) -> list[Point]:
        """The points without curves, with the subscripts that a label or the caller asked for."""
        raise NotImplementedError

    def _pictures(self) -> tuple[dict[str, Any], list[Picture]]:
        """The point at which the variants are drawn, and their drawings."""
        raise NotImplementedError

    def _arrays(self) -> dict[str, Any]:
        raise NotImplementedError

    def _to_content(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        raise NotImplementedError
