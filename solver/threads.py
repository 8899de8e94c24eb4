"""Spreading work over threads. Compiled kernels release the interpreter lock."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from gridloop.models import checks

T = TypeVar("T")


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is not None:
        return checks.count("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(count: int, work: Callable[[int, threading.Event], T]) -> list[T]:
    """`work(i, stop)` for each i below count. Ctrl-C sets `stop`, which work must heed."""
    stop = threading.Event()
    if count == 1:
        return [work(0, stop)]
    with ThreadPoolExecutor(count) as pool:
        try:
            futures = [pool.submit(work, i, stop) for i in range(count)]
            while wait(futures, timeout=0.1).not_done:  # a plain wait ignores Ctrl-C on Windows
                pass
            return [future.result() for future in futures]
        finally:
            stop.set()
