import numpy as np

from gridloop.blocks.coding.elementary import decay, logarithm

RNG = np.random.default_rng(0)


def test_decay_is_exp_to_the_last_places():
    a = np.r_[0, 1e-300, 700, RNG.uniform(0, 700, 5000), RNG.uniform(0, 2, 5000)]
    np.testing.assert_array_max_ulp(np.array(list(map(decay, a))), np.exp(-a), 4)
    assert decay(np.inf) == decay(700)


def test_logarithm_is_log_to_the_last_places():
    x = np.r_[
        1, 2, 0.5, np.sqrt(2), np.exp(RNG.uniform(-700, 700, 5000)), RNG.uniform(0.5, 2, 5000)
    ]
    np.testing.assert_array_max_ulp(np.array(list(map(logarithm, x))), np.log(x), 4)
