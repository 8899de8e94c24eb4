"""Limits, full disks, kills and threads."""

import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram
from gridloop.formats.tables import table
from gridloop.solver import Result, simulate
from support import chain, python, subsystem

SAVE = """
import os, resource, signal
import numpy as np
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
d = Diagram()
d.add("one", b.Constant(2))
result = simulate(d, 1000, engine="python")
"""


@pytest.fixture
def earlier(tmp_path):
    simulate(chain(one=b.Constant(1)), 3).save(tmp_path / "result.npz")
    yield tmp_path
    assert Result.load(tmp_path / "result.npz")["one.y"].tolist() == [[1]] * 3


def test_a_write_that_the_system_cuts_off_leaves_the_earlier_file(earlier):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\nresult.save('result.npz')"
    assert "File too large: 'result.npz'" in python("-c", SAVE + limit, cwd=earlier).stderr
    assert os.listdir(earlier) == ["result.npz"]


def test_a_full_disk_is_named(earlier, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    result = simulate(chain(one=b.Constant(2)), 3)
    monkeypatch.setattr(os, "fsync", full)
    for write in result.save, result.to_csv, result.to_mat, diagram.to_svg:
        with pytest.raises(OSError, match="No space left on device: .*result.npz"):
            write(earlier / "result.npz")


def test_a_kill_during_a_save_leaves_the_earlier_file(earlier):
    kill = "np.lib.format.write_array = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)\n"
    done = python("-c", SAVE + kill + "result.save('result.npz')", cwd=earlier)
    assert done.returncode == -signal.SIGKILL


def test_threads_may_simulate_one_diagram_at_once():
    def run(seed):
        return simulate(diagram, 300, seed=seed, record="filter.x")["filter.x"]

    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_equal(list(pool.map(run, range(12))), list(map(run, range(12))))


def test_what_cannot_fit_in_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"The recording would take 32,000\.0 GB"):
        simulate(diagram, 10**12, record="plant.x")
    with pytest.raises(ValueError, match=r"'late'.* would take 80,000\.0 GB"):
        simulate(chain(one=b.Constant(1), late=b.DelayedLink(10**13 - 1)), 1)


def test_subsystems_nest_100_deep():
    d = subsystem(gain=b.Gain(2))
    for _ in range(99):
        d = subsystem(inner=d)
    whole = chain(one=b.Constant(1), inner=d)
    assert simulate(whole, 1, record="inner.y")["inner.y"] == 2
    with pytest.raises(ValueError, match="at most 100 deep"):
        Diagram().add("too deep", whole)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="larger than 1024 MB. Split it"):
        b.Recording(tmp_path / "huge.csv")
