"""From a module of LLVM's to machine code, and from that to an address."""

import contextlib
import functools
import threading
from typing import Any

from llvmlite import binding


class _PerThread(threading.local):
    apart = False  # whether it works in an LLVM context of its own


_thread = _PerThread()


class _SharedContextLock:
    """llvmlite lets one thread at a time into LLVM, which only those that share a context need."""

    def __init__(self, lock: Any) -> None:
        self.lock = lock

    def __enter__(self) -> None:
        _ = _thread.apart or self.lock.__enter__()

    def __exit__(self, *details: Any) -> None:
        _ = _thread.apart or self.lock.__exit__(*details)


for _name in "LLVMPY_RunNewModulePassManager", "LLVMPY_TargetMachineEmitToMemory":
    with contextlib.suppress(AttributeError):  # with another llvmlite, the threads take turns
        _slow = getattr(binding.ffi.lib, _name)
        _slow._lock = _SharedContextLock(_slow._lock)


@functools.cache
def processor() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _target() -> Any:
    triple, name, features = processor()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target())


def optimised(module: Any) -> bytes:
    """An object file. Several threads may each make one at a time."""
    target = _target()
    module.triple, module.data_layout = processor()[0], str(target.target_data)
    parsed = binding.parse_assembly(str(module), binding.create_context())
    parsed.verify()
    options = binding.create_pipeline_tuning_options(3)
    options.loop_vectorization, options.slp_vectorization = True, False
    options.loop_interleaving = False
    passes = binding.create_pass_builder(target, options)
    manager = passes.getModulePassManager()
    _thread.apart = True
    try:
        manager.run(parsed, passes)
        return target.emit_object(parsed)  # type: ignore[no-any-return]
    finally:
        _thread.apart = False


def address_of(name: str, content: bytes) -> int:
    """The code stays for as long as the process does."""
    _engine().add_object_file(binding.ObjectFileRef.from_data(content))
    _engine().finalize_object()
    return _engine().get_function_address(name)  # type: ignore[no-any-return]
