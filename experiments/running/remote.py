"""Sending batches to an executor: other processes, or a cluster."""

import contextlib
import dis
import functools
import io
import os
import pickle
import platform
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from types import CodeType, ModuleType
from typing import Any

from gridloop.checks.origin import is_installed
from gridloop.experiments.running.trial import Batch, Trial
from gridloop.experiments.running.variant import Outcome, Setup
from gridloop.solver.errors import warn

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
    """The trial's setup, with all of the user's own code. Workers may lack it, or have it stale."""
    modules = _own_modules()
    with _lock:
        try:
            return _packed(trial.setup, modules)
        except Exception:
            pass
        whole = [module for module in modules if _can_be_sent(module)]
        try:
            packed = _packed(trial.setup, whole)
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(
                f"The experiment cannot be sent to workers: {error}. Keep open files and locks "
                "out of blocks and metrics, or run it without an executor."
            ) from error
    left = [m.__name__ for m in modules if m not in whole and m.__name__.encode() in packed]
    warn(
        f"The module {name} holds something that cannot be sent, such as an open file, so the "
        "workers import their own copy. Restart them after each edit."
        for name in left
    )
    return packed


def run_packed(packed: bytes, batches: Sequence[range]) -> list[Batch]:
    return _trial(packed).run(batches)


def try_packed(packed: bytes, cases: Sequence[Any]) -> Outcome:
    return _trial(packed).try_cases(cases)


def _trial(packed: bytes) -> Trial:
    with _lock:
        trial, imported, sender = _unpack(packed)
        if sender != _process():
            sys.modules.update(imported)
    return trial


@functools.lru_cache(4)
def _unpack(packed: bytes) -> tuple[Trial, dict[str, ModuleType], tuple[Any, ...]]:
    stream = pickle.Unpickler(io.BytesIO(packed))
    sender, setup, imported = stream.load(), stream.load(), {}
    while more := stream.load():
        imported.update(more)
    if sender != _process():
        sys.modules.update(imported)
    return Trial(setup), imported, sender


def _packed(setup: Setup, modules: list[ModuleType]) -> bytes:
    """The setup, and then the modules that its functions import only when they are called."""
    import cloudpickle

    names: set[str] = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, CodeType):
                used = dis.get_instructions(thing)
                names.update(i.argval for i in used if i.opname == "IMPORT_NAME")
            return super().reducer_override(thing)

    packed, waiting = io.BytesIO(), {module.__name__: module for module in modules}
    with _by_value(modules):
        stream = Pickler(packed)
        stream.dump(_process())
        stream.dump(setup)
        while more := {name: waiting.pop(name) for name in sorted(names & waiting.keys())}:
            stream.dump(more)
        stream.dump(None)
    return packed.getvalue()


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    import cloudpickle

    with contextlib.ExitStack() as registered:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _can_be_sent(module: ModuleType) -> bool:
    import cloudpickle

    with _by_value([module]), contextlib.suppress(Exception):
        return bool(cloudpickle.dumps(module))
    return False


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _own_modules() -> list[ModuleType]:
    """The modules that are loaded from the user's own files."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and name.partition(".")[0] not in ("gridloop", "__main__", "__mp_main__")
        and module.__name__ == name
        and str(file := vars(module).get("__file__")).endswith(".py")
        and not is_installed(str(file))
    ]
