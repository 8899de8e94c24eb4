"""A Python file that defines a diagram, and perhaps experiments on it. See docs/command-line.md."""

import contextlib
import dataclasses
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridloop import checks
from gridloop.blocks.declaring.outline import fact
from gridloop.blocks.sources.recording import sources_to_come
from gridloop.diagrams import Diagram, WiringError
from gridloop.diagrams.diagram import flatten
from gridloop.experiments.ablation import leave_one_out, retuned
from gridloop.experiments.running.variant import Metrics

_MODULE = "__study__"  # not "__main__", so that a script's own main part does not run


@dataclasses.dataclass(frozen=True)
class Study:
    diagram: Diagram
    steps: Any = None
    runs: int = 100
    record: Any = None
    metrics: Metrics | None = None
    variants: Callable[[Diagram], Mapping[str, Diagram]] | Mapping[str, Diagram] | None = None
    extras: Callable[..., Iterator[tuple[str, Any]]] | None = None
    function: Callable[..., Diagram] | None = None  # that made the diagram, unless that has changed

    def with_params(self, params: Mapping[str, Any]) -> "Study":
        variants = self.variants
        if isinstance(variants, Mapping) and params:
            variants = retuned(variants, params)
        return dataclasses.replace(
            self,
            diagram=self.diagram.with_params(params),
            variants=variants,
            function=None if params else self.function,
        )

    def subject(self, names: Iterable[tuple[str, ...]]) -> Diagram | Callable[..., Diagram]:
        """The function, if one of the names that are to vary is a keyword."""
        keywords = any("." not in name for tied in names for name in tied)
        return self.function if keywords and self.function else self.diagram

    def without(self, names: Sequence[str]) -> "Study":
        """With blocks gone, the study's own comparisons would not mean what they say."""
        if not names:
            return self
        kept = self.record and [
            port
            for port in ([self.record] if isinstance(self.record, str) else self.record)
            if not any(str(port).startswith((f"{name}.", f"{name}/")) for name in names)
        ]
        return Study(self.diagram.without(*names), self.steps, self.runs, kept or None)

    def sized(self, steps: int | None = None, runs: int | None = None) -> "Study":
        """With no steps here or in the file, a run lasts as long as its data, or 100 steps."""
        steps = self.steps if steps is None else steps
        if steps is None:
            with contextlib.suppress(WiringError):  # the run will report it, and drawing needs none
                netlist = flatten(self.diagram)
                held = [
                    (fact(b.block, "length"), netlist.nodes[p].every)
                    for p, b in netlist.bindings.items()
                ]
                steps = min((length * every for length, every in held if length), default=None)
        steps, runs = 100 if steps is None else steps, self.runs if runs is None else runs
        return dataclasses.replace(self, steps=steps, runs=runs)

    def compared(self, groups: Sequence[Sequence[str]] = ()) -> Mapping[str, Diagram] | Diagram:
        """The variants: without each group if there are any, else the study's own."""
        if groups:
            return leave_one_out(self.diagram, *groups)
        if callable(self.variants):
            return self.variants(self.diagram)
        return self.variants or self.diagram


@contextlib.contextmanager
def opened(path: Path, variable: str = "diagram", changed: Iterable[str] = ()) -> Iterator[Study]:
    """Run the file as `python` would, and keep its folder importable while the study is used.

    `changed` are the addresses of parameters that will be set. If a source is among them, the
    file's own recordings need not exist.
    """
    replaced = any(address.endswith(".source") for address in changed)
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    code = compile(path.read_bytes(), str(path), "exec")
    arguments, folder = sys.argv, str(path.resolve().parent)
    sys.modules[_MODULE], sys.argv = module, [str(path)]
    sys.path.insert(0, folder)
    try:
        with sources_to_come() if replaced else contextlib.nullcontext():
            exec(code, vars(module))
            del sys.modules[_MODULE]  # what cannot be imported is sent to workers whole
            study = _study(vars(module), path, variable)
        yield study
    finally:
        sys.modules.pop(_MODULE, None)
        sys.argv = arguments
        sys.path.remove(folder)


def _study(names: dict[str, Any], path: Path, variable: str) -> Study:
    if variable not in names:
        found = [name for name, value in names.items() if isinstance(value, Diagram)]
        hint = f"Try {path}:{found[0]}" if found else "Assign a Diagram to that name."
        raise ValueError(f"{path} defines no {variable!r}. {hint}")
    d = names[variable]() if callable(names[variable]) else names[variable]
    if not isinstance(d, Diagram):
        raise ValueError(f"{variable!r} in {path} must be a Diagram, not a {type(d).__name__}.")
    wanted = [field.name for field in dataclasses.fields(Study)][1:-1]
    given = {name: names[name] for name in wanted if name in names}
    if d is not names.get("diagram", d) and not callable(names["diagram"]):
        # The rest of the file is about its `diagram`, whose blocks this one may lack.
        given = {name: given[name] for name in ("steps", "runs") if name in given}
    for name in {"steps", "runs"} & set(given):
        given[name] = checks.count(f"{name} in {path}", given[name])
    return Study(d, **given, function=names[variable] if callable(names[variable]) else None)
