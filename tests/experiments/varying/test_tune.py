"""Optima that are known in closed form."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from gridloop import blocks as b
from gridloop.experiments import Around, ControlCost, ErrorIntegral, Highest, Mean, Overshoot, tune
from gridloop.models import LinearModel
from support import chain

ITAE = ErrorIntegral("x.y", target=1)


def second_order(damping=1.0):
    return chain(0.02, u=b.Step(), x=b.ContinuousTransferFunction([1], [1, 2 * damping, 1]))


def regulated(A=1.2):
    d = chain(plant=b.Plant(LinearModel(A, B=1, Q=1)), k=b.StateFeedback(-1))
    d.connect("k", "plant.u")
    return d


COST = ControlCost("plant.x", "k.u", 1, 1)


def test_the_classic_dampings():
    """0.5 for the ISE, which is then 1, and 0.752 for the ITAE."""
    ise = ErrorIntegral("x.y", kind="ise", target=1)
    found = tune(second_order(), {"x.denominator[1]": (0.2, 4)}, ise, 2000, budget=500)
    assert found.params["x.denominator[1]"] == pytest.approx(1, abs=1e-3)
    assert found.value.mean == pytest.approx(1, abs=1e-6)
    assert found.diagram["x"].denominator[1] == found.params["x.denominator[1]"]
    found = tune(second_order, {"damping": (0.01, 10)}, ITAE, 2000, budget=500)
    assert found.params["damping"] == pytest.approx(0.7524, abs=2e-3)
    assert len(found.to_pandas()) <= 500
    assert len(found.plot().axes) == 2


def test_a_limit_moves_the_optimum_to_it():
    limit = np.exp(-np.pi * 0.9 / np.sqrt(1 - 0.81))
    require = [(Overshoot("x.y", 1), limit)]
    found = tune(second_order, {"damping": (0.1, 2)}, ITAE, 1500, require=require, budget=500)
    assert found.params["damping"] == pytest.approx(0.9, abs=1e-3)


def test_an_optimum_that_only_suits_its_own_runs_is_said():
    def reserve(held, needed=0.5):
        return chain(cost=b.Constant(held + 1000 * max(needed - held, 0)))

    vary = {"needed": stats.uniform()}
    with pytest.warns(UserWarning, match="on fresh ones. Tune on more runs"):
        tune(reserve, {"held": (0, 2)}, Mean("cost.y"), 1, vary=vary, budget=60)


def test_a_bound_and_an_unmet_limit_are_said():
    with pytest.warns(UserWarning, match="lower bound, 1") as caught:
        found = tune(second_order, {"damping": (1, 2)}, ITAE, 1000, budget=300)
    assert (found.params, len(caught)) == ({"damping": 1}, 1)
    with pytest.warns(UserWarning, match="No candidate met|bound") as caught:
        found = tune(
            second_order,
            {"damping": (0.2, 0.5)},
            ITAE,
            500,
            require=[(Highest("x.y"), 1)],
            budget=300,
        )
    assert "The closest has 1.163" in repr(found)


def test_the_lqr_gain_among_candidates_that_mostly_diverge():
    P = (1.44 + np.sqrt(1.44**2 + 4)) / 2
    found = tune(regulated(), {"k.F": (-40, 40)}, COST, 4000, runs=4, budget=700)
    assert found.params["k.F"] == pytest.approx(-1.2 * P / (1 + P), abs=0.02)
    assert P in found.value


def test_it_repeats_on_any_workers_and_its_value_is_from_fresh_noise():
    def run(**options):
        vary = {"plant.model.A": Around(0.2)}
        return tune(
            regulated(), {"k.F": (-2, 0)}, COST, 30, runs=3, budget=100, vary=vary, **options
        )

    usual = run(workers=1)
    with ThreadPoolExecutor(2) as pool:
        for other in run(workers=3), run(executor=pool):
            assert (other.params, other.value.mean) == (usual.params, usual.value.mean)
    assert run(seed=1).params != usual.params
    assert usual.value.mean != usual.to_pandas()["value"].min()


def test_all_candidates_have_the_same_noise():
    d = chain(u=b.GaussianNoise(1), k=b.Gain(1))
    with pytest.warns(UserWarning, match="bound"):
        table = tune(d, {"k.K": (1, 2)}, Mean("k.y"), 5, runs=3, budget=64).to_pandas()
    assert np.ptp(table["value"] / table["k.K"]) < 1e-14


def test_several_parameters_of_other_scales():
    goal = np.array([3e-4, 50, -2, 7e5, 0.3])
    d = chain(u=b.Constant(np.ones(5)), k=b.Gain(1 / goal))
    bounds = [(1e-6, 1), (0, 100), (-5, 5), (1, 1e8), (0, 1)]
    params = {f"u.value[{i}]": pair for i, pair in enumerate(bounds)}
    found = tune(d, params, ErrorIntegral("k.y", kind="ise", target=1), 2)
    assert list(found.params.values()) == pytest.approx(goal, rel=0.01)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"k.G": (0, 1)}, {}, "no parameter 'G'"),
        ({"gain": (0, 1)}, {}, "no keyword 'gain'"),
        ({"k.F": (1, 0)}, {}, "bounds of 'k.F' must rise"),
        ({"k.F": (0, 1, 2)}, {}, "must be a pair"),
        ({"k.F": (0, np.inf)}, {}, "bounds of 'k.F'"),
        ({"plant.model.Q": (-1, 2)}, {}, "plant.model.Q = -1"),
        ({"k.F": (0, 1)}, {"require": [COST]}, "require must list pairs"),
        ({"k.F": (0, 1)}, {"vary": {"k.F": stats.norm()}}, "both tuned and drawn"),
    ],
)
def test_bad_input_is_refused_before_the_work(params, options, message):
    with pytest.raises(ValueError, match=message):
        tune(regulated(), params, COST, 10**12, **options)


def test_it_says_if_every_candidate_diverges():
    with pytest.raises(ValueError, match="None of the .. candidates"):
        tune(regulated(), {"k.F": (5, 9)}, COST, 1000, budget=32)


def test_a_metric_of_several_numbers_is_refused_by_name():
    bounds, several = {"damping": (0.1, 2)}, Mean("x.y", per="step")
    with pytest.raises(ValueError, match="'value' has several"):
        tune(second_order, bounds, several, 10, budget=40)
    with pytest.raises(ValueError, match="'require 1' has several"):
        tune(second_order, bounds, ITAE, 10, require=[(several, 1)], budget=40)


def test_parameters_that_do_not_act_are_said():
    with pytest.warns(UserWarning, match="do not act on the metric"):
        tune(second_order, {"damping": (0.1, 2)}, Mean("u.y"), 10, budget=20)
