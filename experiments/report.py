"""What an ablation found."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloop.diagrams import Diagram
from gridloop.diagrams.description import Description, changes
from gridloop.diagrams.ports import UnknownName
from gridloop.experiments.estimate import Estimate, Moments
from gridloop.experiments.findings import Findings, Row
from gridloop.experiments.metric import Axis
from gridloop.experiments.trial import Batch, Trial
from gridloop.models import checks
from gridloop.models.checks import Array
from gridloop.solver import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 16  # blocks in a subsystem, beyond which a report draws it collapsed


class Report(Findings):
    """Each variant's metrics over paired runs. `report[variant, metric]` is an `Estimate`.

    `blocks[variant]` has each block's type, period, parameters and sources.
    """

    _kind = "report"

    def __init__(self, content: dict[str, Any], diagrams: Mapping[str, Diagram] | None = None):
        self._content, self._diagrams = content, diagrams or {}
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
        return Estimate(sample, axis.range)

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
        if self._axis(variant, metric).t is None:
            return self[variant, metric] - self[self.baseline, metric]
        return Estimate(Moments(*self._parts[variant]["curves"][metric][1]))

    def diverged(self, variant: str) -> int:
        """How many runs stopped at a NaN or an infinity."""
        return int(self._part(variant)["diverged"].sum())

    def plot(self, *metrics: str) -> "Figure":
        """A panel for each metric, by default all, with its 95% intervals."""
        from gridloop.experiments.plots import plot_report

        return plot_report(self, metrics or self.metrics)

    @classmethod
    def _of(cls, trial: Trial, batch: Batch) -> "Report":
        setup = trial.setup
        for name, variant in trial.variants.items():
            axes = {metric: axis._asdict() for metric, axis in variant.axes.items()}
            batch[name].update(blocks=variant.blocks, axes=axes)
        content = {name: getattr(setup, name) for name in ("steps", "seed", "baseline")}
        content.update(runs=len(batch[setup.baseline]["diverged"]), version=storage.version())
        return cls(content | {"variants": batch}, setup.variants)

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

    def _changes(self, variant: str) -> dict[str, str]:
        return changes(self.blocks[self.baseline], self.blocks[variant])

    def _drawings(self) -> dict[str, str]:
        """Each variant's SVG. The baseline's highlights whatever another variant changes."""
        if "drawings" not in self._content:
            changed = {variant: set(self._changes(variant)) for variant in self.variants}
            changed[self.baseline] = set().union(*changed.values())
            self._content["drawings"] = {
                name: drawing(d, changed[name] & set(self.blocks[name]))
                for name, d in self._diagrams.items()
            }
        return self._content["drawings"]  # type: ignore[no-any-return]

    def _rows(self, curves: bool = True) -> Iterator[Row]:
        for metric in self.metrics:
            for variant in self.variants:
                if curves or self._axis(variant, metric).t is None:
                    yield from self._rows_of(variant, metric)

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
            verdict = "baseline" if variant == self.baseline else _verdict(below, above)
            yield Row(
                variant, metric, labels[i] if labels else str(i) if shape else "",
                axis.unit or base.unit, mean, low, high, difference, below, above, verdict, rough,
                self.runs, self.diverged(variant),
            )  # fmt: skip

    def _points(self) -> list[tuple[dict[str, Any], "Report"]]:
        return [({}, self)]

    def _arrays(self) -> dict[str, Any]:
        parts = self._parts.items()
        return {f"{v} {m}": values for v, part in parts for m, values in part["values"].items()}


def drawing(d: Diagram, highlight: Any = ()) -> str:
    parts = {name: d[name] for name in d}
    large = [n for n, p in parts.items() if isinstance(p, Diagram) and len([*p]) > _MOST_DRAWN]
    return d.to_svg(collapse=large, highlight=highlight)


def _picked(estimate: Estimate, at: tuple[int, ...]) -> list[Any]:
    parts = estimate.mean, estimate.low, estimate.high, estimate.rough
    return [np.asarray(part)[at].item() for part in parts]


def _verdict(low: float, high: float) -> str:
    if np.isnan(low) or np.isnan(high):
        return "not comparable"
    if low == high == 0:
        return "identical"
    return "higher" if low > 0 else "lower" if high < 0 else "cannot tell"
