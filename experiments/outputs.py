"""Running a study from end to end, into a folder."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.diagrams import Diagram
from gridloop.experiments.ablation import ablate
from gridloop.experiments.reporting.findings import Findings
from gridloop.experiments.reporting.tables import Table, aligned
from gridloop.experiments.reporting.tuning import Tuning
from gridloop.experiments.study import Study
from gridloop.formats import export
from gridloop.formats.atomic import replacing, write_text
from gridloop.formats.text import file_name
from gridloop.solver import Result, simulate


def run_study(study: Study, out: Path, seed: int, **options: Any) -> Iterator[str]:
    """Write the study's files, and yield what to tell the user as each part is done."""
    d, written = study.diagram, list[str]()
    for name, item in _parts(study, seed, options):
        written += store(item, out, name, d.name, written)
        if isinstance(item, Result):
            yield f"{d.name}: {item.steps} steps of {item.dt:g} s, seed {seed}\n\n{_summary(item)}"
        elif isinstance(item, Findings | Tuning | str):
            yield f"{name}\n{'-' * len(name)}\n{item}"
        elif hasattr(item, "to_csv"):
            table = item.to_string(index=False, float_format="{:.6g}".format)  # complex ones too
            yield f"{name}\n{'-' * len(name)}\n{table}"
    yield f"Wrote to {out}: {', '.join(written)}"


def store(item: Any, out: Path, name: str, title: str, taken: Sequence[str] = ()) -> list[str]:
    """Write one part of a study in the forms that suit it, and return the files' names."""
    writers: dict[str, Any]
    if isinstance(item, Diagram):
        writers = {"svg": item.to_svg}
    elif isinstance(item, Result):
        writers = {"npz": item.save, "png": lambda path: _picture(item.plot(), path)}
    elif isinstance(item, Findings):
        writers = {"npz": item.save, "csv": item.to_csv}
        writers["html"] = lambda path: item.to_html(path, title=f"{title}: {name}")
        if item._points(item.metrics, curves=False)[0].rows:
            writers["tex"] = item.to_latex
        writers["png"] = lambda path: _picture(item._figure(), path)
    elif isinstance(item, Tuning):
        writers = {"txt": lambda path: write_text(path, f"{item}\n"), "svg": item.diagram.to_svg}
        writers["csv"] = lambda path: export.write_csv(path, item.to_pandas())
        writers["png"] = lambda path: _picture(item.plot(), path)
    elif hasattr(item, "savefig"):
        writers = {"png": lambda path: _picture(item, path)}
    elif hasattr(item, "to_csv"):
        writers = {"csv": lambda path: export.write_csv(path, item)}
    elif isinstance(item, str):
        writers = {"txt": lambda path: write_text(path, item + "\n")}
    else:
        raise ValueError(
            f"extras gave a {type(item).__name__} for {name!r}. Yield a name with a figure, a "
            "report, a sweep, a tuning, a result, a diagram, a DataFrame or text."
        )
    out.mkdir(parents=True, exist_ok=True)
    stem, used = file_name(str(name)), {file.casefold() for file in taken}
    stems = itertools.chain([stem], (f"{stem}-{i}" for i in itertools.count(2)))
    free = next(s for s in stems if used.isdisjoint(f"{s}.{end}".casefold() for end in writers))
    for suffix, write in writers.items():
        write(out / f"{free}.{suffix}")
    return [f"{free}.{suffix}" for suffix in writers]


def as_json(findings: Findings) -> str:
    """Strict JSON, in which what is not a finite number is null."""
    rows = [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in findings._records()
    ]
    head = {n: getattr(findings, n) for n in ("version", "seed", "steps", "runs", "baseline")}
    return json.dumps(head | {"rows": rows}, indent=1)


def tuning_as_json(found: Tuning) -> str:
    numbers = {name: getattr(found.value, name) for name in ("mean", "low", "high")}
    value = {name: number if math.isfinite(number) else None for name, number in numbers.items()}
    return json.dumps({"params": found.params, "value": value, "notes": found.notes}, indent=1)


def _parts(study: Study, seed: int, options: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    d, options = study.diagram, options | {"runs": study.runs, "seed": seed}
    yield "diagram", d
    yield "run", simulate(d, study.steps, seed=seed, record=study.record)
    if study.metrics:
        yield "ablation", ablate(study.compared(), study.metrics, study.steps, **options)
    if study.extras:
        yield from study.extras(d, study.steps, **options)


def _picture(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=200)


@np.errstate(all="ignore")
def _summary(result: Result) -> str:
    def rms(values: Any) -> str:
        arrived = values[~np.isnan(values)].astype(float)
        return f"{np.sqrt(np.mean(arrived**2)):.4g}" if arrived.size else "lost"

    rows = [
        [result._traces[port].label or port, str(x[0].size), rms(x[0]), rms(x[len(x) // 2 :])]
        for port, x in list(result.items())[:20]
    ]
    return aligned(Table(["port", "size", "RMS at step 0", "RMS over the second half"], rows))
