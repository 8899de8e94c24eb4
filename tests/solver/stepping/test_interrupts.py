"""Ctrl-C, sent by the program to itself."""

import json

from support import python

SCRIPT = """
import json, os, signal, threading, warnings
from fractions import Fraction
import numpy as np
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.experiments import Mean, ablate
from gridloop.solver import Simulation, simulate

signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
timers = []

def loop(function):
    d = Diagram()
    d.chain(d.add("one", b.Constant(1)), d.add("f", b.Function(function)))
    d.chain("f", d.add("sum", b.Integrator()))
    return d

def stopped(call, after):
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    timers.append(timer)  # Python itself drops a Ctrl-C that comes while it frees a thread
    try:
        timer.start()
        call()
    except KeyboardInterrupt:
        return True
    return False

def slow(u):
    return float(Fraction(int(u[0])))

def spin(u):
    x = u[0]
    while x > 1.5:
        x = 1.5 + abs(np.sin(x))
    return x

def slow_spin(u):
    while slow(u) > 1:
        pass
    return u

found, d = {}, loop(slow)
simulate(d, 1)
long = lambda: simulate(d, 10**7, record=[])
found["callback"] = [stopped(long, 0.01 + i / 999) for i in range(30)]

found["resumed"] = []
for engine in ["compiled", "python"] * 10:
    sim = Simulation(d, engine=engine)
    stopped(lambda: sim.advance(10**7), 0.01)
    try:
        sim.step()
        found["resumed"].append(sim["sum.y"].item() == sim.steps - 1)
    except RuntimeError as error:
        found["resumed"].append("Call reset()" in str(error))

found["endless"] = []
for function in spin, slow_spin:
    simulate(loop(function), 1)
    e = loop(function).with_params({"one.value": 2})
    calls = lambda: simulate(e, 1), lambda: ablate(e, {"m": Mean("f.y")}, 1, workers=2)
    found["endless"] += [stopped(call, 0.3) for call in calls]
found["threads"] = [threading.active_count() <= 2]
print(json.dumps(found))
"""


def test_ctrl_c_is_never_swallowed_and_never_leaves_half_a_step():
    done = python("-c", SCRIPT, timeout=60)
    assert done.returncode == 0, done.stderr
    assert "Exception ignored" not in done.stderr
    found = json.loads(done.stdout)
    assert {name: all(outcomes) for name, outcomes in found.items()} == dict.fromkeys(found, True)


EARLY = """
import signal, sys, threading
from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
from gridloop.solver.compiling import cache, compiler

signal.signal(signal.SIGINT, signal.default_int_handler)
caught = threading.Event()

def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    print("in time" if caught.wait(30) else "late")

def first_call():
    d = Diagram()
    d.chain(d.add("clock", b.Clock()), d.add("gain", b.Gain(2)))
    try:
        simulate(d, 3)
    except KeyboardInterrupt:
        caught.set()
    print(simulate(d, 3)["gain.y"].ravel())
"""


def test_ctrl_c_does_not_wait_for_a_compile_and_the_next_call_works():
    script = """
once, translated = threading.Lock(), compiler._translated
def slowly(*arguments):
    if once.acquire(blocking=False):
        interrupt()
    return translated(*arguments)
cache.read, compiler._translated = lambda key: None, slowly
first_call()
"""
    assert python("-c", EARLY + script).stdout.splitlines() == ["in time", "[0. 2. 4.]"]


def test_ctrl_c_leaves_no_import_half_done():
    script = """
class Finder:
    def find_spec(self, name, *rest):
        if name == "networkx.generators" and not caught.is_set():
            interrupt()
sys.meta_path.insert(0, Finder())
first_call()
"""
    assert python("-c", EARLY + script).stdout.splitlines() == ["in time", "[0. 2. 4.]"]
