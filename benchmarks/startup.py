"""How long a new process takes, and how soon it obeys Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import harness

PREAMBLE = """
from gridloop.examples.coded_feeder import diagram, metrics
from gridloop.experiments import ablate
from gridloop.solver import simulate
"""
FIRST_RESULT = [sys.executable, "-c", PREAMBLE + "simulate(diagram, 200)"]
ENDLESS = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
ablate(diagram, metrics, 30)
print(flush=True)
ablate(diagram, metrics, 10**9)
"""
COMMAND = Path(sys.executable).with_name("gridloop")


def quietly(command, **options):
    subprocess.run(command, check=True, capture_output=True, **options)


def interrupted():
    command = [sys.executable, "-c", PREAMBLE + ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        time.sleep(1)
        started = time.perf_counter()
        process.send_signal(signal.SIGINT)
    return time.perf_counter() - started


def main():
    harness.heading("Start-up")
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        quietly(FIRST_RESULT, env=os.environ | {"GRIDLOOP_CACHE_DIR": folder})
        harness.verdict("first compile", time.perf_counter() - started, at_most=30, unit=" s")
        commands = {
            ("gridloop --help", 0.3): [COMMAND, "--help"],
            ("first result, once compiled", 2): FIRST_RESULT,
            ("gridloop run coded-feeder", 15): [COMMAND, "run", "coded-feeder", "--out", folder],
        }
        times = harness.best_times({key: partial(quietly, c) for key, c in commands.items()}, 3)
    for (what, most), seconds in times.items():
        harness.verdict(what, seconds, at_most=most, unit=" s")
    harness.verdict("from Ctrl-C to exit", interrupted(), at_most=1, unit=" s")


if __name__ == "__main__":
    main()
