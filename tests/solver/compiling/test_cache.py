import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from gridloop import blocks as b
from gridloop.solver import respond, simulate
from gridloop.solver.compiling import cache
from support import feeder_loop, python

SCRIPT = """
import helper
from gridloop import blocks as b
from gridloop.solver import respond

class Mine(b.Block):
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = helper.value() + {own}

print(respond(Mine(), 1)["y"].item())
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script in a new process on a copy of the cache. Gives (output, if it compiled)."""
    simulate(feeder_loop(link=b.LossyLink(0.5)), 1)
    shutil.copytree(Path(os.environ["GRIDLOOP_CACHE_DIR"]), tmp_path / "cache")
    environment = os.environ | {"GRIDLOOP_CACHE_DIR": str(tmp_path / "cache")}

    def run(script):
        (tmp_path / "script.py").write_text(script)
        done = python("-B", tmp_path / "script.py", env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), "compiling" in done.stderr

    return run


def test_an_edit_anywhere_in_a_kernels_reach_compiles_again(run, tmp_path):
    def edited(own, factor, scale):
        (tmp_path / "helper.py").write_text(
            f"SCALE = {scale}\ndef value(): return {factor} * SCALE"
        )
        return run(SCRIPT.format(own=own))

    assert edited(1, 2, 10) == ("21.0", True)
    assert edited(1, 2, 10) == ("21.0", False)
    assert edited(3, 2, 10) == ("23.0", True)
    assert edited(3, 4, 10) == ("43.0", True)
    assert edited(3, 4, 20) == ("83.0", True)


def test_new_parameters_sizes_and_wiring_compile_nothing(run):
    script = """
import numpy as np
from gridloop import blocks as b, models
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
model = models.LinearModel(np.eye(7) / 2, C=np.ones((2, 7)), Q=1)
d = Diagram()
d.add("p", b.Plant(model))
d.add("s", b.Sensor(model.C, R=[1, 2]))
d.add("l", b.LossyLink(1), period=2)
d.add("f", b.KalmanFilter(model, R=1))
d.chain("p", "s", "l", "f")
print(len(simulate(d, 3, runs=2).t))
"""
    assert run(script) == ("3", False)


def test_redefining_a_block_in_one_process_runs_the_new_code():
    def define(value):
        class Mine(b.Block):
            y = b.Output(b.Real)

            def output(self):
                self.y[0] = value

        return Mine()

    assert [respond(define(value), 1)["y"].item() for value in (1, 2)] == [1, 2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDLOOP_CACHE_DIR", str(tmp_path))
    cache.write("key", b"code")
    assert cache.read("key") == b"code"
    return tmp_path / "kernels"


def test_a_damaged_entry_is_a_miss(folder):
    (folder / "key").write_bytes((folder / "key").read_bytes()[:-1])
    assert cache.read("key") is None


def test_a_folder_that_others_can_write_is_not_trusted(folder):
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    assert cache.read("key") is None


ONE = """
from gridloop import blocks as b
from gridloop.solver import respond

class Own(b.Block):
    y = b.Output(b.Real)

    def output(self):
        self.y[0] = 77

print(respond(Own(), 1)["y"].item())
"""


def test_runs_succeed_on_a_cache_that_is_contended_or_corrupt(run, tmp_path):
    before = set((tmp_path / "cache" / "kernels").iterdir())
    environment = os.environ | {"GRIDLOOP_CACHE_DIR": str(tmp_path / "cache")}
    with ThreadPoolExecutor(3) as pool:
        racers = pool.map(lambda _: python("-c", ONE, env=environment).stdout, range(3))
    assert list(racers) == ["77.0\n"] * 3
    assert run(ONE) == ("77.0", False)
    (entry,) = set((tmp_path / "cache" / "kernels").iterdir()) - before
    entry.write_bytes(entry.read_bytes()[:500] + bytes(500))
    assert run(ONE) == ("77.0", True)


def test_a_run_succeeds_on_a_cache_that_cannot_be_written(run):
    # Permissions do not bind root, but a limit on the size of files does.
    script = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n{ONE}"
    assert [run(script), run(script)] == [("77.0", True)] * 2
