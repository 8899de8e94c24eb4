"""Sending batches to an executor: other processes, or a cluster."""

import contextlib
import functools
import pickle
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from types import ModuleType
from typing import Any

from gridloop.checks.origin import is_installed
from gridloop.experiments.metrics.metric import Custom
from gridloop.experiments.running.trial import Batch, Setup, Trial

_lock = threading.Lock()


def as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        # Impure, or Dask would take two experiments' batches for the same task.
        executor = executor.get_executor(pure=False)
    if not callable(getattr(executor, "submit", None)):
        raise ValueError(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}"
        )
    return executor  # type: ignore[no-any-return]


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at an address, or None for no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise RuntimeError("A cluster needs Dask: pip install 'gridloop[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise RuntimeError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    with client:
        yield client


def pack(trial: Trial) -> bytes:
    """The trial's setup, with the code of users' own blocks, which workers cannot import."""
    import cloudpickle

    with _lock, contextlib.ExitStack() as registered:
        for module in _own_modules(trial):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(trial.setup))
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(
                f"The experiment cannot be sent to workers: {error}. Keep open files and locks "
                "out of blocks and metrics, or run it without an executor."
            ) from error


def run_packed(packed: bytes, runs: range) -> Batch:
    with _lock:
        trial = _unpack(packed)
    return trial.run(runs)


@functools.lru_cache(4)
def _unpack(packed: bytes) -> Trial:
    setup: Setup = pickle.loads(packed)
    return Trial(setup)


def _own_modules(trial: Trial) -> list[ModuleType]:
    """The modules beside a user's script that its blocks and their functions come from."""
    used: list[Any] = [m.function for m in trial.setup.metrics.values() if isinstance(m, Custom)]
    for variant in trial.variants.values():
        for node in variant.program.netlist.nodes.values():
            used += [*type(node.block).__mro__, *filter(callable, vars(node.block).values())]
    names = {str(getattr(thing, "__module__", "")) for thing in used}
    modules = [sys.modules[n] for n in names if n in sys.modules and not n.startswith("gridloop.")]
    return [
        module
        for module in modules
        if (file := getattr(module, "__file__", None))
        and not is_installed(file)
        and sys.modules.get(module.__name__) is module
    ]
