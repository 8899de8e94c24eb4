"""Transformers that only turn the angles behind them leave every magnitude as it was."""

import numpy as np
import pytest
from pypower.api import case14, case118, case300

from gridloop.models import load_grid


def feeder():
    bus = [[k, 1, 5, 1, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for k in range(1, 6)]
    bus[0][1] = 3
    # The third branch is a series capacitor, whose admittance has the sign of a shift by 180°.
    lines = (1, 2, 0.002, 0.08), (3, 2, 0.01, 0.03), (3, 4, 0, -0.02), (4, 5, 0, 0.05)
    branch = [[*line, 0, 0, 0, 0, 1, 0, 1, -360, 360] for line in lines]
    gen = [[1, 0, 0, 99, -99, 1.02, 100, 1, 99, 0]]
    return {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch}


def voltages(path, case):
    tables = {name: np.array(case[name]).tolist() for name in ("bus", "gen", "branch")}
    rows = {name: ";\n".join(" ".join(map(repr, r)) for r in t) for name, t in tables.items()}
    text = "".join(f"mpc.{name} = [\n{body}\n];\n" for name, body in rows.items())
    path.write_text(f"function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    grid = load_grid(path)
    return grid.vm * np.exp(1j * np.radians(grid.va))


@pytest.mark.parametrize("make", [feeder, case14, case118, case300])
@pytest.mark.parametrize("share", [0.2, 1])
def test_vector_groups_from_a_flat_start(tmp_path, make, share):
    case, rng = {k: np.array(v) for k, v in make().items()}, np.random.default_rng(0)
    bus, branch = case["bus"], case["branch"]
    bus[:, 7:9] = 1, 0
    plain = voltages(tmp_path / "c.m", case)
    first, second = np.argmax(branch[:, :2, None] == bus[:, 0], axis=2).T
    for _ in range(3):
        turned = (rng.random(len(bus)) < share) & (bus[:, 1] != 3)
        lag = 30.0 * rng.integers(0, 12, len(bus)) * turned
        branch[:, 9] = (lag[second] - lag[first]) % 360
        expected = plain * np.exp(-1j * np.radians(lag))
        np.testing.assert_allclose(voltages(tmp_path / "c.m", case), expected, atol=1e-7)
