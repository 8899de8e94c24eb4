"""How the time to load a Simulink model grows with its size."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import harness

from gridloop import simulink

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from simulink_files import B, write


def loops(count):
    """A row of feedback loops of four blocks each, on a vector."""
    system = {"lag -1": B("Step", After="[1 2]")}
    for i in range(count // 4):
        system[f"sum {i}"] = B("Sum", f"lag {i - 1}", f"gain {i}", Inputs="+-")
        system[f"limit {i}"] = B("Saturate", f"sum {i}")
        system[f"lag {i}"] = B("Integrator", f"limit {i}")
        system[f"gain {i}"] = B("Gain", f"lag {i}", Gain=f"k + 1/{i + 1}")
    return system


def main():
    harness.heading("Loading a Simulink model")
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        files = {n: write(Path(folder), loops(n)) for n, folder in ((1000, small), (10_000, large))}
        jobs = {n: partial(simulink.load, file, {"k": 1}) for n, file in files.items()}
        times = harness.best_times(jobs, 2)
    print(f"1,000 blocks: {times[1000]:.2f} s")
    print(f"10,000 blocks: {times[10_000] / times[1000]:.1f} times that")


if __name__ == "__main__":
    main()
