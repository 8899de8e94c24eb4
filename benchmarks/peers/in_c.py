import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from by_hand import A, B, C, F, Q, R

SOURCE = Path(__file__).parents[1] / "plain_loop.c"


@cache
def compiled():
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/plain_loop.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, SOURCE, "-o", library, "-lm"], check=True)
        loop = ctypes.CDLL(library).plain_loop
    array = np.ctypeslib.ndpointer(float, flags="C")
    loop.argtypes, loop.restype = [array, ctypes.c_int64, ctypes.c_int, array, array], None
    return loop


def build(steps, may_settle=False):
    loop, model = compiled(), np.array([M.T for M in (A, B, C, F, Q, R)], order="C")

    def run():
        states, estimates = np.empty((2, steps, 4))
        loop(model, steps, may_settle, states, estimates)
        return states, estimates

    return run
