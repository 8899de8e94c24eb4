"""How experiments scale with runs, threads and steps."""

import subprocess
import sys
from functools import partial

import harness  # isort: skip
from loops import CODED, PLAIN

from gridloop.experiments import MSE, ablate

PEAK_MEMORY = """
import resource, sys
from gridloop.examples.coded_feeder import diagram, metrics, variants
from gridloop.experiments import ablate
ablate(variants(diagram), metrics, int(sys.argv[1]), runs=32)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def experiment(d, steps, runs, workers):
    ablate(d, {"mse": MSE("plant.x", "filter.x")}, steps, runs=runs, workers=workers)


def main():
    for name, d in {"plain": PLAIN, "coded": CODED}.items():
        harness.heading(f"10,000 runs of 200 steps of the {name} loop")
        shapes = {"long": (2_000_000, 1, 1), "one": (200, 10_000, 1), "two": (200, 10_000, 2)}
        works = {key: partial(experiment, d, *shape) for key, shape in shapes.items()}
        times = harness.best_times(works, 12 if d is PLAIN else 1)
        harness.verdict("cost against one long run", times["one"] / times["long"], at_most=1.5)
        harness.verdict("two threads against one", times["one"] / times["two"], at_least=1.8)
    harness.heading("Peak memory of an ablation")
    command = [sys.executable, "-c", PEAK_MEMORY]
    _, short, long = (int(subprocess.check_output([*command, n])) for n in ("30", "3000", "30000"))
    harness.verdict("at ten times the steps", long / short, at_most=1.1)


if __name__ == "__main__":
    main()
