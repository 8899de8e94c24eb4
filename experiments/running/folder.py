"""The folder that keeps an experiment's finished batches, so that the same call resumes it."""

import json
import re
import sys
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.experiments.running.fingerprint import metric_digest, own_code, tree_digest
from gridloop.experiments.running.trial import Batch, Trial
from gridloop.experiments.running.variant import Variant
from gridloop.formats import storage
from gridloop.formats.atomic import FilePath, write_text
from gridloop.solver.compiling.reach import digest
from gridloop.solver.errors import warn

_REMEDY = "Choose another folder, or delete this one."
_AGREEMENT = 1e-7  # another machine or release may round otherwise
_SOLVER_AGREEMENT = 1e-3  # for code that keeps state, as a solver that starts from its last answer


class Folder:
    def __init__(self, path: FilePath, trials: list[Trial], runs: int) -> None:
        self._batches, self._marker = Path(path, "batches"), Path(path, "experiment.json")
        self._setup = setup = trials[0].setup
        self._variants = [variant for trial in trials for variant in trial.variants.values()]
        digests = self._digests()
        identity = {
            "format": storage.FORMAT,
            "steps": setup.steps,
            "runs": runs,
            "seed": setup.seed,
            "engine": setup.engine,
            "baseline": setup.baseline,
            "variants": list(setup.variants),
            "diagrams": tree_digest([variant.blocks for variant in self._variants]),
            "vary": _draws(self._variants),
            "digests": f"3 {sys.implementation.cache_tag}",
            **digests,
        }
        self._values = digests["values"]
        self._found = self._claim(self._marker, identity)
        self._mark = digest({name: part for name, part in self._found.items() if name != "values"})

    def note_state(self) -> None:
        """A value that the run has changed is state, and no longer identifies the experiment."""
        kept, now = self._found.get("values", ()), self._digests()["values"] if self._values else ()
        if len(kept) == len(now) == len(self._values):
            values = [
                k if a == b else None for k, a, b in zip(kept, self._values, now, strict=True)
            ]
            if values != list(kept):
                self._found["values"] = values
                write_text(self._marker, json.dumps(self._found, indent=1) + "\n")

    def _digests(self) -> dict[str, Any]:
        values: list[str] = []
        metrics = {name: metric_digest(m, values) for name, m in self._setup.metrics.items()}
        code = [own_code(variant, values) for variant in self._variants]
        return {"metrics": tree_digest(metrics), "code": tree_digest(code), "values": values}

    def verify(self, start: Callable[[int, range], Future[Batch]]) -> None:
        """Run one kept batch of each point again. No digest sees all that Python can reach."""
        kept: dict[int, tuple[range, Batch]] = {}
        names = (re.fullmatch(r"(\d+)-(\d+)-(\d+)\.npz", f.name) for f in self._batches.iterdir())
        for point, first, end in sorted(tuple(map(int, name.groups())) for name in names if name):
            if point not in kept and (batch := self.read(point, range(first, end))):
                kept[point] = range(first, end), batch
        share = _SOLVER_AGREEMENT if None in self._found.get("values", ()) else _AGREEMENT
        again = {point: start(point, runs) for point, (runs, _) in kept.items()}
        for point, (runs, batch) in kept.items():
            if not (change := _difference(batch, again[point].result(), share)):
                continue
            if _difference(again[point].result(), start(point, runs).result(), share):
                return warn([
                    f"The experiment does not repeat itself, so nothing shows that the batches "
                    f"kept in {self._batches.parent} are its own. Take randomness only from Noise."
                ])  # fmt: skip
            raise ValueError(
                f"{self._batches.parent} holds a different experiment: {change} now comes out "
                f"otherwise, so the code or its data have changed. {_REMEDY}"
            )
        return None

    def read(self, point: int, runs: range) -> Batch | None:
        """A finished batch. One that is missing or damaged is simply run again."""
        try:
            with storage.reading(self._file(point, runs), "batch") as content:
                return content["variants"] if content["experiment"] == self._mark else None
        except (FileNotFoundError, storage.FileFormatError):
            return None

    def write(self, point: int, runs: range, batch: Batch) -> None:
        content = {"experiment": self._mark, "variants": batch}
        storage.write(self._file(point, runs), "batch", content)

    def _file(self, point: int, runs: range) -> Path:
        return self._batches / f"{point}-{runs.start}-{runs.stop}.npz"

    def _claim(self, marker: Path, identity: dict[str, Any]) -> dict[str, Any]:
        """The identity under which the folder's batches are kept."""
        found = identity
        if marker.exists():
            try:
                found = dict(json.loads(marker.read_bytes()))
            except (ValueError, TypeError):
                raise ValueError(f"{marker} is damaged, or not gridloop's. {_REMEDY}") from None
            # Digests of code compare only within one scheme and one version of Python.
            alike = found.get("digests") == identity["digests"]
            loose = ("values",) if alike else ("values", "metrics", "code", "digests")
            others = [n for n in identity if n not in loose and found.get(n) != identity[n]]
            pairs = zip(found.get("values", ()) if alike else (), identity["values"], strict=False)
            if not others and any(old not in (None, new) for old, new in pairs):
                others = ["code or metrics, by a value that they read"]
            if others:
                raise ValueError(
                    f"{marker.parent} holds a different experiment, with other "
                    f"{', '.join(others)}. {_REMEDY}"
                )
        elif self._batches.exists() and any(self._batches.iterdir()):
            raise ValueError(f"{self._batches} holds files of an unknown experiment. {_REMEDY}")
        else:
            marker.parent.mkdir(parents=True, exist_ok=True)
            write_text(marker, json.dumps(identity, indent=1) + "\n")
        self._batches.mkdir(exist_ok=True)
        return found


def _draws(variants: list[Variant]) -> str | None:
    """A digest of the first runs' draws, to nine digits, which any SciPy agrees on."""
    found = [
        (draw.addresses, [f"{value:.9g}" for value in raw.flat])
        for variant in variants
        for draw, raw in zip(variant.variation.draws, variant.variation.raw(range(8)), strict=True)
    ]
    return digest(found) if found else None


def _difference(old: Batch, new: Batch, share: float) -> str:
    """The first metric that differs by more than this share, or nothing."""
    for variant, part in new.items():
        was, now = (
            p["values"] | {m: pair[0][1] for m, pair in p["curves"].items()}
            for p in (old[variant], part)
        )
        for metric in was | now:
            a, b = (np.asarray(values.get(metric, ()), float) for values in (was, now))
            floor = 1e-12 * np.abs(a[np.isfinite(a)]).max(initial=0)
            if a.shape != b.shape or not np.allclose(a, b, share, floor, equal_nan=True):
                return f"{metric!r} of {variant!r}"
    return ""
