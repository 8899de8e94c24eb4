"""Draws the pictures in docs/images again. Name some studies to draw only theirs."""

import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from gridloop.cli.parsing import bundled
from gridloop.diagrams import draw_grid
from gridloop.experiments import power_system
from gridloop.experiments.outputs import run_study
from gridloop.experiments.study import opened
from gridloop.models import load_grid

DOCS = Path(__file__).resolve().parent
PLOTS = {  # for each study, which of its figures the manual shows
    "area-estimation": "rounds delivery lie",
    "coded-feeder": "mse-against-ebn0",
    "consensus-microgrid": "mse-against-gain",
    "dc-microgrid": "start",
    "fading-link": "fading",
    "false-data": "lasting-attack",
    "frequency-control": "load-step",
    "generators": "nodes",
    "ieee14-lossy": "false-data",
    "ieee30-consensus": "radius-against-gain",
    "ieee6-fusion": "claimed-variance",
    "ieee9-coded": "buses-2-and-9",
    "large-grid": "loss detection",
    "machine-estimation": "angle-error",
    "neighbour-feeder": "stations",
    "networked-frequency": "cost-of-packets",
    "nonlinear-generators": "error-against-disturbance",
    "pmu-grid": "ablation",
    "saturated-microgrid": "bound",
    "sparse-feeder": "cost-against-links expected-cost",
    "tuned-frequency": "load-step",
    "virtual-disturbance": "current-dc",
    "wide-area-damping": "swing loss-and-delay",
    "wind-fusion": "error-over-time",
}


def drawings():
    images = DOCS / "images"
    studies = {"coded-feeder": None, "frequency-control": None, "ieee14-lossy": "network"}
    for name, file in studies.items():
        with opened(bundled()[name]) as study:
            study.diagram.draw(images / f"{file or name}.svg")
    grid = load_grid("case30")
    draw_grid(grid, images / "grid.svg", pmus=grid.place_pmus(), areas=3, values=grid.vm)
    power_system("kundur").draw(images / "power-system.svg", types=False)
    loops = runpy.run_path(str(DOCS.parent / "tests" / "textbook.py"))
    loops["anti_windup"]().draw(images / "anti-windup.svg")
    code = [
        part.partition("```")[0]
        for part in (DOCS / "tutorial.md").read_text("utf-8").split("```python")
    ]
    exec("".join(code[1:3]).replace('"loop.svg"', repr(str(images / "tutorial.svg"))), {})


def plots(name):
    with opened(bundled()[name]) as study, tempfile.TemporaryDirectory() as out:
        print(*run_study(study.sized(), Path(out), seed=0), sep="\n\n")
        for i, figure in enumerate(PLOTS[name].split()):
            target = f"{name}-{figure}" if i else name
            shutil.copy(Path(out, f"{figure}.png"), DOCS / "images" / f"{target}.png")


if __name__ == "__main__":
    drawings()
    for name in sys.argv[1:] or PLOTS:
        plots(name)
