"""Helpers shared by the tests."""

import doctest
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments.study import Study
from gridloop.solver import respond, simulate

ROOT = Path(__file__).parents[1]
LAYERS = [
    "checks", "formats", "models", "design", "blocks", "diagrams", "simulink", "solver",
    "experiments", "examples", "cli",
]  # fmt: skip
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
SVG = "{http://www.w3.org/2000/svg}"
ENGINES = ["compiled", "python"]
LIBRARY = [
    block
    for block in map(vars(b).get, b.__all__)
    if isinstance(block, type) and issubclass(block, b.Block) and block is not b.Block
]


def chain(dt=None, **blocks):
    """A diagram of these blocks in a row."""
    d = Diagram(dt)
    for name, block in blocks.items():
        d.add(name, block)
    d.chain(*blocks)
    return d


def run_docstring(subject, respond=respond):
    """Run a docstring's examples, and return how many there were."""
    names = {"np": np, "b": b, "models": models, "respond": respond, "Diagram": Diagram}
    names[subject.__name__] = subject
    test = doctest.DocTestParser().get_doctest(subject.__doc__ or "", names, "", None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(test, out=report.append)
    assert not failed, "".join(report)
    return tried


def example_calls(block_class):
    """The calls of `respond` in a block's docstring, each as (block, steps, keywords)."""
    calls = []

    def spy(block, steps=None, /, **keywords):
        outputs = respond(block, steps, **keywords)
        calls.append((block, len(next(iter(outputs.values()))), keywords))
        return outputs

    run_docstring(block_class, spy)
    return [call for call in calls if type(call[0]) is block_class]


def python(*arguments, **options):
    """Run a new interpreter, and return the finished process."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def svg_texts(svg):
    return [element.text for element in ET.fromstring(svg).iter(f"{SVG}text")]


def svg_groups(svg, kind):
    groups = ET.fromstring(svg).iter(f"{SVG}g")
    return [group for group in groups if kind in group.get("class", "").split()]


def feeder_loop(**between):
    """The 4-bus feeder under H2 control, with these blocks between its sensor and its filter."""
    model = models.four_bus_feeder()
    d = chain(
        model.dt,
        plant=b.Plant(model, x0=1),
        sensor=b.Sensor(model.C, R=0.05),
        **between,
        filter=b.KalmanFilter(model, R=0.05),
        controller=b.H2Controller(model, Q=[0.01, 0.01, 10, 0.001], R=0.01),
    )
    d.connect("controller.u", "plant.u", "filter.u")
    return d


def subsystem(kind=b.Real, **blocks):
    """These blocks in a row, from an input `u` to an output `y`."""
    d = chain(**blocks)
    d.connect(d.input("u", kind), next(iter(blocks)))
    d.output("y", list(blocks)[-1])
    return d


def replayed(recording, dt):
    """All of a recording's output, a row for each step."""
    d = Diagram(dt)
    d.add("log", recording)
    return simulate(d, Study(d).sized().steps, engine="python")["log.y"]
