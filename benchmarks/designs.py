"""How long the controller designs take."""

import time

import harness  # isort: skip
import numpy as np

from gridloop import design, models


def banded(n):
    """An unstable chain with an input at each state, which may use itself and its neighbours."""
    rng = np.random.default_rng(0)
    mask = abs(np.arange(n) - np.arange(n)[:, None]) <= 1
    A = 0.9 * np.eye(n) + 0.2 * rng.normal(size=(n, n)) * mask
    B = 0.1 * np.eye(n) + 0.03 * rng.normal(size=(n, n)) * mask
    return models.LinearModel(A, B), mask


def timed(name, function, model, *arguments, **options):
    """Once only, since a second call would be answered from the cache."""
    started = time.perf_counter()
    result = function(model, 1, 1, *arguments, **options)
    taken = time.perf_counter() - started
    print(f"{name:<12}{taken:7.2f} s   radius {result.radius:.6f}   cost {result.cost:.6g}")
    return taken


def main():
    print(harness.hardware())
    design.h2_gain(models.four_bus_feeder(), 1, 1, method="sdp")  # the imports are not timed
    harness.heading("The DC microgrid, 11 states")
    for method in ("riccati", "sdp", "sdp-inverse", "sdp-rate"):
        timed(method, design.h2_gain, models.dc_microgrid(), method=method)
    model, mask = banded(100)
    radius = abs(np.linalg.eigvals(model.A)).max()
    harness.heading(f"A chain of 100 states with radius {radius:.3f}, and a tridiagonal mask")
    timed("dense", design.h2_gain, model)
    taken = timed("descent", design.sparse_gain, model, mask)
    harness.verdict("sparse design", taken, at_most=30, unit=" s")


if __name__ == "__main__":
    main()
