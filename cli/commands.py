"""The commands. They import the library only when run, so that --help is quick."""

import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from gridloop.cli import parsing
from gridloop.cli.errors import reported

if TYPE_CHECKING:
    from gridloop.experiments.study import Study

app = typer.Typer(
    help="Block diagrams for estimating and controlling power grids over imperfect networks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(flag: str, metavar: str, help: str) -> Any:
    return Option(flag, metavar=metavar, help=help, show_default=False)


Target = Annotated[
    str,
    typer.Argument(metavar="STUDY", help="A name from `list`, FILE.py[:VARIABLE], .slx or .mdl."),
]
Variables = Annotated[
    list[str] | None,
    _option("--variables", "FILE", "A model's .m or .mat, or NAME=VALUE. Repeats."),
]
Steps = Annotated[int | None, _option("--steps", "N", "Steps in a run.")]
Runs = Annotated[int | None, _option("--runs", "N", "Runs of each variant.")]
Seed = Annotated[int, _option("--seed", "N", "Fixes all noise. 0 by default.")]
Set = Annotated[list[str] | None, _option("--set", "BLOCK.PARAM=VALUE", "May be repeated.")]
Without = Annotated[list[str] | None, _option("--without", "A,B", "Blocks to take out.")]
Groups = Annotated[
    list[str] | None, _option("--without", "A,B", "Compare with a variant without these. Repeats.")
]
Errors = Annotated[
    list[str] | None, _option("--mse", "TRUTH,ESTIMATE", "Measure this, not the study's metrics.")
]
Over = Annotated[list[str], _option("--over", "BLOCK.PARAM=V1,V2", "Values to try. Repeats.")]
Vary = Annotated[
    list[str] | None,
    _option("--vary", "BLOCK.PARAM=SHARE", "Or norm(1,0.1) and the like. Repeats."),
]
Workers = Annotated[int | None, _option("--workers", "N", "Threads. One a core by default.")]
Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Out = Annotated[Path | None, _option("--out", "DIR", "Where to write. out/STUDY by default.")]
Keep = Annotated[Path | None, _option("--out", "DIR", "Write the report here, and resume from it.")]


def _print_version(asked: bool) -> None:
    if asked:
        from gridloop.formats.storage import version

        print(f"gridloop {version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


@app.command("list")
def list_studies() -> None:
    """Name the bundled studies."""
    studies = parsing.bundled()
    for name, file in studies.items():
        print(f"{name:{max(map(len, studies))}}  {parsing.summary(file)}")


@app.command()
def run(
    target: Target,
    steps: Steps = None,
    seed: Seed = 0,
    settings: Set = None,
    without: Without = None,
    runs: Runs = None,
    workers: Workers = None,
    out: Out = None,
    variables: Variables = None,
) -> None:
    """Run a study, and write its diagram, plots and reports."""
    with _study(target, variables, settings, without, steps=steps, runs=runs) as study:
        from gridloop.experiments.outputs import run_study

        for text in run_study(study, out or _default_out(target), seed, workers=workers):
            print(text, end="\n\n", flush=True)


@app.command()
def draw(
    target: Target,
    settings: Set = None,
    without: Without = None,
    collapse: Annotated[bool, Option("--collapse", help="Draw subsystems as blocks.")] = False,
    fold: Annotated[bool, Option(help="Draw networks as graphs, and repeated blocks once.")] = True,
    types: Annotated[bool, Option(help="Write the port types on the wires.")] = True,
    plain: Annotated[bool, Option("--plain", help="Black and white.")] = False,
    highlight: Annotated[list[str] | None, _option("--highlight", "A,B", "Blocks to mark.")] = None,
    width: Annotated[float, Option(metavar="PIXELS", help="Where a row wraps.")] = 900,
    out: Annotated[
        Path | None, _option("--out", "PATH", "A folder, or .svg, .pdf, .png or .dot.")
    ] = None,
    variables: Variables = None,
) -> None:
    """Draw a diagram as SVG, PDF, PNG or Graphviz's DOT."""
    with _study(target, variables, settings, without) as study:
        out = out or _default_out(target)
        picture = out.suffix.lower() in (".svg", ".pdf", ".png", ".dot", ".jpg", ".jpeg", ".eps")
        file = out if picture and not out.is_dir() else out / "diagram.svg"
        file.parent.mkdir(parents=True, exist_ok=True)
        marked = parsing.names(",".join(highlight or ()))
        options = {"collapse": collapse, "fold": fold, "types": types, "plain": plain}
        study.diagram.draw(file, highlight=marked, width=width, **options)
        print(f"Wrote {file}")


@app.command()
def ablate(
    target: Target,
    without: Groups = None,
    mse: Errors = None,
    steps: Steps = None,
    seed: Seed = 0,
    settings: Set = None,
    runs: Runs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
    out: Keep = None,
    vary: Vary = None,
    variables: Variables = None,
) -> None:
    """Compare variants on the same noise."""
    given = without, mse, steps, seed, settings, runs, workers, scheduler, json, out, vary
    sweep(target, [], *given, variables)


@app.command()
def sweep(
    target: Target,
    over: Over,
    without: Groups = None,
    mse: Errors = None,
    steps: Steps = None,
    seed: Seed = 0,
    settings: Set = None,
    runs: Runs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
    out: Keep = None,
    vary: Vary = None,
    variables: Variables = None,
) -> None:
    """Compare variants over a range of parameters."""
    with _study(target, variables, settings, steps=steps, runs=runs, quiet=json) as study:
        from gridloop import experiments
        from gridloop.experiments import outputs
        from gridloop.experiments.running import remote

        variants: Any = study.compared([parsing.names(group) for group in without or ()])
        if variants is study.diagram:
            variants = study.subject([*parsing.grid(over), *parsing.distributions(vary)])
        given = _metrics(study, mse), study.steps
        with remote.cluster(scheduler) as client:
            options: Any = {"runs": study.runs, "seed": seed, "workers": workers, "out": out}
            options["vary"] = parsing.distributions(vary)
            findings = (
                experiments.sweep(variants, parsing.grid(over), *given, executor=client, **options)
                if over
                else experiments.ablate(variants, *given, executor=client, **options)
            )
        written = outputs.store(findings, out, "report", study.diagram.name) if out else []
    print(outputs.as_json(findings) if json else findings)
    if written and not json:
        print(f"\nWrote to {out}: {', '.join(written)}")


@app.command()
def tune(
    target: Target,
    over: Annotated[list[str], _option("--over", "BLOCK.PARAM=LOW,HIGH", "Bounds. Repeats.")],
    metric: Annotated[
        str | None, _option("--metric", "NAME", "By default the study's first.")
    ] = None,
    require: Annotated[list[str] | None, _option("--require", "METRIC=MOST", "Repeats.")] = None,
    vary: Vary = None,
    mse: Errors = None,
    budget: Annotated[int, _option("--budget", "N", "Candidates. 2000 by default.")] = 2000,
    steps: Steps = None,
    seed: Seed = 0,
    settings: Set = None,
    runs: Annotated[int, _option("--runs", "N", "Runs of each candidate. 1 by default.")] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
    out: Annotated[Path | None, _option("--out", "DIR", "Write the result and its plot.")] = None,
    variables: Variables = None,
) -> None:
    """Find the parameters with the least mean of a metric."""
    with _study(target, variables, settings, steps=steps, quiet=json) as study:
        from gridloop import checks, experiments
        from gridloop.experiments import outputs
        from gridloop.experiments.running import remote

        metrics, limits = _metrics(study, mse), parsing.settings(require)
        names = [next(iter(metrics)) if metric is None else metric, *limits]
        goal, *others = (metrics[checks.choice("A metric", name, metrics)] for name in names)
        options: Any = {"runs": runs, "seed": seed, "budget": budget, "workers": workers}
        options["require"] = list(zip(others, limits.values(), strict=True))
        options["vary"] = parsing.distributions(vary)
        with remote.cluster(scheduler) as client:
            subject = study.subject([*parsing.bounds(over), *options["vary"]])
            given = subject, parsing.bounds(over), goal, study.steps
            found = experiments.tune(*given, executor=client, **options)
        written = outputs.store(found, out, "tuning", study.diagram.name) if out else []
    print(outputs.tuning_as_json(found) if json else f"For the least {names[0]}:\n\n{found}")
    if written and not json:
        print(f"\nWrote to {out}: {', '.join(written)}")


@app.command()
def convert(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An .slx or an .mdl file.")],
    variables: Variables = None,
    dt: Annotated[float | None, _option("--dt", "SECONDS", "When to sample.")] = None,
    out: Annotated[Path | None, _option("--out", "FILE.py", "By default it is printed.")] = None,
) -> None:
    """Write a Simulink model as a study file."""
    with reported():
        from gridloop import simulink

        if out and out.suffix != ".py":
            raise ValueError(f"{out} would hold Python. Name it .py.")
        text = simulink.load(model, parsing.variables(variables), dt=dt).to_python(out)
    print(f"Wrote {out}" if out else text.rstrip())


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a state's name may not fit the terminal's encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gridloop")
    except SystemExit as end:
        if end.code == 130 and any(t.name.startswith("compiling") for t in threading.enumerate()):
            sys.stdout.flush()
            os._exit(130)  # Python would wait for them, and LLVM cannot be interrupted
        raise


@contextlib.contextmanager
def _study(
    target: str,
    variables: list[str] | None,
    settings: list[str] | None,
    without: list[str] | None = None,
    quiet: bool = False,
    **sizes: int | None,
) -> Iterator["Study"]:
    """With `quiet`, whatever the user's file prints goes to stderr."""
    with reported(), contextlib.redirect_stdout(sys.stderr if quiet else sys.stdout):
        params = parsing.settings(settings)
        with _opened(*parsing.target(target), params, variables) as study:
            study = study.with_params(params)
            study = study.without(parsing.names(",".join(without or ())))
            yield study.sized(**sizes)


def _opened(path: Path, name: str, params: Any, variables: list[str] | None) -> Any:
    from gridloop.experiments.study import Study, opened

    if path.suffix.lower() in (".slx", ".mdl"):
        from gridloop import simulink

        model = simulink.load(path, parsing.variables(variables))
        return contextlib.nullcontext(
            Study(model.diagram, model.steps, record=model.record or None)
        )
    if variables:
        raise ValueError("--variables is for a Simulink model. For a study, use --set.")
    return opened(path, name, params)


def _metrics(study: "Study", pairs: list[str] | None) -> Any:
    from gridloop.experiments import MSE

    ports = [parsing.names(pair) for pair in pairs or ()]
    if any(len(pair) != 2 for pair in ports) or not (ports or study.metrics):
        raise ValueError(
            "Say what to measure, as in --mse plant.x,filter.x, or define `metrics` in the file."
        )
    named = {"mse" if len(ports) == 1 else f"mse of {z}, {x}": MSE(x, z) for x, z in ports}
    return named or study.metrics


def _default_out(target: str) -> Path:
    return Path("out", parsing.target(target)[0].stem.replace("_", "-"))
