"""Timing for the benchmarks. Import it first: it keeps BLAS to one core."""

import contextlib
import os
import platform
import subprocess
import tempfile
import time
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"


def pin_to_one_core():
    """For JAX, which sizes its thread pools by the cores it may use. False if not possible."""
    if not hasattr(os, "sched_setaffinity"):
        return False
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return True


def best_times(works, rounds=5):
    """The shortest time of each piece of work. They take turns, after one warm-up each."""
    times = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, work in works.items():
            started = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - started)
    return {name: min(taken[1:]) for name, taken in times.items()}


def heading(title):
    print(f"\n{title}\n{'-' * len(title)}")


def verdict(what, value, *, at_least=None, at_most=None, unit="x"):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{what}: {value:.3g}{unit} (target {target}: {'met' if met else 'MISSED'})")


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


@contextlib.contextmanager
def checked_out(commit):
    """A folder for PYTHONPATH, with gridloop as it was at the commit."""
    with tempfile.TemporaryDirectory() as folder:
        (package := Path(folder, "gridloop")).mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", package], input=archive, check=True)
        yield folder
