"""What `tune` found."""

from typing import TYPE_CHECKING, Any

from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.experiments.metrics.estimate import Estimate
from gridloop.experiments.reporting.tables import Table, aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tuning:
    """The best `params`, the `diagram` that has them, and its `value` on fresh noise.

    `notes` tell of an optimum on a bound, a limit that was not met, or much worse fresh runs.
    """

    def __init__(
        self,
        params: dict[str, float],
        diagram: Diagram,
        value: Estimate,
        notes: list[str],
        table: dict[str, Array],
        allowed: Array,
        logarithmic: list[str],
    ) -> None:
        self.params, self.diagram, self.value, self.notes = params, diagram, value, notes
        self._table, self._allowed, self._logarithmic = table, allowed, logarithmic

    def to_pandas(self) -> Any:
        """A row for each candidate, in the order tried, with the means of its metrics."""
        import pandas as pd

        return pd.DataFrame(self._table)

    def plot(self) -> "Figure":
        """The best value so far, and each candidate's value against each parameter."""
        from gridloop.experiments.reporting.scatters import plot_tuning

        tried = {name: column for name, column in self._table.items() if name in self.params}
        return plot_tuning(
            tried, self._table["value"], self._allowed, self.params, self._logarithmic
        )

    def __repr__(self) -> str:
        rows = [[name, f"{value:.6g}"] for name, value in self.params.items()]
        found = f"The value is {self.value}, after {len(self._allowed)} candidates."
        return "\n".join([aligned(Table(["parameter", "best"], rows)), "", found, *self.notes])
