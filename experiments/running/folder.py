"""The folder that keeps an experiment's finished batches, so that the same call resumes it."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.checks.origin import is_installed
from gridloop.diagrams.description import plain
from gridloop.experiments.metrics.metric import Custom
from gridloop.experiments.running.trial import Batch, Trial, Variant
from gridloop.formats import storage
from gridloop.formats.atomic import FilePath, write_text
from gridloop.solver.compiling.kernel import Fixed
from gridloop.solver.compiling.reach import Reach, digest


class Folder:
    def __init__(self, path: FilePath, trials: list[Trial], runs: int) -> None:
        self._batches = Path(path, "batches")
        setup = trials[0].setup
        variants = [variant for trial in trials for variant in trial.variants.values()]
        identity = {
            "format": storage.FORMAT,
            "steps": setup.steps,
            "runs": runs,
            "seed": setup.seed,
            "engine": setup.engine,
            "baseline": setup.baseline,
            "variants": list(setup.variants),
            "metrics": _digest({name: _metric(metric) for name, metric in setup.metrics.items()}),
            "diagrams": _digest([variant.blocks for variant in variants]),
            "code": _digest([_own_code(variant) for variant in variants]),
        }
        self._mark = digest(identity)
        self._claim(Path(path, "experiment.json"), identity)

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

    def _claim(self, marker: Path, identity: dict[str, Any]) -> None:
        remedy = "Choose another folder, or delete this one."
        if marker.exists():
            try:
                found = dict(json.loads(marker.read_bytes()))
            except (ValueError, TypeError):
                raise ValueError(f"{marker} is damaged, or not gridloop's. {remedy}") from None
            if others := [name for name, value in identity.items() if found.get(name) != value]:
                raise ValueError(
                    f"{marker.parent} holds a different experiment, with other "
                    f"{', '.join(others)}. {remedy}"
                )
        elif self._batches.exists() and any(self._batches.iterdir()):
            raise ValueError(f"{self._batches} holds files of an unknown experiment. {remedy}")
        else:
            marker.parent.mkdir(parents=True, exist_ok=True)
            write_text(marker, json.dumps(identity, indent=1) + "\n")
        self._batches.mkdir(exist_ok=True)


class _LastingReach(Reach):
    """Knows an object by its contents, not its address, so a new process finds the same digest."""

    def _function(self, function: Any) -> Any:
        if is_installed(function.__code__.co_filename):
            return function.__module__, function.__qualname__
        return super()._function(function)

    def _module(self, module: Any, attributes: tuple[str, ...]) -> Any:
        file = getattr(module, "__file__", None)
        own = file and not is_installed(file)
        return super()._module(module, attributes) if own else module.__name__

    def _foreign(self, value: Any) -> Any:
        if id(value) in self._seen:
            return self._seen[id(value)]
        self._seen[id(value)] = len(self._seen)
        parts: tuple[Any, ...]
        if isinstance(value, dict):
            parts = tuple(value.items())
        elif isinstance(value, list | set | frozenset):
            parts = tuple(value if isinstance(value, list) else sorted(value, key=repr))
        elif hasattr(value, "__array__") and not isinstance(value, type | np.ndarray):
            parts = (np.asarray(value),)
        elif hasattr(value, "func"):  # a partial function
            parts = value.func, getattr(value, "args", ()), getattr(value, "keywords", {})
        else:
            parts = (_digest(plain(value)), _digest(plain(getattr(value, "__dict__", None))))
        return type(value).__name__, self._describe(parts, ())


def _metric(metric: Any) -> Any:
    if isinstance(metric, Custom):
        return metric.ports, _LastingReach().follow(metric.function).digest
    return type(metric).__name__, plain(metric)


def _own_code(variant: Variant) -> list[Any]:
    """What users' blocks do, and the constants that their rules worked out."""
    found: list[Any] = []
    for call in variant.program.calls:
        code, values = call.kernel.code, call.kernel.values
        held = [value.value for value in values.values() if isinstance(value, Fixed)]
        if not code.reach.library or any(map(callable, held)):
            methods = [getattr(code.owner, name, None) for name in (call.phase, *code.names)]
            reach = _LastingReach().follow((*filter(callable, methods), *held))
            found.append([reach.digest, [v for v in values.values() if isinstance(v, np.ndarray)]])
        if not code.owner.__module__.startswith("gridloop."):
            found.append([variant.program.layout.initial])
    return found


def _digest(tree: Any) -> str:
    def of_array(array: Any) -> Any:
        return array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()

    return digest(json.dumps(tree, default=of_array, sort_keys=True))
