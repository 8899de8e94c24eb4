"""Running trials in batches, on threads or on an executor, and joining the batches in order."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, NamedTuple, TypeAlias

from gridloop import checks
from gridloop.experiments.running import remote
from gridloop.experiments.running.folder import Folder
from gridloop.experiments.running.total import Total
from gridloop.experiments.running.trial import Batch, Trial
from gridloop.formats.atomic import FilePath
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.errors import warn
from gridloop.solver.stepping.progress import Progress
from gridloop.solver.stepping.threads import thread_pool, worker_count

Job: TypeAlias = tuple[int, tuple[range, ...]]  # the index of a trial, and consecutive batches

_BATCH_STEPS = 200_000  # of each variant: a second or less, and bounded memory
_FEWEST_BATCHES = 16
_REMOTE_WINDOW = 2048  # jobs under way at once, which bounds the memory of those out of turn


class Plan(NamedTuple):
    """The size of a batch never depends on who runs it, since its rounding shows in the results."""

    runs: int
    threads: int
    size: int
    batches: int  # in a job
    executor: Any
    precision: float | None

    @classmethod
    def of(
        cls,
        steps: int,
        runs: int,
        engine: str,
        workers: Any,
        executor: Any,
        precision: Any,
        out: Any,
    ) -> "Plan":
        steps, runs = checks.count("steps", steps), checks.count("runs", runs)
        checks.choice("engine", engine, ("compiled", "python"))
        if precision is not None and not (precision := checks.positive("precision", precision)) < 1:
            raise ValueError(f"precision is a share of the mean, such as 0.02, not {precision:g}")
        if executor is not None and workers is not None:
            raise ValueError("Give workers or executor, not both: an executor has its own workers.")
        threads = worker_count(workers)
        size = max(1, min(-(-runs // _FEWEST_BATCHES), _BATCH_STEPS // steps))
        sharers = threads if executor is None else _FEWEST_BATCHES
        share = -(-runs // (size * sharers))  # of the batches, for each
        choices = range(1, min(share, WIDTH) + 1)
        if executor is None and precision is None and out is None:
            # Nothing is kept or judged on the way, so few jobs are best: each has a cost to set up.
            choices = range(
                min(share, max(_BATCH_STEPS // (size * steps), -(-WIDTH // size))), 0, -1
            )
        together = _filling(runs, size, sharers, choices)
        return cls(runs, threads, size, together, executor, precision)

    def ranges(self) -> Iterator[range]:
        """Batches that may stop early start small."""
        start = 0
        while start < self.runs:
            size = min(self.size, 32 + start // 128 * 16) if self.precision else self.size
            yield range(start, start := min(start + size, self.runs))


def _filling(runs: int, size: int, workers: int, choices: range) -> int:
    """The first number of batches for a job that leaves few lanes empty, and few workers idle."""

    def duration(batches: int) -> int:
        jobs, rest = divmod(runs, batches * size)
        each = -(-batches * size // WIDTH)
        return max(-(-jobs // workers) * each, jobs // workers * each - (-rest // WIDTH))

    least = min(map(duration, choices))
    return next(batches for batches in choices if duration(batches) <= 1.04 * least)


def run_trials(trials: list[Trial], plan: Plan, out: FilePath | None) -> list[Batch]:
    """Each trial's runs, as one batch."""
    setup = trials[0].setup
    executor = None if plan.executor is None else remote.as_executor(plan.executor)
    folder = None if out is None else Folder(out, trials, plan.runs)
    cost = setup.steps * len(setup.variants)
    totals = [Total(trial, plan.precision) for trial in trials]
    kept: dict[Job, Batch] = {}

    def jobs(point: int) -> Iterator[Job]:
        """A kept batch is a job of its own, which is already done."""
        shared = plan.batches if trials[point].in_lanes else 1
        missing: list[range] = []
        for runs in itertools.takewhile(lambda _: not totals[point].enough, plan.ranges()):
            batch = folder.read(point, runs) if folder else None
            missing += [] if batch else [runs]
            if missing and (batch or len(missing) == shared or runs.stop == plan.runs):
                yield point, tuple(missing)
                missing = []
            if batch:
                kept[point, (runs,)] = batch
                yield point, (runs,)

    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(len(trials) * plan.runs * cost))
        threads = 1 if any(trial.calls_python for trial in trials) else plan.threads
        local, stop = stack.enter_context(thread_pool(threads))
        if folder:
            stack.callback(folder.note_state)
            folder.verify(
                lambda point, runs: local.submit(lambda: trials[point].run([runs], stop)[0])
            )
        packed = [remote.pack(trial) for trial in trials] if executor else []

        def submit(job: Job) -> Future[list[Batch]]:
            if job in kept:
                done: Future[list[Batch]] = Future()
                done.set_result([kept[job]])
                return done
            if executor:
                return executor.submit(remote.run_packed, packed[job[0]], job[1])
            return local.submit(trials[job[0]].run, job[1], stop, progress.add)

        def finished(job: Job, batches: list[Batch]) -> None:
            old = kept.pop(job, None)
            for runs, batch in zip(job[1], batches, strict=True):
                if folder and not old:
                    folder.write(job[0], runs, batch)
                progress.add(len(runs) * cost if executor or old else 0)

        window = _REMOTE_WINDOW // (32 if plan.precision else 1) if executor else 4 * threads
        every = itertools.chain.from_iterable(map(jobs, range(len(trials))))
        results = _in_order(every, submit, finished, window, lambda job: not totals[job[0]].enough)
        for (point, _), batches in stack.enter_context(contextlib.closing(results)):
            for batch in batches:
                totals[point].add(batch)
    joined = [total.joined() for total in totals]
    parts = [(name, part) for batch in joined for name, part in batch.items()]
    warn(f"Variant {name!r}: {caution}" for name, part in parts for caution in part["cautions"])
    return joined


def _in_order(
    jobs: Iterator[Job],
    submit: Callable[[Job], Future[list[Batch]]],
    finished: Callable[[Job, list[Batch]], None],
    window: int,
    wanted: Callable[[Job], bool],
) -> Any:
    """Yield (job, batches) in the jobs' order, and so raise the earliest job's error."""
    queue: dict[Future[list[Batch]], Job] = {}
    pending: set[Future[list[Batch]]] = set()
    try:
        while True:
            for job in itertools.islice(filter(wanted, jobs), window - len(queue)):
                future = submit(job)
                queue[future] = job
                pending.add(future)
            if not queue:
                return
            # A wait with no timeout ignores Ctrl-C on Windows.
            done, pending = wait(pending, 0.1, FIRST_COMPLETED)
            done = done or {future for future in pending if future.cancelled()}
            for future in done:
                if future.cancelled() or isinstance(future.exception(), CancelledError):
                    raise RuntimeError(
                        "The executor cancelled a batch, as a cluster does when it closes. Start "
                        "it again. With out=..., the batches that were finished are kept."
                    )
                if future.exception() is None:
                    finished(queue[future], future.result())
            while queue and (first := next(iter(queue))) not in pending:
                yield queue.pop(first), first.result()
                for future in [future for future, job in queue.items() if not wanted(job)]:
                    future.cancel()
                    pending.discard(future)
                    del queue[future]
    finally:
        for future in pending:
            future.cancel()
