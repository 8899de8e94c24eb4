"""How long a user waits, beside another commit: `python waiting.py 69f4311`."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness

ROOT = Path(__file__).parents[1]
OWN_FILTER = """
import time
import numpy as np
from gridloop import blocks as b, models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate
from gridloop.solver import simulate

A, C, Q, R = np.array([[0.99, 0.1], [-0.1, 0.95]]), np.eye(2), np.eye(2) / 100, np.eye(2) / 10
EDIT = time.time() % 1 * 1e-12

class Mine(b.Block):
    y = b.Input(b.Packet(2))
    x = b.Output(b.Real(2))
    prior = b.State(0, 2)
    P = b.State(np.eye(2))

    def output(self):
        K = self.P @ C.T @ np.linalg.inv(C @ self.P @ C.T + R)
        self.x[:] = self.prior + K @ (self.y - C @ self.prior) + EDIT
        self.P[:] = (np.eye(2) - K @ C) @ self.P

    def update(self):
        self.prior[:] = A @ self.x + EDIT
        self.P[:] = A @ self.P @ A.T + Q

d = Diagram()
parts = b.Plant(models.LinearModel(A, Q=Q)), b.Sensor(C, R), Mine()
d.chain(*map(d.add, ["plant", "sensor", "filter"], parts))
simulate(d, 200)
ablate(d, {"mse": MSE("plant.x", "filter.x")}, 200)
"""
# These print their own best time. The first step of a continuous diagram is a long one, so one
# that ends at once stands for "before the first step".
AGAIN = """
import timeit
from gridloop.examples.frequency_control import diagram
from gridloop.solver import simulate
from gridloop.solver.stepping.machine import Machine

Machine.run = lambda *_: ()
others = iter([diagram.with_params({changes}) for k in range(1, 201)])
print(min(timeit.repeat(lambda: simulate(next(others), 1, record="tie.y"), repeat=200, number=1)))
"""
GAINS = '{"*/pi.kp": k / 1e3, "*/pi.ki": k / 1e3}'
HALF = (
    '{"*/pi.kp": k / 1e3, "*r.denominator": [k, 1], "*.K": k, "load1.start": k, "load2.value": k}'
)
BY_HAND = """
import timeit
import numpy as np
from gridloop import blocks as b, models
from gridloop.diagrams import Diagram
from gridloop.solver import Simulation

model, d = models.LinearModel(np.eye(4) / 2, np.eye(4), Q=1), Diagram()
parts = b.Plant(model), b.Sensor(model.C, 1), b.KalmanFilter(model, 1)
d.chain(*map(d.add, ["plant", "sensor", "filter"], parts))
d.connect(d.input("u", b.Real(4)), "plant.u", "filter.u")
d.output("x", "filter.x")
simulation, u = Simulation(d), np.ones(4)
print(min(timeit.repeat(lambda: simulation.step(u=u), repeat=200, number=100)) / 100)
"""


def listings(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def seconds(script, source, cache, timed_inside):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.py").write_text(script, encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": source, "GRIDLOOP_CACHE_DIR": cache or folder}
        started = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "job.py"], cwd=folder, env=environment, stderr=subprocess.DEVNULL
        )
        return float(printed) if timed_inside else time.perf_counter() - started


def main(commit="69f4311"):
    jobs = {  # the script, whether it keeps its cache, whether it times itself, and the target
        "The README's example": (listings("README.md")[0], False, False, 3),
        "The tutorial": ("\n".join(listings("docs/tutorial.md")), False, False, 3),
        "A network of filters": (listings("docs/networks.md")[0], False, False, 3),
        "An edited filter, one run and then 100": (OWN_FILTER, True, False, 3),
        "Set-up with other gains": (AGAIN.format(changes=GAINS), True, True, 4),
        "Set-up with a third of the blocks changed": (AGAIN.format(changes=HALF), True, True, 4),
        "A step by hand": (BY_HAND, True, True, 5),
    }
    harness.heading(f"Waiting, against commit {commit}")
    with harness.checked_out(commit) as old:
        for name, (script, keeps, inside, least) in jobs.items():
            ways = [(script, source, keeps and old, inside) for source in (old, "")]
            rounds = [[seconds(*way) for way in ways] for _ in range(6 if inside else 2)]
            before, now = map(min, zip(*rounds, strict=True))
            harness.verdict(f"{name}: {now:.3g} s for {before:.3g}", before / now, at_least=least)


if __name__ == "__main__":
    main(*sys.argv[1:])
