"""Running trials in batches, on threads or on an executor, and joining the batches in order."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, TypeAlias

import numpy as np

from gridloop.experiments.metrics.estimate import Moments
from gridloop.experiments.running import remote
from gridloop.experiments.running.folder import Folder
from gridloop.experiments.running.trial import Batch, Trial, naming, stacked
from gridloop.formats.atomic import FilePath
from gridloop.solver.errors import warn
from gridloop.solver.stepping.progress import Progress
from gridloop.solver.stepping.threads import thread_pool, worker_count

Job: TypeAlias = tuple[int, range]  # the index of a trial, and some of its runs

_BATCH_STEPS = 200_000  # of each variant: a second or less, and bounded memory
_FEWEST_BATCHES = 16
_REMOTE_WINDOW = 2048  # batches under way at once, which bounds the memory of those out of turn


def run_trials(
    trials: list[Trial], runs: int, workers: int | None, executor: Any, out: FilePath | None
) -> list[Batch]:
    """Each trial's runs, as one batch. How they are cut never depends on who does them."""
    setup = trials[0].setup
    if executor is not None and workers is not None:
        raise ValueError("Give workers or executor, not both: an executor has its own workers.")
    threads = worker_count(workers) if setup.engine == "compiled" or workers else 1
    executor = None if executor is None else remote.as_executor(executor)
    folder = None if out is None else Folder(out, trials, runs)
    size = max(1, min(-(-runs // _FEWEST_BATCHES), _BATCH_STEPS // setup.steps))
    jobs = (
        (point, range(start, min(start + size, runs)))
        for point in range(len(trials))
        for start in range(0, runs, size)
    )
    cost = setup.steps * len(setup.variants)
    totals = [_Total() for _ in trials]
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(len(trials) * runs * cost))
        local, stop = stack.enter_context(thread_pool(threads))
        pool = executor or local
        if folder:
            folder.verify(lambda point, runs: local.submit(trials[point].run, runs, stop))
        packed = [remote.pack(trial) for trial in trials] if executor else []
        counted: set[Job] = set()

        def submit(job: Job) -> Future[Batch]:
            if folder and (batch := folder.read(*job)):
                kept: Future[Batch] = Future()
                kept.set_result(batch)
                counted.add(job)
                progress.add(len(job[1]) * cost)
                return kept
            if executor:
                return pool.submit(remote.run_packed, packed[job[0]], job[1])
            return pool.submit(trials[job[0]].run, job[1], stop, progress.add)

        def finished(job: Job, batch: Batch) -> None:
            if job in counted:
                return counted.remove(job)
            if folder:
                folder.write(*job, batch)
            progress.add(len(job[1]) * cost if executor else 0)

        window = _REMOTE_WINDOW if executor else 4 * threads
        batches = stack.enter_context(contextlib.closing(_in_order(jobs, submit, finished, window)))
        for (point, _), batch in batches:
            totals[point].add(batch)
    joined = [total.joined() for total in totals]
    parts = [(name, part) for batch in joined for name, part in batch.items()]
    warn(f"Variant {name!r}: {caution}" for name, part in parts for caution in part["cautions"])
    return joined


def _in_order(
    jobs: Iterator[Job],
    submit: Callable[[Job], Future[Batch]],
    finished: Callable[[Job, Batch], None],
    window: int,
) -> Any:
    """Yield (job, batch) in the jobs' order, and so raise the earliest job's error."""
    queue: dict[Future[Batch], Job] = {}
    pending: set[Future[Batch]] = set()
    try:
        while True:
            for job in itertools.islice(jobs, window - len(queue)):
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
    finally:
        for future in pending:
            future.cancel()


class _Total:
    def __init__(self) -> None:
        self._runs: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
        self._cautions: dict[str, dict[str, None]] = {}
        self._curves: dict[str, dict[str, list[Moments]]] = {}

    def add(self, batch: Batch) -> None:
        for variant, part in batch.items():
            self._runs.setdefault(variant, []).append((part["diverged"], part["values"]))
            self._cautions.setdefault(variant, {}).update(dict.fromkeys(part.get("cautions", ())))
            curves = self._curves.setdefault(variant, {})
            for metric, pair in part["curves"].items():
                new = [Moments(*moments) for moments in pair]
                old = curves.get(metric)
                curves[metric] = list(map(Moments.merged, old, new)) if old else new

    def joined(self) -> Batch:
        batch: Batch = {}
        for variant, parts in self._runs.items():
            values = {}
            for metric in parts[0][1]:
                with naming(f"Metric {metric!r}"):
                    values[metric] = stacked([part[metric] for _, part in parts])
            diverged = np.concatenate([flags for flags, _ in parts])
            batch[variant] = {
                "diverged": diverged,
                "cautions": list(self._cautions[variant]),
                "values": values,
                "curves": self._curves[variant],
            }
        return batch
