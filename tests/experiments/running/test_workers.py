"""Executors, clusters, interruptions and resuming."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.experiments import Custom, Mean, ablate
from gridloop.experiments.running.runner import Plan
from support import chain, python

NOISY = chain(noise=b.GaussianNoise(1), out=b.Gain(1))
METRICS = {"level": Mean("out.y"), "curve": Mean("out.y", per="step")}

BLOCKS = """
from gridloop import blocks as b

def cube(x):
    return x * x * x

class Cube(b.Block):
    scale: float
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = self.scale * cube(self.u[0])
"""
EXPERIMENT = """
import json, os, signal, sys, time
from pathlib import Path
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import Custom, Mean, ablate

class Shift(b.Block):
    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = self.u[0] + 1

def compare(last, **options):
    from own_blocks import Cube

    d = Diagram()
    d.add("noise", b.GaussianNoise(1))
    d.add("shift", Shift())
    d.add("out", Cube(2))
    d.chain(*d)
    metrics = {"curve": Mean("out.y", per="step"), "last": Custom(last, "out.y")}
    report = ablate({"a": d, "b": d.without("shift")}, metrics, 20, runs=64, **options)
    return report.to_pandas().to_csv() + repr(report.values("a", "last").tolist())
"""


def run_script(folder, main):
    (folder / "own_blocks.py").write_text(BLOCKS)
    (folder / "script.py").write_text(EXPERIMENT + main)
    done = python(folder / "script.py", cwd=folder, timeout=200)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_bits(tmp_path):
    local, remote, killed = run_script(
        tmp_path,
        """
if __name__ == "__main__":
    from distributed import Client, LocalCluster

    def fatal(y):
        with open("calls", "a") as calls:
            calls.write(".")
        if os.path.getsize("calls") > 40:
            try:
                os.mkdir("killed")
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return y[-1, 0]

    local = compare(lambda y: y[-1, 0], workers=1)
    os.remove("own_blocks.py")  # so that no worker can import it
    options = dict(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        print(json.dumps([local, compare(fatal, executor=client), os.path.exists("killed")]))
""",
    )
    assert killed
    assert remote == local


def test_a_process_pool_gives_the_same_bits(tmp_path):
    local, remote = run_script(
        tmp_path,
        """
if __name__ == "__main__":
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        print(json.dumps([compare(lambda y: y[-1, 0], executor=e) for e in (None, pool)]))
""",
    )
    assert remote == local


class Counting(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        return super().submit(*arguments)


def test_the_same_call_runs_only_what_is_missing_or_damaged(tmp_path):
    whole = ablate(NOISY, METRICS, 10, runs=32, out=tmp_path).to_pandas()
    files = sorted((tmp_path / "batches").iterdir())
    files[3].unlink()
    files[7].write_bytes(files[7].read_bytes()[:100])
    with Counting(1) as pool:
        again = ablate(NOISY, METRICS, 10, runs=32, out=tmp_path, executor=pool).to_pandas()
    assert (len(files), pool.jobs) == (16, 2)
    assert again.equals(whole)


def scaled(factor):
    return NOISY.replace("out", b.Function(lambda u: factor * u))


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"seed": 1}, "seed"),
        ({"steps": 11}, "steps"),
        ({"runs": 5}, "runs"),
        ({"variants": scaled(2.0).with_params({"noise.mean": 1})}, "diagrams"),
        ({"variants": scaled(3.0)}, "code"),
        ({"metrics": {"m": Custom(lambda y: y.min(), "out.y")}}, "metrics"),
    ],
)
def test_another_experiments_folder_is_refused_and_untouched(tmp_path, change, word):
    def call(**changes):
        metrics = {"m": Custom(lambda y: y.max(), "out.y")}
        given = {"variants": scaled(2.0), "metrics": metrics, "steps": 10, "runs": 4} | changes
        return ablate(**given, out=tmp_path).values("diagram", "m")

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    first, before = call(), contents()
    with pytest.raises(ValueError, match=f"different experiment, with other {word}"):
        call(**change)
    assert contents() == before
    np.testing.assert_array_equal(call(), first)


def test_ctrl_c_keeps_finished_batches_and_a_new_process_resumes(tmp_path):
    (tmp_path / "long.py").write_text(
        """
import os, signal, time
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import Custom, ablate

signal.signal(signal.SIGINT, signal.default_int_handler)
d = Diagram()
d.add("noise", b.GaussianNoise(1))
def slow(y):
    time.sleep(float(os.getenv("PAUSE")))
    return y.sum()
report = ablate(d, {"m": Custom(slow, "noise.y")}, 200_000, runs=30, out="kept", workers=2)
print(report.mean("diagram", "m"))
"""
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PAUSE": "0.3"}, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "long.py"], **options) as process:
        while process.poll() is None and len(list(tmp_path.glob("kept/batches/*.npz"))) < 2:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate()[1]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("kept/batches/*.npz")}
    assert 2 <= len(kept) < 30
    resumed = python("long.py", cwd=tmp_path, env=os.environ | {"PAUSE": "0"})
    assert resumed.stderr == ""  # and so no progress bar in a pipe
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    whole = ablate(NOISY, {"m": Custom(np.sum, "noise.y")}, 200_000, runs=30)
    assert float(resumed.stdout) == whole.mean("diagram", "m")


@pytest.mark.parametrize("workers", [2, 5, 16])
@pytest.mark.parametrize("runs", [16, 100, 1000])
def test_no_job_is_much_more_than_one_workers_share(runs, workers):
    plan = Plan.of(200, runs, "compiled", workers, None, None, None)
    assert plan.size * (plan.batches - 1) < runs / workers
