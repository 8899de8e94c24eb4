import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gridloop import blocks as b
from gridloop.solver import Result, SlowBlockWarning, simulate
from support import ENGINES, chain, feeder_loop


@pytest.mark.parametrize("engine", ENGINES)
def test_the_table_has_every_block_and_changes_no_result(engine, tmp_path):
    d = feeder_loop()
    timed, plain = (simulate(d, 20, runs=2, engine=engine, profile=p) for p in (True, False))
    np.testing.assert_equal(dict(timed), dict(plain))
    assert plain.profile is None
    assert set(timed.profile.index) == {*d, "(checks and recording)"}
    assert timed.profile.loc["filter", "type"] == "KalmanFilter"
    timed.save(tmp_path / "file")
    assert Result.load(tmp_path / "file").profile.equals(timed.profile)


def test_time_goes_to_the_block_that_spent_it():
    class Sleeper(b.Block):
        u = b.Input(b.Real)

        def update(self):
            time.sleep(0.02)

    with pytest.warns(SlowBlockWarning):
        table = simulate(chain(one=b.Constant(1), slow=Sleeper()), 5, profile=True).profile
    assert table.index[0] == "slow"
    assert table.loc["slow", "seconds"] > 0.05


def test_blas_has_one_thread_during_a_run_and_its_own_after():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    class Spy(b.Block):
        y = b.Output(b.Real)

        def output(self):
            self.y[0] = threads()

    simulate(feeder_loop(), 1)
    with threadpool_limits(2):
        assert simulate(chain(spy=Spy()), 1, engine="python")["spy.y"] == 1
        assert threads() == 2
