"""What an ablation found."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.description import Description, changes, same
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.metrics.estimate import Estimate, Moments
from gridloop.experiments.metrics.metric import Axis, Metric
from gridloop.experiments.reporting.findings import Findings
from gridloop.experiments.reporting.rows import Picture, Point, Row
from gridloop.experiments.running.trial import Batch, Trial
from gridloop.experiments.running.variant import Variant
from gridloop.formats import storage
from gridloop.formats.subscripts import subscripted
from gridloop.solver import Result
from gridloop.solver.simulate import simulate_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(Findings):
    """Each variant's metrics over paired runs. `report[variant, metric]` is an `Estimate`.

    `blocks[variant]` has each block's type, period, parameters and sources.
    """

    _kind = "report"

    def __init__(self, content: dict[str, Any], diagrams: Mapping[str, Diagram] | None = None):
        self._content, self._diagrams = content, diagrams or {}
        self._builders: Mapping[str, Any] = {}
        self._parts: Batch = content["variants"]
        self.steps, self.runs, self.seed = content["steps"], content["runs"], content["seed"]
        self.baseline, self.version = content["baseline"], content["version"]
        self.variants = tuple(self._parts)
        self.metrics = tuple(self._parts[self.baseline]["axes"])
        self.blocks: dict[str, Description] = {v: p["blocks"] for v, p in self._parts.items()}

    def __getitem__(self, key: tuple[str, str]) -> Estimate:
        if not isinstance(key, tuple) or len(key) != 2:
            raise UnknownName(f"Name a variant and a metric: report[{self.baseline!r}, 'metric'].")
        axis, part = self._axis(*key), self._parts[key[0]]
        sample = part["values"][key[1]] if axis.t is None else Moments(*part["curves"][key[1]][0])
        heavy = key[1] in part.get("heavy", ())
        estimate = Estimate(sample, axis.range, exact=part.get("exact", False), heavy=heavy)
        estimate._least = part.get("rounding", {}).get(key[1], 0.0)
        return estimate

    def mean(self, variant: str, metric: str) -> Any:
        """The mean over the runs, which is NaN if any diverged."""
        return self[variant, metric].mean

    def values(self, variant: str, metric: str) -> Array:
        """One value for each run, which is NaN for a run that diverged."""
        if self._axis(variant, metric).t is not None:
            raise ValueError(f"{metric!r} is kept for each step, not for each run. Use mean(...).")
        return np.array(self._parts[variant]["values"][metric])

    def difference(self, variant: str, metric: str) -> Estimate:
        """The variant's value minus the baseline's, run by run."""
        own, base = self[variant, metric], self[self.baseline, metric]
        if self._axis(variant, metric).t is None:
            return own - base
        return own._less(base, Moments(*self._parts[variant]["curves"][metric][1]))

    def diverged(self, variant: str) -> int:
        """How many runs stopped at a NaN or an infinity."""
        return int(self._part(variant)["diverged"].sum())

    @property
    def drawn(self) -> Any:
        """What `vary` drew, as a DataFrame with a row for each run and a column for each address.

        Where variants have other values of their own, it shows the baseline's.
        """
        import pandas as pd

        columns: dict[str, Any] = {}
        for variant in self.baseline, *self.variants:
            for name, rows in self._parts[variant].get("drawn", {}).items():
                columns.setdefault(name, rows.ravel() if rows[0].size == 1 else list(rows))
        return pd.DataFrame(columns, pd.RangeIndex(self.runs, name="run"))

    def replay(self, run: int, variant: str | None = None, *, record: Any = None) -> Result:
        """One run by itself, with its draws and its noise. `record` is as for `simulate`."""
        part = self._part(variant := self.baseline if variant is None else variant)
        if checks.index("run", run) >= self.runs:
            raise ValueError(f"run must be below {self.runs}, not {run}")
        if variant not in self._diagrams:
            raise ValueError(
                "A report that was loaded holds no diagrams. Give report.drawn.loc[run].to_dict() "
                "to d.with_params, and step that with Simulation(d, seed=report.seed, run=run). "
                "The values are the baseline's: Around scales another variant's own by as much."
            )
        drawn = {name: rows[run] for name, rows in part.get("drawn", {}).items()}
        keywords = {name: drawn.pop(name) for name in list(drawn) if "." not in name}
        d = self._builders[variant](**keywords) if keywords else self._diagrams[variant]
        return simulate_from(run, d.with_params(drawn), self.steps, self.seed, record=record)

    def plot(self, *metrics: str, subscripts: bool = False) -> "Figure":
        """A panel for each metric, by default all, with its 95% intervals.

        With `vary`, more panels show each run's value against each parameter that was drawn.
        With `subscripts`, a name such as "P_tie" has one.
        """
        from gridloop.experiments.reporting.plots import plot_report

        checks.flag("subscripts", subscripts)
        rows = [
            {v: [self._spelled(r, subscripts) for r in self._rows_of(v, m)] for v in self.variants}
            for m in metrics or self.metrics
        ]
        return plot_report(rows, self.baseline, self._scatters(metrics or self.metrics))

    def _scatters(self, metrics: Sequence[str]) -> list[Any]:
        from gridloop.experiments.reporting.scatters import scatters

        drawn = {variant: part.get("drawn", {}) for variant, part in self._parts.items()}
        values = {m: {v: part["values"].get(m) for v, part in self._parts.items()} for m in metrics}
        return scatters(drawn, values)

    @classmethod
    def _of(cls, trial: Trial, batch: Batch) -> "Report":
        setup = trial.setup
        for name, variant in trial.variants.items():
            batch[name]["blocks"] = variant.blocks
            if metrics := _of_subscripted_signals(variant):
                batch[name]["subscripted"] = metrics
        content = {name: getattr(setup, name) for name in ("steps", "seed", "baseline")}
        content.update(runs=len(batch[setup.baseline]["diverged"]), version=storage.version())
        report = cls(content | {"variants": batch}, setup.variants)
        report._builders = setup.builders
        return report

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "Report":
        return cls(content)

    def _to_content(self) -> dict[str, Any]:
        return self._content | {"drawings": self._drawings()}

    def _part(self, variant: str) -> dict[str, Any]:
        if variant not in self._parts:
            hint = checks.suggest(variant, self.variants)
            raise UnknownName(f"There is no variant {variant!r}. {hint}")
        return self._parts[variant]

    def _axis(self, variant: str, metric: str) -> Axis:
        if metric not in (axes := self._part(variant)["axes"]):
            raise UnknownName(f"There is no metric {metric!r}. {checks.suggest(metric, axes)}")
        return Axis(**axes[metric])

    def _repeats(self, other: "Report") -> bool:
        """Whether both have the same blocks and the same means."""
        pairs = [(v, m) for v in self.variants for m in self.metrics]
        return same(self.blocks, other.blocks) and all(
            np.array_equal(self.mean(*pair), other.mean(*pair), equal_nan=True) for pair in pairs
        )

    def _changes(self, variant: str) -> dict[str, str]:
        return changes(self.blocks[self.baseline], self.blocks[variant])

    def _drawings(self) -> dict[str, str]:
        """Each variant's SVG. The baseline's highlights whatever another variant changes."""
        if "drawings" not in self._content:
            changed = {variant: set(self._changes(variant)) for variant in self.variants}
            changed[self.baseline] = set().union(*changed.values())
            self._content["drawings"] = {
                name: d.to_svg(highlight=changed[name] & set(self.blocks[name]))
                for name, d in self._diagrams.items()
            }
        return self._content["drawings"]  # type: ignore[no-any-return]

    def _rows_of(self, variant: str, metric: str) -> Iterator[Row]:
        own, axis = self[variant, metric], self._axis(variant, metric)
        base = self._axis(self.baseline, metric)
        shape = np.shape(own.mean)
        alike = shape == np.shape(self.mean(self.baseline, metric))
        gap = self.difference(variant, metric) if alike else Estimate(np.full((1, *shape), np.nan))
        labels: Any = axis.elements if axis.t is None else axis.t.tolist()
        for i, at in enumerate(np.ndindex(shape)):
            mean, low, high, rough = _picked(own, at)
            difference, below, above, _ = _picked(gap, at)
            floor = float(np.broadcast_to(gap._floor, shape)[at])
            verdict = "baseline" if variant == self.baseline else _verdict(below, above, floor)
            yield Row(
                variant, metric, labels[i] if labels else str(i) if shape else "",
                axis.unit or base.unit, mean, low, high, difference, below, above, verdict, rough,
                self.runs, self.diverged(variant),
            )  # fmt: skip

    def _points(self, metrics: Sequence[str], curves: bool = True) -> list[Point]:
        pairs = [(variant, metric) for metric in metrics for variant in self.variants]
        shown = [pair for pair in pairs if curves or self._axis(*pair).t is None]
        caveats = [(variant, note) for variant in self.variants for note in self._caveats(variant)]
        return [Point({}, [row for pair in shown for row in self._rows_of(*pair)], caveats)]

    def _shown(self, metrics: Sequence[str], subscripts: bool) -> list[Point]:
        (point,) = self._points(metrics, curves=False)
        return [point._replace(rows=[self._spelled(row, subscripts) for row in point.rows])]

    def _spelled(self, row: Row, subscripts: bool) -> Row:
        """With subscripts in all its names, or else in those that come from such a label."""
        if subscripts:
            row = row._replace(variant=subscripted(row.variant), metric=subscripted(row.metric))
        if subscripts or row.metric in self._parts[row.variant].get("subscripted", ()):
            element = subscripted(row.element) if isinstance(row.element, str) else row.element
            row = row._replace(element=element, unit=subscripted(row.unit))
        return row

    def _caveats(self, variant: str) -> list[str]:
        part = self._part(variant)
        notes = list(part.get("cautions", ()))
        if imprecise := part.get("imprecise"):
            notes.append(
                f"{self.runs} runs did not reach the precision for {', '.join(imprecise)}."
            )
        notes += [
            f"{metric} still grows with the steps: the last quarter of the run has {ratio:.2g} "
            "times the second's. If the loop should have settled, it is unstable in mean square."
            for metric, ratio in part.get("growing", {}).items()
        ]
        notes += [
            f"{metric} has so heavy a tail that its mean may go on growing with the runs, as it "
            "does in a loop that is unstable in mean square."
            for metric in part.get("heavy", ())
        ]
        kept = {m: values[~part["diverged"]] for m, values in part["values"].items()}
        if 0 < (count := self.diverged(variant)) < self.runs:
            means = ", ".join(f"{m} {v.mean():.4g}" for m, v in kept.items() if v.ndim == 1)
            rest = f" The other runs alone, which flatter it, give {means}." if means else ""
            notes.append(f"{count} of {self.runs} runs diverged.{rest}")
        for metric, values in kept.items():
            if count := int((~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).sum()):
                notes.append(f"{metric} is not finite in {count} of the runs.")
        return notes

    def _pictures(self) -> tuple[dict[str, Any], list[Picture]]:
        return {}, [Picture(v, svg, self._changes(v)) for v, svg in self._drawings().items()]

    def _arrays(self) -> dict[str, Any]:
        parts = self._parts.items()
        found = ((v, p["values"] | p.get("drawn", {})) for v, p in parts)
        return {f"{v} {name}": values for v, arrays in found for name, values in arrays.items()}


def _of_subscripted_signals(variant: Variant) -> list[str]:
    """The metrics that take their unit and their elements' names from a label with that option."""
    netlist = variant.program.netlist
    return [
        name
        for name, metric in variant.setup.metrics.items()
        if isinstance(metric, Metric)
        and any(netlist.find(port) in netlist.subscripted for port in metric._addresses().values())
    ]


def _picked(estimate: Estimate, at: tuple[int, ...]) -> list[Any]:
    parts = estimate.mean, estimate.low, estimate.high, estimate.rough
    return [np.asarray(part)[at].item() for part in parts]


def _verdict(low: float, high: float, rounding: float) -> str:
    if np.isnan(low) or np.isnan(high):
        return "not comparable"
    if max(-low, high) <= rounding:
        return "identical"
    return "higher" if low > rounding else "lower" if high < -rounding else "cannot tell"
