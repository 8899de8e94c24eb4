"""Spreading work over threads. Compiled kernels release the interpreter lock."""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from gridloop import checks
from gridloop.solver.stepping import interrupts

T = TypeVar("T")

_PATIENCE = 1.0  # seconds for a thread to stop by itself


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is not None:
        return checks.count("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(count: int, work: Callable[[int, threading.Event], T]) -> list[T]:
    """`work(i, stop)` for each i below count. Ctrl-C sets `stop`, which work must heed."""
    if count == 1:
        return [work(0, threading.Event())]
    with thread_pool(count) as (pool, stop):
        futures = [pool.submit(work, i, stop) for i in range(count)]
        while wait(futures, timeout=0.1).not_done:  # a plain wait ignores Ctrl-C on Windows
            pass
        return [future.result() for future in futures]


class Stopped(Exception):
    """The work was interrupted, so this part of it is abandoned."""


@contextlib.contextmanager
def thread_pool(count: int) -> Iterator[tuple[ThreadPoolExecutor, threading.Event]]:
    """On leaving it sets the event, and ends the threads, also those in a kernel's endless loop."""
    stop, threads = threading.Event(), []

    def enrol() -> None:
        interrupts.state.stop = stop
        threads.append(threading.current_thread())

    pool = ThreadPoolExecutor(count, initializer=enrol)
    try:
        yield pool, stop
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        for thread in threads:
            while thread.join(_PATIENCE) or thread.is_alive():  # type: ignore[func-returns-value]
                ident = ctypes.c_ulong(thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(Stopped))


class _OneBlasThread(contextlib.ContextDecorator):
    """While any thread is inside, BLAS starts no threads of its own.

    They would compete with the runs' threads, and their number could change a result's last bits.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                counts = [(library, library.get_num_threads()) for library in _blas()]
                self._before = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            for library, count in () if self._inside else self._before:
                library.set_num_threads(count)


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  compiled kernels call its BLAS, so it must be loaded first
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


one_blas_thread = _OneBlasThread()
