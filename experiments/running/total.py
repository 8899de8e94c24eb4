"""A trial's batches, joined in order until there are enough."""

from typing import Any

import numpy as np

from gridloop.experiments.metrics.doubts import growth, has_heavy_tail, range_seen
from gridloop.experiments.metrics.estimate import Estimate, Moments
from gridloop.experiments.metrics.metric import ROUNDING
from gridloop.experiments.running.trial import Batch, Trial
from gridloop.experiments.running.variant import naming, stacked


class Total:
    def __init__(self, trial: Trial, precision: float | None) -> None:
        self.enough = False
        self._trial, self._precision, self._count = trial, precision, 0
        # After so many runs, what happens in a share `precision` of them has most likely been seen.
        self._next_look = max(4 / precision, 64) if precision else np.inf
        self._runs: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
        self._cautions: dict[str, dict[str, None]] = {}
        self._curves: dict[str, dict[str, list[Moments]]] = {}
        self._signs: dict[str, dict[str, list[Any]]] = {}
        self._drawn: dict[str, dict[str, list[Any]]] = {}

    def add(self, batch: Batch) -> None:
        if self.enough:
            return
        for variant, part in batch.items():
            self._runs.setdefault(variant, []).append((part["diverged"], part["values"]))
            self._cautions.setdefault(variant, {}).update(dict.fromkeys(part.get("cautions", ())))
            for metric, signs in part.get("signs", {}).items():  # older batches have none
                self._signs.setdefault(variant, {}).setdefault(metric, []).append(signs)
            for address, values in part.get("drawn", {}).items():
                self._drawn.setdefault(variant, {}).setdefault(address, []).append(values)
            curves = self._curves.setdefault(variant, {})
            for metric, pair in part["curves"].items():
                new = [Moments(*moments) for moments in pair]
                old = curves.get(metric)
                curves[metric] = list(map(Moments.merged, old, new)) if old else new
        self._count += len(part["diverged"])
        if self._count >= self._next_look:  # few looks, since each is a chance to stop by luck
            self._next_look = 1.1 * self._count
            self.enough = not any(part["imprecise"] for part in self.joined().values())

    def joined(self) -> Batch:
        batch: Batch = {}
        for variant, parts in self._runs.items():
            values = {}
            for metric in parts[0][1]:
                with naming(f"Metric {metric!r}"):
                    values[metric] = stacked([part[metric] for _, part in parts])
            signs = {m: np.concatenate(s) for m, s in self._signs.get(variant, {}).items()}
            axes, exact = (
                dict(self._trial.variants[variant].axes),
                self._trial.variants[variant].exact,
            )
            for metric in (metric for metric in axes if axes[metric].range == "any"):
                seen = range_seen(values.get(metric), signs.get(metric))
                axes[metric] = axes[metric]._replace(range=seen)
            batch[variant] = {
                "axes": {metric: axis._asdict() for metric, axis in axes.items()},
                "exact": exact,
                "rounding": {m: float(np.median(signs[m][:, ROUNDING])) for m in signs},
                "heavy": (heavy := [m for m in values if has_heavy_tail(values[m], signs.get(m))]),
                "growing": {m: ratio for m in signs if (ratio := growth(signs[m], exact))},
                "diverged": np.concatenate([flags for flags, _ in parts]),
                "cautions": list(self._cautions[variant]),
                "values": values,
                "curves": self._curves[variant],
            }
            if drawn := self._drawn.get(variant):
                batch[variant]["drawn"] = {
                    name: np.concatenate(rows) for name, rows in drawn.items()
                }
            if self._precision:
                samples = values | {m: pair[0] for m, pair in self._curves[variant].items()}
                batch[variant]["imprecise"] = [
                    metric
                    for metric, sample in samples.items()
                    if not exact
                    and (
                        metric in heavy
                        or not _is_precise(Estimate(sample, axes[metric].range), self._precision)
                    )
                ]
        return batch


@np.errstate(all="ignore")
def _is_precise(estimate: Estimate, share: float) -> bool:
    """A mean of 0 never is: its event may be yet to come. No more runs would mend a NaN."""
    narrow = (estimate.high - estimate.low) / 2 <= share * abs(estimate.mean)
    known = narrow & (estimate.mean != 0) & np.logical_not(estimate.rough)
    return bool(np.all(known | ~np.isfinite(estimate.mean)))
