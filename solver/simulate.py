"""Running a diagram."""

import threading
from collections.abc import Iterable
from typing import Literal

from gridloop import checks
from gridloop.diagrams import Diagram
from gridloop.diagrams.description import describe
from gridloop.diagrams.diagram import Address
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.solver.errors import SimulationError, warn
from gridloop.solver.planning.recent import netlist_of
from gridloop.solver.results.result import Result
from gridloop.solver.results.trace import Trace
from gridloop.solver.stepping import profiling
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.machine import Lost, Machine
from gridloop.solver.stepping.progress import Progress
from gridloop.solver.stepping.tape import Tape
from gridloop.solver.stepping.threads import in_threads, worker_count


def simulate(
    d: Diagram,
    steps: int,
    *,
    seed: int = 0,
    runs: int | None = None,
    record: Iterable[Address] | None = None,
    engine: Literal["compiled", "python"] = "compiled",
    workers: int | None = None,
    profile: bool = False,
) -> Result:
    """Step a diagram from its initial state, and return what was recorded.

    Args:
        seed: With a run's index and a block's path, it fixes that block's noise.
        runs: How many independent runs. If given, every recorded array gains a first axis.
        record: The ports to keep, such as "plant.x". By default every output.
        engine: "python" steps the same kernels uncompiled, for a debugger.
        workers: Threads to share the runs, by default one a core. Results do not depend on it.
            A diagram with a Python callback takes one.
        profile: Whether to time each block, for the table `result.profile`. It slows the run.
    """
    return simulate_from(0, d, steps, seed, runs, record, engine, workers, profile)


def simulate_from(
    first: int,
    d: Diagram,
    steps: int,
    seed: int,
    runs: int | None = None,
    record: Iterable[Address] | None = None,
    engine: str = "compiled",
    workers: int | None = None,
    profile: bool = False,
) -> Result:
    """From this run on."""
    steps, seed = checks.count("steps", steps), checks.index("seed", seed)
    count = 1 if runs is None else checks.count("runs", runs)
    threads = min(worker_count(workers), count)
    netlist = netlist_of(d)
    ports = recorded_ports(netlist, record)
    prepared = prepare(netlist, engine, steps, count // threads, seed)
    program, threads = prepared.program, 1 if prepared.calls_python else threads
    tape = Tape(
        range(first, first + count), steps, {p: program.layout.signals[p] for p in ports.values()}
    )
    failures: list[SimulationError] = []
    timer = profiling.timer() if checks.flag("profile", profile) else 0
    machines = [Machine(prepared, seed, tape, timer) for _ in range(threads)]

    def work(index: int, stop: threading.Event) -> None:
        share = tape.runs[count * index // threads : count * (index + 1) // threads]
        try:
            for event in machines[index].run(share):
                if isinstance(event, Lost):
                    raise event.error
                progress.add(event)
                # Earlier runs go on, so that the error reported does not depend on the threads.
                if stop.is_set() or any(failure.run < share.start for failure in failures):
                    return
        except SimulationError as failure:
            failures.append(failure)

    with Progress(count * steps) as progress:
        in_threads(threads, work)
    if failures:
        raise min(failures, key=lambda failure: failure.run)
    warn(caution for machine in machines for caution in machine.cautions())
    traces = {
        name: Trace.of(
            tape.arrays[port][0 if runs is None else ...],
            program.layout.type_of(port),
            netlist.labels.get(port, ""),
            netlist.subscripted.get(port, ""),
        )
        for name, port in ports.items()
    }
    result = Result(
        traces, steps, netlist.dt, seed, None if runs is None else count, describe(netlist)
    )
    if profile:
        result.profile = profiling.table(machines, count * steps)
    return result


def recorded_ports(netlist: Netlist, record: Iterable[Address] | None) -> dict[str, Port]:
    if record is None:
        record = netlist.outputs()
    elif isinstance(record, str | Port):
        record = [record]
    elif not isinstance(record, Iterable):
        raise ValueError(f"record must be a list of ports such as ['plant.x'], not {record!r}")
    return {str(address): netlist.find(address) for address in record}
