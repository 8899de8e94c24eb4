import itertools

import numpy as np
import pytest

from gridloop.models import load_grid


@pytest.mark.parametrize(("size", "fewest"), [(14, 4), (30, 10), (39, 13), (118, 32), (300, 87)])
def test_the_fewest_pmus_are_the_published_number(size, fewest):
    grid = load_grid(f"case{size}")
    assert len(grid.place_pmus()) == fewest
    assert grid.unobservable(grid.place_pmus()) == []


def test_seen_twice_is_the_fewest_that_survive_any_one_loss():
    grid = load_grid("case9")
    pmus = grid.place_pmus(seen_by=2)

    def survives(pmus):
        return not any(map(grid.unobservable, itertools.combinations(pmus, len(pmus) - 1)))

    assert survives(pmus)
    assert not any(map(survives, itertools.combinations(range(1, 10), len(pmus) - 1)))


def test_critical_pmus_by_the_rank_of_the_readings():
    grid, rng = load_grid("case30"), np.random.default_rng(0)

    def rank(pmus):
        return np.linalg.matrix_rank(grid.pmu_model(pmus).C)

    for count in 3, 6, 12:
        pmus = rng.choice(grid.buses, count, replace=False).tolist()
        adds = {bus: rank(pmus) - rank([p for p in pmus if p != bus]) for bus in pmus}
        assert grid.critical_pmus(pmus) == [bus for bus in pmus if adds[bus]]
        assert grid.critical_pmus(pmus, wholly=True) == [p for p in pmus if adds[p] == rank([p])]
